//! What a run tells its user.

pub mod page;
pub mod plot;
pub mod simulation;
pub mod summary;
pub mod table;
