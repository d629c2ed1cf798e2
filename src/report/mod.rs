//! What a run tells its user.

pub mod charts;
pub mod page;
pub mod plot;
pub mod simulation;
pub mod summary;
pub mod table;
pub mod verdict;
