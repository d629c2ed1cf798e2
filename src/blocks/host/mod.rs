//! What makes a FutureSDR block of a stage, written once for all blocks.

pub mod define;
pub mod driver;
pub mod endpoint;
pub mod message;
pub mod monitor;
pub mod outbox;
pub mod run;
pub mod signature;
pub mod sink;
pub mod source;
pub mod stop;
pub mod tap;
