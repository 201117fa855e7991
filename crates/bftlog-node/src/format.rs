//! The version that a home's JSON files carry, so that no release misreads those of a later one.

use std::path::Path;

use serde::{Deserialize, Serialize};

use crate::Error;

const FORMAT: u64 = 1;

/// A JSON object, with the version as one more field.
#[derive(Debug, Serialize, Deserialize)]
pub struct Versioned<T> {
    format: u64,
    #[serde(flatten)]
    pub(crate) contents: T,
}

impl<T> Versioned<T> {
    /// The object as this release writes it.
    pub fn new(contents: T) -> Self {
        Self { format: FORMAT, contents }
    }
}

/// Refuses JSON from the file at `path` if a later release has written it. Anything else passes.
pub fn require_known(path: &Path, json: &[u8]) -> Result<(), Error> {
    #[derive(Deserialize)]
    struct Version {
        format: u64,
    }
    match serde_json::from_slice(json) {
        Ok(Version { format }) if format > FORMAT => Err(Error::file(
            path,
            format_args!("it has format version {format}, of a later release; upgrade bftlog"),
        )),
        _ => Ok(()),
    }
}
