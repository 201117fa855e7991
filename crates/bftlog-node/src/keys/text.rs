//! Secret keys as text: a label, the 32-byte seed in hex, and a checksum.
//!
//! In a list of keys, each is on a line of its own. A key that `key add` made has its name in front,
//! as a JSON string.

use bftlog_core::SecretKey;
use zeroize::Zeroizing;

use crate::names::{self, MAIN_KEY, NOTARY_KEY};

pub(super) const AUTHOR_LABEL: &str = "bftlog-author-secret-key-1";
pub(super) const NODE_LABEL: &str = "bftlog-node-secret-key-1";
/// With a label of its own, a notary's key cannot be imported as one that signs what it is given.
const NOTARY_LABEL: &str = "bftlog-notary-secret-key-1";

pub(super) type Seed = Zeroizing<[u8; 32]>;

/// A changed digit would give another valid key, so a checksum follows the seed.
pub(super) fn encode(label: &str, seed: &Seed) -> Zeroizing<String> {
    let digits = Zeroizing::new(hex::encode(**seed));
    Zeroizing::new([label, " ", &digits, " ", &checksum(seed), "\n"].concat())
}

pub(super) fn decode(label: &str, text: &str) -> Result<Seed, String> {
    let words: Vec<_> = text.split_whitespace().collect();
    let (digits, check) = match words[..] {
        [found, digits, check] if found.eq_ignore_ascii_case(label) => (digits, check),
        _ => {
            return Err(format!(
                "this is not a key: expected `{label}`, 64 hex digits and a checksum"
            ));
        }
    };
    let mut seed = Zeroizing::new([0; 32]);
    let sound = hex::decode_to_slice(digits, &mut *seed).is_ok()
        && check.eq_ignore_ascii_case(&checksum(&seed));
    sound.then_some(seed).ok_or_else(|| "the key is damaged: it does not match its checksum".into())
}

fn checksum(seed: &Seed) -> String {
    hex::encode(&blake3::derive_key("bftlog 1 key checksum", &**seed)[..4])
}

/// One line of a list of keys.
pub(super) fn encode_line(name: &str, key: &SecretKey) -> Zeroizing<String> {
    let label = if name == NOTARY_KEY { NOTARY_LABEL } else { AUTHOR_LABEL };
    let line = encode(label, &key.to_bytes());
    if [MAIN_KEY, NOTARY_KEY].contains(&name) {
        return line;
    }
    Zeroizing::new([&serde_json::Value::from(name).to_string(), " ", &line].concat())
}

pub(super) fn decode_line(line: &str) -> Result<(String, SecretKey), String> {
    let line = line.trim();
    let first_word = line.split_whitespace().next().unwrap_or_default();
    let (name, label, rest) = if line.starts_with('"') {
        let mut values = serde_json::Deserializer::from_str(line).into_iter::<String>();
        let name = values.next().and_then(Result::ok).ok_or("the key's name is damaged")?;
        names::check_key_name(&name)?;
        (name, AUTHOR_LABEL, &line[values.byte_offset()..])
    } else if first_word.eq_ignore_ascii_case(NOTARY_LABEL) {
        (NOTARY_KEY.into(), NOTARY_LABEL, line)
    } else {
        (MAIN_KEY.into(), AUTHOR_LABEL, line)
    };
    Ok((name, SecretKey::from_bytes(*decode(label, rest)?)))
}

/// Reads a list of keys, or one key that a mail program or an editor has spread over several lines.
pub(super) fn decode_list(text: &str) -> Result<Vec<(String, SecretKey)>, String> {
    let lines: Vec<_> = (1..).zip(text.lines()).filter(|it| !it.1.trim().is_empty()).collect();
    let whole = decode_line(text);
    if whole.is_ok() || text.split_whitespace().count() <= 3 || lines.len() == 1 {
        return whole.map(|key| vec![key]);
    }
    let decode = |(number, line)| decode_line(line).map_err(|it| format!("line {number}: {it}"));
    lines.into_iter().map(decode).collect()
}
