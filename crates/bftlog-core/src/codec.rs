//! The one binary encoding: bincode with fixed-width little-endian integers.
//!
//! Nothing else in the project names bincode. Values are decoded only from slices, whose length the
//! caller has already bounded, because bincode's own limits do not apply to them.

use bincode::Options;
use serde::{Deserialize, Serialize};

/// Bytes that do not encode the expected value.
#[derive(Debug, Clone, PartialEq, Eq, thiserror::Error)]
#[error("{0}")]
pub struct DecodeError(String);

fn options() -> impl Options {
    bincode::DefaultOptions::new().with_fixint_encoding()
}

/// Encodes a value.
pub fn encode<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    options().serialize(value).expect("our types always encode")
}

/// Appends the encoding of a value to `out`.
pub fn encode_into<T: Serialize + ?Sized>(out: &mut Vec<u8>, value: &T) {
    options().serialize_into(out, value).expect("our types always encode");
}

/// Decodes a value that fills `bytes` exactly.
pub fn decode<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, DecodeError> {
    options().deserialize(bytes).map_err(describe)
}

/// Encodes a value with integers of variable width, for stored data that is mostly small numbers.
pub fn encode_compact<T: Serialize + ?Sized>(value: &T) -> Vec<u8> {
    bincode::DefaultOptions::new().serialize(value).expect("our types always encode")
}

/// Decodes what [`encode_compact`] wrote.
pub fn decode_compact<'a, T: Deserialize<'a>>(bytes: &'a [u8]) -> Result<T, DecodeError> {
    bincode::DefaultOptions::new().deserialize(bytes).map_err(describe)
}

fn describe(error: bincode::Error) -> DecodeError {
    DecodeError(if matches!(*error, bincode::ErrorKind::Io(_)) {
        "it ends too early".into()
    } else {
        error.to_string()
    })
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::Signature;

    #[test]
    fn integers_are_little_endian_and_of_fixed_width() {
        let value = (1u8, 2u32, Some(3u16), vec![4u8], None::<u8>);
        assert_eq!(hex::encode(encode(&value)), "010200000001030001000000000000000400");
    }

    #[test]
    fn compact_integers_take_one_three_or_five_bytes() {
        assert_eq!(hex::encode(encode_compact(&[250u64, 251, 65_536])), "fafbfb00fc00000100");
    }

    #[test]
    fn a_signature_is_its_64_raw_bytes() {
        let bytes = std::array::from_fn(|i| i as u8);
        assert_eq!(encode(&Signature::from_bytes(bytes)), bytes);
        assert_eq!(decode(&bytes), Ok(Signature::from_bytes(bytes)));
    }

    #[test]
    fn trailing_bytes_and_impossible_lengths_are_refused() {
        assert!(decode::<u8>(&[1, 2]).is_err());
        assert!(decode::<Vec<u64>>(&u64::MAX.to_le_bytes()).is_err());
    }
}
