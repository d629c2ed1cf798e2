//! Flowgraphs from a file or from flags: described, checked, built and run.

mod check;
mod file;
mod graph;

mod run;

pub use graph::{Graph, Node};
pub use run::{Outcome, Running};
