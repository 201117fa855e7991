//! Messages, validity, graph queries and the log CRDTs of 2P-BFT-Log.
