//! What makes a FutureSDR block of a stage, written once for all blocks.

pub mod configure;
pub mod control;
pub mod define;
pub mod driver;
pub mod end_to_end;
pub mod endpoint;
pub mod message;
pub mod monitor;
mod outbox;
pub mod readings;
pub mod recording;
pub mod run;
pub mod signature;
pub mod sink;
pub mod source;
pub mod stop;
pub mod stream;
pub mod sync;
pub mod tap;
