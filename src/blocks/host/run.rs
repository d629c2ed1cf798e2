//! The options of a run, which are the same for all of its blocks.

use super::stop::Stop;
use crate::notice::Host;

#[derive(Debug, Clone, Default)]
pub struct RunOptions {
    /// Every meter keeps what plots need.
    pub plots: bool,
    /// The host reports failures and commits finished files, once the whole run is over.
    pub supervised: bool,
    /// The run takes real time.
    pub is_live: bool,
    /// Whose names for the options the notices use.
    pub host: Host,
    /// Ends the run at its sources.
    pub stop: Stop,
}
