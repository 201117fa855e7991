//! Which node a command is about.

use std::path::PathBuf;

use anyhow::{Context as _, Result, anyhow};
use bftlog_client::{Client, Error};
use bftlog_node::Home;

use crate::output::Output;

/// The home that was asked for. It is looked up only by the commands that need one.
#[derive(Debug)]
pub(crate) struct Context {
    home: Option<PathBuf>,
}

impl Context {
    pub(crate) fn new(home: Option<PathBuf>) -> Self {
        Self { home }
    }

    pub(crate) fn home(&self) -> Result<Home> {
        let path = self.home.clone().or_else(Home::default_path);
        path.map(Home::new)
            .context("this user has no data directory; name a home with --home or BFTLOG_HOME")
    }

    pub(crate) fn connect(&self) -> Result<Client> {
        let home = self.home()?;
        Client::connect(home.path()).map_err(|error| explain(error, &home))
    }

    /// A connection for a command that prints authors, whose names `out` then knows.
    pub(crate) fn connect_to_print(&self, out: &mut Output) -> Result<Client> {
        let mut client = self.connect()?;
        out.learn_names(&mut client)?;
        Ok(client)
    }

    /// A connection if a node runs, for a command that can also work on the home itself.
    pub(crate) fn connect_if_running(&self) -> Result<Option<Client>> {
        let home = self.home()?;
        match Client::connect(home.path()) {
            Err(Error::NotRunning(_)) => Ok(None),
            client => Ok(Some(client.map_err(|error| explain(error, &home))?)),
        }
    }
}

/// Says why there is no node, where the home shows it.
fn explain(error: Error, home: &Home) -> anyhow::Error {
    match home.check() {
        Err(obstacle) if !home.is_anothers() => {
            anyhow!(
                "no node is running in {}, and none can start: {obstacle}",
                home.path().display()
            )
        }
        _ => error.into(),
    }
}
