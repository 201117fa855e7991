//! Finding, describing, adding and replacing the node's keys.

use bftlog_client::{
    Author, ErrorCode,
    api::{self, Signing},
};

use super::Engine;
use crate::{
    Error,
    error::{Failure, refuse},
    names::{self, MAIN_KEY, NOTARY_KEY},
};

impl Engine {
    /// The own key that a request names, or else the main one.
    pub(crate) fn own_key(&self, name: Option<&str>) -> Result<Author, Failure> {
        names::own_key(
            name.unwrap_or(MAIN_KEY),
            Some(self.author()),
            self.disk.keys.further_names(),
        )
        .map_err(|cause| refuse(ErrorCode::NOT_FOUND, cause))
    }

    pub(crate) fn key(&self, author: Author) -> Result<api::Key, Failure> {
        Ok(record!(api::Key {
            author,
            name: self.disk.keys.name(author).into(),
            signing: self.signing_of(author),
            reason: self.why_not_signing(author),
            retired: self.disk.keys.predecessors(&self.disk.home, author)?,
        }))
    }

    /// Up to `count` keys: the main one and then the others by name, or only those after a name.
    pub(crate) fn keys(&self, after: Option<&str>, count: usize) -> Result<Vec<api::Key>, Failure> {
        let further = self.disk.keys.further_names().all().iter();
        let is_due = |name: &str| after.is_none_or(|after| after == MAIN_KEY || name > after);
        let mut further: Vec<_> = further.filter(|(_, name)| is_due(name)).collect();
        further.sort_unstable_by_key(|(_, name)| *name);
        let main = after.is_none().then(|| self.author());
        let authors = main.into_iter().chain(further.into_iter().map(|(author, _)| *author));
        authors.take(count).map(|author| self.key(author)).collect()
    }

    pub(crate) fn add_key(&mut self, name: &str) -> Result<api::Key, Failure> {
        names::check_key_name(name).map_err(|cause| refuse(ErrorCode::INVALID_PARAMS, cause))?;
        names::check_unused(name, self.disk.keys.further_names(), &self.disk.names)
            .map_err(|cause| refuse(ErrorCode::CONFLICT, cause))?;
        let author = self.generate_key(name)?;
        self.gossip.add_own(author);
        self.key(author)
    }

    /// Retires a key, and gives its name to a new one.
    pub(crate) fn replace_key(&mut self, old: Author) -> Result<api::Key, Failure> {
        let name = self.disk.keys.name(old).to_owned();
        let author = self.generate_key(&name)?;
        self.enforce_policy();
        tracing::info!(%author, "started a new log");
        self.key(author)
    }

    fn generate_key(&mut self, name: &str) -> Result<Author, Failure> {
        let store = self.disk.store.fingerprint()?;
        let author = match self.disk.keys.generate(&self.disk.home, name, store) {
            Err(Error::Invalid(cause)) => return Err(refuse(ErrorCode::LIMIT, cause)),
            author => author?,
        };
        // No neighbour can hold a message of it.
        self.vetted.extend(self.startup_hold.map(|_| author));
        Ok(author)
    }

    /// The keys that will not sign, even after a wait. The main one comes first.
    pub(super) fn held_keys(&self) -> impl Iterator<Item = Author> {
        let will_sign = |it| matches!(self.signing_of(it), Signing::Ready | Signing::Starting);
        self.disk.keys.authors().filter(move |author| !will_sign(*author))
    }

    /// One warning each for the main key and the notary's, and one for all the others.
    pub(super) fn key_warnings(&self) -> Vec<String> {
        let stands_out = |it: &Author| [MAIN_KEY, NOTARY_KEY].contains(&self.disk.keys.name(*it));
        let (each, others): (Vec<_>, Vec<_>) = self.held_keys().partition(stands_out);
        let others = others.split_first().and_then(|(first, rest)| {
            let first = self.refusal_to_sign(*first)?;
            Some(match rest.len() {
                0 => first,
                more => format!(
                    "{first}; {more} more will not sign either: see `bftlog key list`, and `bftlog \
                     key confirm --all`"
                ),
            })
        });
        each.into_iter().filter_map(|author| self.refusal_to_sign(author)).chain(others).collect()
    }
}
