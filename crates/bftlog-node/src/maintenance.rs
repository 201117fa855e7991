//! Checking and repairing a store while no node is running.

use std::{fs, path::PathBuf, time::SystemTime};

use bftlog_client::{api, rpc::Progress};
use bftlog_core::{Damage, Holding, Log, Network, Verifier};
use bftlog_store::{Reader, Store, StoreError, files};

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
    let own = keys::load(home)?.map(|key| key.author());
    let mut guard = own.map(|author| Guard::load(home, author)).transpose()?;
    guard.iter_mut().for_each(|guard| guard.impose(Hold::Repaired));

    let (path, draft) = (home.store_path(), home.join(DRAFT));
    let verifier = Verifier::new(network_of_damaged(home)?);
    _ = fs::remove_dir_all(&draft);
    let mut store = Store::open(&draft, verifier.network())?;
    let mut read = 0;
    bftlog_store::salvage(&path, &mut store, &verifier, |message| {
        read += 1;
        if read % 1024 == 0 {
            progress(Progress::new(read, None));
        }
        // An own message that has lost its parents still shows how far the log had come.
        if let Some(guard) = guard.as_mut().filter(|_| Some(message.header().author) == own) {
            guard.note_exists(message.reference());
        }
    })?;
    checked.messages = store.replica().message_count();
    checked.logs = store.replica().frontier().logs().len() as u64;
    store.close()?;

    guard.iter().try_for_each(|guard| guard.save(home))?;
    let aside = unused_name(home);
    fs::rename(&path, &aside).at(&path)?;
    fs::rename(&draft, &path).and_then(|()| files::sync_parent(&path)).at(&draft)?;
    checked.set_aside = Some(aside.display().to_string());
    Ok(checked)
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
    if !Store::exists(&home.store_path()) {
        return Err(Error::file(home.path(), "there is no store here; `bftlog run` makes one"));
    }
    home.lock()
}

fn check_locked(home: &Home, mut progress: impl FnMut(Progress)) -> Result<api::Checked, Error> {
    let path = home.store_path();
    let open = |network| Ok((Store::open(&path, &network)?, Verifier::new(network)));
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

/// If the manifest is what is damaged, the configuration must say which network it named.
fn network_of_damaged(home: &Home) -> Result<Network, Error> {
    Store::network_of(&home.store_path()).or_else(|_| {
        let path = home.config_path();
        let config = if path.exists() { Config::load(&path)? } else { Config::default() };
        Ok(Network::new(&config.network))
    })
}

fn unused_name(home: &Home) -> PathBuf {
    let time =
        humantime::format_rfc3339_seconds(SystemTime::now()).to_string().replace([':', '-'], "");
    let names = (1..).map(|attempt| home.join(&format!("store.damaged-{time}-{attempt}")));
    names.into_iter().find(|path| !path.exists()).expect("some name is free")
}
