//! JSON that is safe to print.

use std::borrow::Cow;

use bftlog_client::text::printable;

/// Writes as `\u` escapes the characters that JSON allows in a string but that a terminal obeys.
/// The value stays the same, since outside its strings JSON is printable ASCII and white space.
pub(crate) fn escape_json(json: &str) -> Cow<'_, str> {
    if json.is_ascii() && !json.as_bytes().contains(&0x7f) {
        return json.into();
    }
    let mut safe = String::with_capacity(json.len());
    for c in json.chars() {
        if c < '\x7f' || printable(c.encode_utf8(&mut [0; 4])).starts_with(c) {
            safe.push(c);
        } else {
            safe.extend(c.encode_utf16(&mut [0; 2]).iter().map(|unit| format!("\\u{unit:04x}")));
        }
    }
    safe.into()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn controls_and_direction_marks_become_escapes_of_the_same_value() {
        let text = "é\x1b\x7f\u{9b}\u{202e}\\𝄞";
        let json = serde_json::to_string(text).unwrap();
        assert_eq!(escape_json(&json), r#""é\u001b\u007f\u009b\u202e\\𝄞""#);
        assert_eq!(serde_json::from_str::<String>(&escape_json(&json)).unwrap(), text);
    }
}
