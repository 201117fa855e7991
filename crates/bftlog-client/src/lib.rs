//! A typed client for the control socket of a bftlog node.
