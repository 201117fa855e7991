//! What compaction has dropped from the journal, and has yet to take out of the segments.

use std::{fs, io, path::Path, sync::Arc};

use bftlog_core::{Damage, codec, history::PositionSet};
use serde::{Deserialize, Serialize};

use crate::{error::unreadable, files, pages};

const FILE: &str = "dropped";

/// Every reader passes over these positions, so a compaction takes effect in one step.
#[derive(Debug, Clone, Default, Serialize, Deserialize)]
pub(crate) struct Dropped {
    /// How many compactions have dropped anything. A checkpoint from before the last is of no use.
    pub(crate) compactions: u64,
    pub(crate) positions: Arc<PositionSet>,
}

impl Dropped {
    pub(crate) fn read(store: &Path) -> Result<Self, Damage> {
        let path = store.join(FILE);
        let bytes = fs::read(&path).map_err(|error| unreadable(&path, &error))?;
        let dropped = pages::unseal(bytes.into()).and_then(|it| codec::decode_compact(&it).ok());
        dropped.ok_or_else(|| Damage::new("it fails its checksum").within(FILE))
    }

    pub(crate) fn write(&self, store: &Path) -> io::Result<()> {
        let mut bytes = Vec::new();
        pages::seal(&codec::encode_compact(self), &mut bytes);
        files::replace(&store.join(FILE), &bytes)
    }

    pub(crate) fn contains(&self, position: u64) -> bool {
        position.try_into().is_ok_and(|position| self.positions.contains(position))
    }
}
