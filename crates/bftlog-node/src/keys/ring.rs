//! The keys that a home has beside its main one, each with a name and a guard.
//!
//! There may be thousands, so they share two files, and a change adds lines to those. `keyring` has
//! the secrets. The last line with a name gives that name's key, and earlier ones are retired.
//! `keyring-guards.jsonl` has the guards, and the last line for a key counts.

use std::{
    collections::{BTreeMap, BTreeSet},
    sync::Arc,
};

use bftlog_client::Author;
use bftlog_core::SecretKey;
use bftlog_store::{StoreError, files};
use zeroize::Zeroizing;

use super::{lines, text};
use crate::{
    Error, Home,
    error::At,
    format::{self, Versioned},
    guard::{self, Guard, Hold},
    limits::MAX_KEYS,
    names::{LocalNames, MAIN_KEY},
};

pub(crate) const SECRETS: &str = "keyring";
const GUARDS: &str = "keyring-guards.jsonl";

#[derive(Debug, Default)]
pub(crate) struct Keyring {
    secrets: BTreeMap<Author, Arc<SecretKey>>,
    names: LocalNames,
    /// By the name that they had. They sign nothing, but still open what was sealed for them.
    retired: BTreeMap<String, Vec<Arc<SecretKey>>>,
    /// Also of retired keys, which may come back.
    guards: BTreeMap<Author, Box<Guard>>,
    /// The keys whose guards may have changed since they were saved.
    touched: BTreeSet<Author>,
    guard_lines: usize,
}

impl Keyring {
    /// Reads the files, and changes nothing in them.
    pub(crate) fn load(home: &Home) -> Result<Self, Error> {
        let (mut ring, path) = (Self::default(), home.join(SECRETS));
        for line in lines::split(&lines::read(&path).at(&path)?) {
            match text::decode_line(line.text) {
                Ok((name, key)) if name != MAIN_KEY => ring.put(name, key),
                Err(_) if !line.is_finished => {}
                other => {
                    let cause = other.err().unwrap_or_else(|| "the key has no name".into());
                    let cause = format!("{cause}; mend the line from a backup, or remove it");
                    return Err(Error::Config { path, line: line.number, cause });
                }
            }
        }
        ring.load_guards(home)?;
        Ok(ring)
    }

    fn load_guards(&mut self, home: &Home) -> Result<(), Error> {
        let path = home.join(GUARDS);
        for line in lines::split(&lines::read(&path).at(&path)?) {
            self.guard_lines += 1;
            format::require_known(&path, line.text.as_bytes())?;
            match serde_json::from_str::<Box<Guard>>(line.text) {
                Ok(guard) => _ = self.guards.insert(guard.author(), guard),
                Err(_) if !line.is_finished => {}
                // It may have held back any of the keys so far.
                Err(_) => self.guards.values_mut().for_each(|guard| guard.impose(Hold::Imported)),
            }
        }
        // A key that the home has no record of was put there by hand.
        for author in self.secrets.keys() {
            let unknown = || Guard::new(String::new(), *author, Some(Hold::Imported), None).into();
            self.guards.entry(*author).or_insert_with(unknown);
        }
        self.touched
            .extend(self.guards.values().filter(|it| it.is_unsaved()).map(|it| it.author()));
        Ok(())
    }

    fn put(&mut self, name: String, key: SecretKey) {
        if let Some(old) = self.names.author(&name) {
            self.names.put(old, None);
            self.retired.entry(name.clone()).or_default().extend(self.secrets.remove(&old));
        }
        self.names.put(key.author(), Some(name));
        self.secrets.insert(key.author(), key.into());
    }

    /// The keys in use, with their names.
    pub(crate) fn names(&self) -> &LocalNames {
        &self.names
    }

    /// The keys in use, ascending.
    pub(crate) fn authors(&self) -> impl ExactSizeIterator<Item = Author> {
        self.secrets.keys().copied()
    }

    /// The keys that have been replaced.
    pub(crate) fn retired(&self) -> impl Iterator<Item = Author> {
        self.retired.values().flatten().map(|key| key.author())
    }

    /// Those of them that had this name, oldest first.
    pub(crate) fn retired_as(&self, name: &str) -> Vec<Author> {
        let retired = self.retired.get(name).into_iter().flatten().map(|key| key.author());
        retired.filter(|author| !self.secrets.contains_key(author)).collect()
    }

    pub(crate) fn secret(&self, author: &Author) -> Option<&SecretKey> {
        self.secrets.get(author).map(Arc::as_ref)
    }

    /// The secrets of all keys, or of those that have or had this name. The retired ones come last.
    pub(crate) fn secrets(&self, name: Option<&str>) -> Vec<Arc<SecretKey>> {
        let Some(name) = name else {
            return self.secrets.values().chain(self.retired.values().flatten()).cloned().collect();
        };
        let in_use = self.names.author(name).and_then(|author| self.secrets.get(&author));
        in_use.into_iter().chain(self.retired.get(name).into_iter().flatten()).cloned().collect()
    }

    pub(crate) fn guard(&self, author: &Author) -> Option<&Guard> {
        self.guards.get(author).map(Box::as_ref)
    }

    /// What is changed here is written down by the next [`save`](Self::save).
    pub(crate) fn guard_mut(&mut self, author: &Author) -> Option<&mut Guard> {
        self.guards.get_mut(author).map(Box::as_mut).inspect(|_| _ = self.touched.insert(*author))
    }

    /// Calls `change` for the guard of each key in use.
    pub(crate) fn change_guards(&mut self, mut change: impl FnMut(&mut Guard)) {
        for author in self.authors().collect::<Vec<_>>() {
            self.guard_mut(&author).into_iter().for_each(&mut change);
        }
    }

    /// Fails if the secrets are gone, although one of them has signed.
    pub(crate) fn check_not_lost(
        &self,
        home: &Home,
        has_signed: impl Fn(&Author) -> bool,
    ) -> Result<(), Error> {
        let lost = self.guards.keys().find(|it| self.secrets.is_empty() && has_signed(it));
        let Some(author) = lost else { return Ok(()) };
        let cause = format_args!(
            "it is missing or empty, and this home has signed as {author:.8}; install a backup \
             with `bftlog key import`, or remove {GUARDS} to go on without those keys"
        );
        Err(Error::file(&home.join(SECRETS), cause))
    }

    /// Makes a key, which may sign at once in the store with this fingerprint. A key that has the
    /// name is retired.
    pub(crate) fn generate(
        &mut self,
        home: &Home,
        name: &str,
        store: Option<String>,
    ) -> Result<Author, Error> {
        let key = SecretKey::from_bytes(rand::random());
        let author = key.author();
        self.guards.insert(author, Guard::new(guard::marker(home)?, author, None, store).into());
        self.touched.insert(author);
        self.install(home, vec![(name.into(), key)]).map(|()| author)
    }

    /// Takes keys that have been elsewhere, and holds them back. What the home knows of their logs
    /// still counts.
    pub(super) fn import(
        &mut self,
        home: &Home,
        keys: Vec<(String, SecretKey)>,
    ) -> Result<(), Error> {
        let marker = guard::marker(home)?;
        for author in keys.iter().map(|(_, key)| key.author()) {
            let unknown = || Guard::new(marker.clone(), author, None, None).into();
            self.guards.entry(author).or_insert_with(unknown).impose(Hold::Imported);
            self.touched.insert(author);
        }
        self.install(home, keys)
    }

    /// The guards go first, so that a crash leaves no key without its own.
    fn install(&mut self, home: &Home, mut keys: Vec<(String, SecretKey)>) -> Result<(), Error> {
        keys.retain(|(name, key)| self.names.author(name) != Some(key.author()));
        let added = keys.iter().filter(|(name, _)| self.names.author(name).is_none()).count();
        if self.secrets.len() + added > MAX_KEYS {
            return Err(Error::Invalid(format!("a home has at most {MAX_KEYS} further keys")));
        }
        self.save(home)?;
        let lines: Vec<_> = keys.iter().map(|(name, key)| text::encode_line(name, key)).collect();
        let lines = Zeroizing::new(lines.iter().map(|it| it.as_str()).collect::<Vec<_>>().concat());
        write(home, SECRETS, |path| lines::append(path, &lines))?;
        keys.into_iter().for_each(|(name, key)| self.put(name, key));
        Ok(())
    }

    /// Puts these guards in the place of the present ones. A failure changes nothing.
    pub(crate) fn replace_guards(&mut self, home: &Home, guards: Vec<Guard>) -> Result<(), Error> {
        let swap = |ring: &mut Self, guards: Vec<Guard>| -> Vec<Guard> {
            let replace = |it: Guard| Some(std::mem::replace(ring.guard_mut(&it.author())?, it));
            guards.into_iter().filter_map(replace).collect()
        };
        let before = swap(self, guards);
        self.save(home).inspect_err(|_| _ = swap(self, before))
    }

    /// Writes down the guards that have changed, if any have.
    pub(crate) fn save(&mut self, home: &Home) -> Result<(), Error> {
        let encode = |it: &Guard| {
            serde_json::to_string(&Versioned::new(it)).expect("guards always encode") + "\n"
        };
        self.touched.retain(|author| self.guards[author].is_unsaved());
        if self.touched.is_empty() {
            return Ok(());
        } else if self.guard_lines + self.touched.len() > 2 * self.guards.len() {
            let all: String = self.guards.values().map(|guard| encode(guard)).collect();
            write(home, GUARDS, |path| files::replace(path, all.as_bytes()))?;
            self.guard_lines = self.guards.len();
        } else {
            let changed: String = self.touched.iter().map(|it| encode(&self.guards[it])).collect();
            write(home, GUARDS, |path| lines::append(path, &changed))?;
            self.guard_lines += self.touched.len();
        }
        for author in std::mem::take(&mut self.touched) {
            self.guards.entry(author).and_modify(|guard| guard.note_saved());
        }
        Ok(())
    }
}

fn write(
    home: &Home,
    name: &str,
    write: impl Fn(&std::path::Path) -> std::io::Result<()>,
) -> Result<(), Error> {
    let path = home.join(name);
    home.with_reserve(|| Ok(write(&path)?)).map_err(|error| match error {
        StoreError::Io(cause) => Error::file(&path, cause),
        other => other.into(),
    })
}
