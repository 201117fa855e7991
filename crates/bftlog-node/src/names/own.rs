//! The names of a node's own keys.

use bftlog_client::Author;

use super::{
    author::with_prefix,
    local::{self, LocalNames, SHOWN_DIGITS},
};

/// The name of the key that signs unless another is asked for.
pub(crate) const MAIN_KEY: &str = "me";
/// The name of the key that a notary acknowledges with.
pub(crate) const NOTARY_KEY: &str = "notary";

/// Whether a user may give a key this name.
pub(crate) fn check_key_name(name: &str) -> Result<(), String> {
    if name == NOTARY_KEY {
        return Err(format!(
            "{name:?} cannot be a name: it is for the key of `bftlog run --notary`"
        ));
    }
    local::check(name)
}

/// Fails if an own key or another author has this name.
pub(crate) fn check_unused(
    name: &str,
    keys: &LocalNames,
    local: &LocalNames,
) -> Result<(), String> {
    if let Some(author) = keys.author(name) {
        Err(format!("{name:?} is the name of the own key {author:.8} already; choose another"))
    } else if let Some(author) = local.author(name) {
        Err(format!(
            "{name:?} is the name of {author:.8} already; choose another, or free it with \
             `bftlog name {author:.8} --remove`"
        ))
    } else {
        Ok(())
    }
}

/// The own key with this name, or the only one that starts with these eight or more digits. Fewer
/// would let a mistyped name such as `b` sign as somebody else.
pub(crate) fn own_key(
    text: &str,
    main: Option<Author>,
    keys: &LocalNames,
) -> Result<Author, String> {
    let text = text.trim();
    let by_prefix = || {
        let range = with_prefix::<Author>(text).filter(|_| text.len() >= SHOWN_DIGITS)?;
        let main = main.filter(|main| range.contains(main));
        let mut matches = keys.all().range(range).map(|(author, _)| *author).chain(main);
        matches.next().filter(|_| matches.next().is_none())
    };
    let named = if text == MAIN_KEY { main } else { keys.author(text) };
    named.or_else(by_prefix).ok_or_else(|| {
        format!(
            "this node has no key {text:?}; `bftlog key list` lists its keys, and `bftlog key add` \
             makes one"
        )
    })
}

/// What a `key` command needs after it to be about the key with this name.
pub(crate) fn flag_for(name: &str) -> String {
    let is_plain = name.bytes().all(|byte| byte.is_ascii_alphanumeric() || b"_.@".contains(&byte));
    match name {
        MAIN_KEY => String::new(),
        _ if is_plain => format!(" --as {name}"),
        _ => format!(" --as={name:?}"),
    }
}
