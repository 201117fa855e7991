//! An optional time as RFC 3339, for serde's `with`. It is written in UTC, to the millisecond, and
//! read with any offset.

use std::time::{SystemTime, UNIX_EPOCH};

use jiff::Timestamp;
use serde::{Deserialize, Deserializer, Serialize, Serializer, de::Error};

/// A time that is written as RFC 3339.
pub(super) struct Rfc3339(pub(super) SystemTime);

impl Serialize for Rfc3339 {
    fn serialize<S: Serializer>(&self, serializer: S) -> Result<S::Ok, S::Error> {
        let nearest = if self.0 < UNIX_EPOCH { Timestamp::UNIX_EPOCH } else { Timestamp::MAX };
        let time = Timestamp::try_from(self.0).unwrap_or(nearest);
        serializer.collect_str(&format_args!("{time:.3}"))
    }
}

/// Writes a time, or null.
pub fn serialize<S: Serializer>(
    time: &Option<SystemTime>,
    serializer: S,
) -> Result<S::Ok, S::Error> {
    time.map(Rfc3339).serialize(serializer)
}

/// Reads a time, or null.
pub fn deserialize<'de, D: Deserializer<'de>>(
    deserializer: D,
) -> Result<Option<SystemTime>, D::Error> {
    let parse = |text: String| {
        let time = text.parse::<Timestamp>().ok().and_then(|time| time.try_into().ok());
        time.ok_or_else(|| {
            Error::custom("a time must be in RFC 3339, such as 2026-01-31T14:00:00Z")
        })
    };
    Option::deserialize(deserializer)?.map(parse).transpose()
}
