//! Tables on disk, cut into pages with a checksum each, so that a look-up reads and checks little.

use bftlog_core::Damage;
use bytes::Bytes;

use crate::descriptors::StoredFile;

const CHECKSUM_BYTES: usize = 4;

/// The shape of a table whose items all have one size.
#[derive(Debug, Clone, Copy)]
pub(crate) struct Layout {
    pub(crate) item_bytes: usize,
    pub(crate) items_per_page: usize,
}

impl Layout {
    /// The size of a table of this many items.
    pub(crate) fn table_bytes(self, items: u64) -> u64 {
        items * self.item_bytes as u64 + self.pages(items) * CHECKSUM_BYTES as u64
    }

    pub(crate) fn pages(self, items: u64) -> u64 {
        items.div_ceil(self.items_per_page as u64)
    }

    /// The items on one page of the table that starts at an offset and has `items` in all.
    pub(crate) fn read(
        self,
        file: &StoredFile,
        (start, items): (u64, u64),
        page: u64,
    ) -> Result<Bytes, Damage> {
        let before = page * self.items_per_page as u64;
        let count = (items - before).min(self.items_per_page as u64);
        let bytes =
            file.read(start + self.table_bytes(before), self.table_bytes(count) as usize)?;
        unseal(bytes).ok_or_else(|| file.damage("a page of its table fails its checksum"))
    }
}

/// Appends some bytes, and their checksum.
pub(crate) fn seal(bytes: &[u8], out: &mut Vec<u8>) {
    out.extend_from_slice(bytes);
    out.extend_from_slice(&crc32fast::hash(bytes).to_le_bytes());
}

/// The bytes that [`seal`] was given, if they match their checksum.
pub(crate) fn unseal(mut bytes: Bytes) -> Option<Bytes> {
    let checksum = bytes.split_off(bytes.len().checked_sub(CHECKSUM_BYTES)?);
    (crc32fast::hash(&bytes).to_le_bytes() == checksum[..]).then_some(bytes)
}
