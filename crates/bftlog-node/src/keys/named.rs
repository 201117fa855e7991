//! A home's keys by name, for when no node is running.

use std::collections::{BTreeSet, HashSet};

use bftlog_client::{Author, api};
use bftlog_core::SecretKey;
use zeroize::Zeroizing;

use super::{main_key, ring::Keyring, text};
use crate::{
    Error, Home,
    guard::Hold,
    names::{self, LocalNames, MAIN_KEY, NOTARY_KEY},
};

/// Every key of the home: the main one, and then the others by name.
pub fn list(home: &Home) -> Result<Vec<api::Key>, Error> {
    let ring = Keyring::load(home)?;
    let mut keys: Vec<_> = ring.authors().map(|author| describe(home, &ring, author)).collect();
    keys.sort_unstable_by(|a, b| a.name.cmp(&b.name));
    if keys.is_empty() || main_key::load(home)?.is_some() {
        keys.insert(0, main_key::show(home)?);
    }
    Ok(keys)
}

/// What [`show`](super::show) tells, of the key with this name.
pub fn show_as(home: &Home, name: &str) -> Result<api::Key, Error> {
    let ring = Keyring::load(home)?;
    find(home, &ring, name)?
        .map_or_else(|| main_key::show(home), |it| Ok(describe(home, &ring, it)))
}

/// Makes a further key, with a log and a guard of its own.
pub fn add(home: &Home, name: &str) -> Result<api::Key, Error> {
    let (_lock, name) = (home.lock()?, name.trim());
    let mut ring = Keyring::load(home)?;
    names::check_key_name(name).map_err(Error::Invalid)?;
    names::check_unused(name, ring.names(), &LocalNames::load(home)?).map_err(Error::Invalid)?;
    let author = ring.generate(home, name, None)?;
    Ok(describe(home, &ring, author))
}

/// What [`new`](super::new) does, for the key with this name.
pub fn new_as(home: &Home, name: &str) -> Result<api::Key, Error> {
    let lock = home.lock()?;
    let mut ring = Keyring::load(home)?;
    let Some(old) = find(home, &ring, name)? else {
        drop(lock);
        return main_key::new(home);
    };
    let author = ring.generate(home, &ring.names().all()[&old].clone(), None)?;
    Ok(describe(home, &ring, author))
}

/// The secret key with this name. It may be imported under any name, unless it is a notary's.
pub fn export_as(home: &Home, name: &str) -> Result<Zeroizing<String>, Error> {
    let ring = Keyring::load(home)?;
    let Some(author) = find(home, &ring, name)? else { return main_key::export(home) };
    let name = if ring.names().author(NOTARY_KEY) == Some(author) { NOTARY_KEY } else { MAIN_KEY };
    Ok(text::encode_line(name, ring.secret(&author).expect("each name has a key")))
}

/// Every secret key in use, with its name.
pub fn export_all(home: &Home) -> Result<Zeroizing<String>, Error> {
    let ring = Keyring::load(home)?;
    let mut lines = Vec::new();
    if ring.authors().len() == 0 || main_key::load(home)?.is_some() {
        lines.push(main_key::export(home)?);
    }
    for (author, name) in ring.names().all() {
        lines.extend(ring.secret(author).map(|key| text::encode_line(name, key)));
    }
    Ok(Zeroizing::new(lines.iter().map(|line| line.as_str()).collect::<Vec<_>>().concat()))
}

/// Installs an exported key as the main one. The node then fetches its log, and signs only after
/// `key confirm`.
///
/// If the home has another key, `replace` must be set, and that key is retired.
pub fn import(home: &Home, text: &str, replace: bool) -> Result<api::Key, Error> {
    Ok(import_as(home, text, Some(MAIN_KEY), replace)?.remove(0))
}

/// Does what [`import`] does for every key in an export, under the name that it has there. With a
/// `name`, the export must be of one key. All is checked before any key is installed.
pub fn import_as(
    home: &Home,
    text: &str,
    name: Option<&str>,
    replace: bool,
) -> Result<Vec<api::Key>, Error> {
    let mut keys = text::decode_list(text).map_err(Error::Invalid)?;
    if let Some(name) = name {
        rename(&mut keys, name.trim()).map_err(Error::Invalid)?;
    }
    let _lock = home.lock()?;
    let mut ring = Keyring::load(home)?;
    let main_author = main_key::load(home).ok().flatten().map(|key| key.author());
    check_import(&keys, &ring, main_author, &LocalNames::load(home)?, replace)
        .map_err(Error::Invalid)?;

    let mut imported = Vec::new();
    for (_, key) in keys.extract_if(.., |(name, _)| name == MAIN_KEY) {
        main_key::import(home, &key, replace)?;
        imported.push(main_key::show(home)?);
    }
    let authors: Vec<_> = keys.iter().map(|(_, key)| key.author()).collect();
    if !keys.is_empty() {
        ring.import(home, keys)?;
    }
    imported.extend(authors.into_iter().map(|author| describe(home, &ring, author)));
    Ok(imported)
}

fn rename(keys: &mut [(String, SecretKey)], name: &str) -> Result<(), String> {
    let count = keys.len();
    let [(old, _)] = keys else {
        return Err(format!("the file has {count} keys, and a name is for one; leave --as out"));
    };
    if old == NOTARY_KEY && name != NOTARY_KEY {
        return Err(
            "this is a notary's key, which signs only acknowledgements; leave --as out".into()
        );
    } else if old != NOTARY_KEY && name != MAIN_KEY {
        names::check_key_name(name)?;
    }
    *old = name.into();
    Ok(())
}

/// Each key must end up with one name, since two guards for one key could not keep it from forking.
fn check_import(
    keys: &[(String, SecretKey)],
    ring: &Keyring,
    main: Option<Author>,
    local: &LocalNames,
    replace: bool,
) -> Result<(), String> {
    let (mut names, mut authors) = (HashSet::new(), BTreeSet::new());
    for (name, author) in keys.iter().map(|(name, key)| (name, key.author())) {
        let present_name = ring.names().all().get(&author).map(String::as_str);
        let present_name = present_name.or((main == Some(author)).then_some(MAIN_KEY));
        let is_other = |holder: &Author| *holder != author;
        if !names.insert(name) || !authors.insert(author) {
            return Err(format!("the file has the key {author:.8}, or the name {name:?}, twice"));
        } else if let Some(present) = present_name.filter(|present| present != name) {
            return Err(format!("this home has the key {author:.8} already, as {present:?}"));
        } else if let Some(holder) = ring.names().author(name).filter(|it| !replace && is_other(it))
        {
            return Err(format!(
                "this home has a key named {name:?} already ({holder:.8}); pass --replace to \
                 retire it, or choose another name with --as"
            ));
        } else if local.author(name).is_some_and(|holder| is_other(&holder)) {
            names::check_unused(name, &LocalNames::default(), local)?;
        }
    }
    Ok(())
}

/// The further key that `text` stands for. `None` is the main key.
fn find(home: &Home, ring: &Keyring, text: &str) -> Result<Option<Author>, Error> {
    let main = main_key::load(home).ok().flatten().map(|key| key.author());
    if text.trim() == MAIN_KEY {
        return Ok(None);
    }
    let author = names::own_key(text, main, ring.names()).map_err(Error::Invalid)?;
    Ok(Some(author).filter(|_| Some(author) != main))
}

fn describe(home: &Home, ring: &Keyring, author: Author) -> api::Key {
    let name = &ring.names().all()[&author];
    let hold = ring.guard(&author).and_then(|guard| guard.hold_at_rest(home));
    record!(api::Key {
        author,
        name: name.clone(),
        signing: hold.map_or(api::Signing::Ready, Hold::signing),
        reason: hold.map(|hold| hold.explain(name)),
        retired: ring.retired_as(name),
    })
}
