//! Which node a command is about.

use std::path::PathBuf;

use anyhow::{Context as _, Result};
use bftlog_client::Client;

/// The home that was asked for. It is looked up only by the commands that need one.
#[derive(Debug)]
pub(crate) struct Context {
    home: Option<PathBuf>,
}

impl Context {
    pub(crate) fn new(home: Option<PathBuf>) -> Self {
        Self { home }
    }

    pub(crate) fn home_path(&self) -> Result<PathBuf> {
        let path = self.home.clone().or_else(|| Some(dirs::data_dir()?.join("bftlog")));
        path.context("this user has no data directory; name a home with --home or BFTLOG_HOME")
    }

    pub(crate) fn connect(&self) -> Result<Client> {
        Ok(Client::connect(self.home_path()?)?)
    }
}
