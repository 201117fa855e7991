//! Tests of the encoding against the real `git`. Those of the commands are in `tests/git.rs`.

mod support;

mod directories;
mod round_trip;
mod tampering;
