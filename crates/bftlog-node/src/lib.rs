//! The bftlog daemon, as a library.
//!
//! A [`Node`] keeps its keys and its store in a [`Home`], gossips with its neighbours, and answers
//! on the home's control socket. A program that embeds one talks to it as any other would, through
//! [`bftlog_client`].
//!
//! ```
//! use bftlog_client::Client;
//! use bftlog_node::{Config, Home, Node};
//!
//! # fn main() -> Result<(), Box<dyn std::error::Error>> {
//! # let directory = tempfile::tempdir()?;
//! let home = Home::new(directory.path());
//! let mut config = Config::default();
//! config.listen = Some(vec!["127.0.0.1:0".parse()?]);
//!
//! let runtime = tokio::runtime::Runtime::new()?;
//! let node = runtime.block_on(Node::start(&home, config))?;
//! assert_eq!(Client::connect(home.path())?.append("hello")?.seq, 1);
//! runtime.block_on(node.stop())?;
//! # Ok(()) }
//! ```

/// Builds a record of the control protocol, whose types cannot be written as literals here.
macro_rules! record {
    ($type:ty { $($field:ident $(: $value:expr)?),* $(,)? }) => {{
        let mut record = <$type>::default();
        $(record.$field = record!(@value $field $($value)?);)*
        record
    }};
    (@value $field:ident) => { $field };
    (@value $field:ident $value:expr) => { $value };
}

mod address;
mod config;
mod control;
#[doc(hidden)]
pub mod doctor;
mod engine;
mod error;
#[doc(hidden)]
pub mod format;
mod guard;
mod home;
pub mod keys;
#[doc(hidden)]
pub mod limits;
mod link;
pub mod maintenance;
mod metrics;
mod monitoring;
mod names;
mod node;
mod policy;
pub mod quorum;
mod refill;
mod urgency;

pub use address::{Address, PeerId};
pub use config::{Config, ControlAccess, LogFormat};
pub use error::Error;
pub use home::Home;
pub use node::Node;
