//! The bftlog daemon, as a library.
