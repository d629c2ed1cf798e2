//! One description of what is to be done to a signal, for every host.
//!
//! ```text
//! Job ──> Steps ──> Plan of stages ──> Report, with Notices
//! ```
//!
//! A [`Job`] gives a list of steps. Each step is built by one function in [`stages`], from its options and the
//! [`facts`] of its input. The command makes each step a block, whose stage comes from that same function.

pub mod configure;
pub mod control;
pub mod converter;
mod end_to_end;
pub mod facts;
mod json;
pub mod options;
pub mod plan;
pub mod readings;
pub mod replay;
pub mod report;
pub mod run;
pub mod stages;
pub mod steps;
