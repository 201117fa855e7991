//! Checking and repairing a store while no node is running.

use std::{fs, path::PathBuf, time::SystemTime};

use bftlog_client::{api, rpc::Progress};
use bftlog_core::{Authentic, Damage, Holding, Log, Network, Verifier};
use bftlog_store::{OwnLogs, Reader, Store, StoreError, files};

use crate::{
    Config, Error, Home,
    error::At,
    guard::{Guard, Hold},
    home::Lock,
    keys,
};

/// Where a repair builds the new store.
const DRAFT: &str = "store.repairing";

/// Verifies every stored hash, signature and log state. Damage is a finding, not an error.
pub fn check(home: &Home, progress: impl FnMut(Progress)) -> Result<api::Checked, Error> {
    let _lock = lock_store(home)?;
    check_locked(home, progress)
}

/// Checks the store and, if it is damaged, replaces it by one that holds what is sound of it.
///
/// The damaged store is set aside, not deleted. Neighbours refill the rest, and the node signs again
/// after `key confirm`. The result lists what was wrong, and counts what was kept.
pub fn repair(home: &Home, mut progress: impl FnMut(Progress)) -> Result<api::Checked, Error> {
    let _lock = lock_store(home)?;
    let mut checked = check_locked(home, &mut progress)?;
    if checked.problems.is_empty() {
        return Ok(checked);
    }
    let mut own = OwnLogs::default();
    let guarded = Guard::find(home)?.map(|guard| guard.author());
    let author = keys::load(home)?.map(|key| key.author()).or(guarded);
    let mut guard = author.map(|author| Guard::load(home, author)).transpose()?;
    own.authors = keys::retired(home)?.into_iter().chain(author).collect();
    own.committed = guard.as_ref().and_then(Guard::highest).map(|it| it.id);

    let (path, draft) = (home.store_path(), home.join(DRAFT));
    let mut read = 0;
    let rebuilt = rebuild(home, &own, |message| {
        read += 1;
        if read % 1024 == 0 {
            progress(Progress::new(read, None));
        }
        // An own message that has lost its parents still shows how far the log had come.
        if let Some(guard) = guard.as_mut().filter(|_| Some(message.header().author) == author) {
            guard.note_exists(message.reference());
        }
    });
    let kept = rebuilt.inspect_err(|_| _ = fs::remove_dir_all(&draft))?;
    (checked.messages, checked.logs) = kept;

    if let Some(guard) = &mut guard {
        guard.impose(Hold::Repaired);
        guard.save(home)?;
    }
    let aside = unused_name(home);
    fs::rename(&path, &aside).and_then(|()| files::sync_parent(&path)).at(&path)?;
    finish_repair(home)?;
    checked.set_aside = Some(aside.display().to_string());
    Ok(checked)
}

/// Puts the new store in place, if a repair has set the old one aside.
pub(crate) fn finish_repair(home: &Home) -> Result<(), Error> {
    let (path, draft) = (home.store_path(), home.join(DRAFT));
    if !path.exists() && draft.exists() {
        fs::rename(&draft, &path).and_then(|()| files::sync_parent(&path)).at(&draft)?;
    }
    Ok(())
}

/// Builds the draft from what is sound, and returns how many messages and logs it has.
fn rebuild(
    home: &Home,
    own: &OwnLogs,
    mut seen: impl FnMut(&Authentic),
) -> Result<(u64, u64), Error> {
    let (path, draft) = (home.store_path(), home.join(DRAFT));
    let known = Store::network_of(&path).ok();
    let network = known.clone().map_or_else(|| configured_network(home), Ok)?;
    _ = fs::remove_dir_all(&draft);
    let mut store = Store::open(&draft, &network)?;
    let mut is_any_authentic = false;
    let verifier = Verifier::new(network.clone());
    let found = bftlog_store::salvage(&path, &mut store, &verifier, own, |message| {
        is_any_authentic = true;
        seen(message);
    })?;
    let replica = store.replica();
    let kept = (replica.message_count(), replica.frontier().logs().len() as u64);
    store.close()?;

    if known.is_none() && !is_any_authentic {
        if found > 0 {
            let cause = format_args!(
                "the store has lost the name of its network, and its messages are not of {:?}; \
                 nothing was changed; write `network = \"NAME\"` in this file and repair again",
                network.name()
            );
            return Err(Error::file(&home.config_path(), cause));
        }
        // Nothing bears the guess out, so the next start names the network.
        fs::remove_dir_all(&draft).at(&draft)?;
    }
    Ok(kept)
}

/// Checks a snapshot, for as long as `progress` returns true. Also returns the first damage found.
pub(crate) fn examine(
    reader: &Reader,
    authors: Vec<(Log, Holding)>,
    verifier: &Verifier,
    mut progress: impl FnMut(Progress) -> bool,
) -> (api::Checked, Option<Damage>) {
    let (logs, total) = (authors.len() as u64, authors.iter().map(|(_, it)| it.messages).sum());
    let report = bftlog_store::check(reader, authors, verifier, |done| {
        progress(Progress::new(done, Some(total)))
    });
    let problems = report.problems.iter().map(ToString::to_string).collect();
    (
        record!(api::Checked { messages: report.messages, logs, problems }),
        report.problems.into_iter().next(),
    )
}

fn lock_store(home: &Home) -> Result<Lock, Error> {
    if !Store::exists(&home.store_path()) && !home.join(DRAFT).exists() {
        return Err(Error::file(home.path(), "there is no store here; `bftlog run` makes one"));
    }
    let lock = home.lock()?;
    finish_repair(home)?;
    Ok(lock)
}

fn check_locked(home: &Home, mut progress: impl FnMut(Progress)) -> Result<api::Checked, Error> {
    let path = home.store_path();
    let open =
        |network| Ok((home.with_reserve(|| Store::open(&path, &network))?, Verifier::new(network)));
    match Store::network_of(&path).and_then(open) {
        Ok((store, verifier)) => {
            let progress = |it| {
                progress(it);
                true
            };
            Ok(examine(&store.reader(), store.replica().authors().collect(), &verifier, progress).0)
        }
        Err(StoreError::Damaged(damage)) => {
            Ok(record!(api::Checked { problems: vec![damage.to_string()] }))
        }
        Err(error) => Err(error.into()),
    }
}

fn configured_network(home: &Home) -> Result<Network, Error> {
    let path = home.config_path();
    let config = if path.exists() { Config::load(&path)? } else { Config::default() };
    Ok(Network::new(&config.network))
}

fn unused_name(home: &Home) -> PathBuf {
    let time =
        humantime::format_rfc3339_seconds(SystemTime::now()).to_string().replace([':', '-'], "");
    let names = (1..).map(|attempt| home.join(&format!("store.damaged-{time}-{attempt}")));
    names.into_iter().find(|path| !path.exists()).expect("some name is free")
}
