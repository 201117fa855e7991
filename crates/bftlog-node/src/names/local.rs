//! The names that a node's operator gives to authors. They are never sent to a neighbour.

use std::collections::{BTreeMap, HashMap};

use bftlog_client::{Author, ErrorCode};
use serde::{Deserialize, Serialize};

use crate::{
    Error, Home,
    error::{Failure, refuse},
    limits::MAX_NAME_BYTES,
};

const FILE: &str = "names.json";
/// Tables show this many digits of a key or an id. No name may pass for those.
pub(super) const SHOWN_DIGITS: usize = 8;

/// At most one name for each author, and one author for each name.
#[derive(Debug, Clone, Default)]
pub(crate) struct LocalNames {
    by_author: BTreeMap<Author, String>,
    by_name: HashMap<String, Author>,
}

#[derive(Default, Serialize, Deserialize)]
struct Saved<Names> {
    names: Names,
}

impl LocalNames {
    pub(crate) fn load(home: &Home) -> Result<Self, Error> {
        let unusable = |cause: String| {
            Error::file(&home.join(FILE), format_args!("{cause}; mend it, or remove it"))
        };
        let saved = home.read_json(FILE)?.transpose().map_err(|it| unusable(it.to_string()))?;
        let Saved::<BTreeMap<Author, String>> { names: saved } = saved.unwrap_or_default();
        let mut names = Self::default();
        for (author, name) in saved {
            check(&name).and_then(|()| names.check_free(author, &name)).map_err(unusable)?;
            names.put(author, Some(name));
        }
        Ok(names)
    }

    /// The author with this name.
    pub(crate) fn author(&self, name: &str) -> Option<Author> {
        self.by_name.get(name).copied()
    }

    /// Every author that has a name, ascending.
    pub(crate) fn all(&self) -> &BTreeMap<Author, String> {
        &self.by_author
    }

    /// Gives an author a name in place of any other, or takes it away, and saves the change.
    /// Returns the name that the author had.
    pub(crate) fn set(
        &mut self,
        home: &Home,
        author: Author,
        name: Option<&str>,
    ) -> Result<Option<String>, Failure> {
        if let Some(name) = name {
            check(name).map_err(|cause| refuse(ErrorCode::INVALID_PARAMS, cause))?;
            self.check_free(author, name).map_err(|cause| refuse(ErrorCode::CONFLICT, cause))?;
        }
        let before = self.put(author, name.map(Into::into));
        if let Err(error) = home.write_json(FILE, &Saved { names: &self.by_author }) {
            self.put(author, before);
            return Err(error.into());
        }
        Ok(before)
    }

    /// The same without a check, and without saving.
    pub(crate) fn put(&mut self, author: Author, name: Option<String>) -> Option<String> {
        let before = self.by_author.remove(&author);
        before.iter().for_each(|before| _ = self.by_name.remove(before));
        if let Some(name) = name {
            self.by_name.insert(name.clone(), author);
            self.by_author.insert(author, name);
        }
        before
    }

    fn check_free(&self, author: Author, name: &str) -> Result<(), String> {
        match self.author(name).filter(|holder| *holder != author) {
            Some(holder) => Err(format!(
                "{name:?} is the name of {holder:.8} already; choose another, or free it with \
                 `bftlog name {holder:.8} --remove`"
            )),
            None => Ok(()),
        }
    }
}

/// Any text will do as a name, unless it could be read as something else.
pub(super) fn check(name: &str) -> Result<(), String> {
    let fault = if name.is_empty() || name.len() > MAX_NAME_BYTES {
        return Err(format!("a name has 1 to {MAX_NAME_BYTES} bytes"));
    } else if name == "me" {
        "it always stands for this node's own author"
    } else if name.contains(':') {
        "a colon parts the author from the seq in AUTHOR:SEQ"
    } else if name.len() >= SHOWN_DIGITS && name.bytes().all(|byte| byte.is_ascii_hexdigit()) {
        "it looks like the start of a key or an id"
    } else {
        return Ok(());
    };
    Err(format!("{name:?} cannot be a name: {fault}"))
}
