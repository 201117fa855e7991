//! Reads a store of format 1, to upgrade it or to salvage it. Nothing else knows that format.
//!
//! It cut the journal into *volumes*, each a sled database, which its manifest lists. sled writes to
//! a database even to read it, and may ruin it if the power fails meanwhile. So every volume is read
//! through a copy, and the store stays as the earlier release left it until the upgrade is complete.

mod salvage;
mod upgrade;
mod volume;

use std::{io, path::Path};

use bftlog_core::Damage;
use serde::{Deserialize, Serialize};

pub use self::salvage::OwnLogs;
pub(crate) use self::{
    salvage::read_volumes,
    upgrade::{upgrade, upgraded_copy},
};
use crate::{files, manifest};

const FORMAT: u64 = 1;
/// The directory in the store in which an upgrade does its work.
const WORKSHOP: &str = "upgrade";
/// How the directories beside the store begin in which a check or a repair keeps its copies.
const SCRATCH_PREFIX: &str = "store.scratch-";

/// The manifest of format 1. Its checksum covers all these fields.
#[derive(Debug, Serialize, Deserialize)]
pub(crate) struct Manifest {
    pub(crate) network: String,
    epoch: u32,
    generation: u64,
    /// Oldest first.
    volumes: Vec<Listing>,
}

#[derive(Debug, Serialize, Deserialize)]
struct Listing {
    generation: u64,
    /// The lowest position that the volume may hold.
    first: u64,
    /// The position after its last commit. The newest volume may have gone past it.
    end: u64,
    branches: bool,
}

impl Manifest {
    /// `None` unless the store has a sound manifest of format 1.
    pub(crate) fn read(store: &Path) -> Result<Option<Self>, Damage> {
        manifest::parse(&manifest::read_file(store)?, FORMAT)
    }
}

impl Listing {
    fn name(&self) -> String {
        format!("{:012}-{}", self.first, self.generation)
    }
}

pub(crate) fn has_volumes(store: &Path) -> bool {
    volumes_on_disk(store).is_ok_and(|volumes| !volumes.is_empty())
}

/// Removes what is left of format 1 in a store that has been upgraded, and what a check of it has
/// left that was killed.
pub(crate) fn remove_remains(store: &Path) -> io::Result<()> {
    let home = store.parent().unwrap_or(store);
    let siblings = files::names_in(home).unwrap_or_default();
    for name in siblings.iter().filter(|name| name.starts_with(SCRATCH_PREFIX)) {
        _ = files::remove_directory(&home.join(name));
    }
    let names = volumes_on_disk(store)?.into_iter().map(|(_, name)| name);
    names.chain([WORKSHOP.into()]).try_for_each(|name| files::remove_directory(&store.join(name)))
}

/// The first position and the name of each volume, listed or not, in the order of the journal.
fn volumes_on_disk(store: &Path) -> io::Result<Vec<(u64, String)>> {
    let parse = |name: String| {
        let (first, generation) = name.split_once('-')?;
        generation.parse::<u64>().ok()?;
        Some((first.parse().ok()?, name))
    };
    let mut volumes: Vec<_> = files::names_in(store)?.into_iter().filter_map(parse).collect();
    volumes.sort_unstable();
    Ok(volumes)
}

/// A directory for copies of volumes, which goes away with its handle. It lies beside the store if
/// that can be written, since the system's temporary directory is often small.
fn scratch_for(store: &Path) -> io::Result<tempfile::TempDir> {
    let mut builder = tempfile::Builder::new();
    builder.prefix(SCRATCH_PREFIX).permissions(std::os::unix::fs::PermissionsExt::from_mode(0o700));
    builder.tempdir_in(store.parent().unwrap_or(store)).or_else(|_| builder.tempdir())
}
