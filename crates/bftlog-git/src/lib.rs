//! The Git encoding of 2P-BFT-Log.
