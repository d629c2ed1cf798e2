//! What a run tells its user.

pub mod charts;
pub mod drive;
pub mod fit;
pub mod json;
pub mod meter_table;
mod miss;
pub mod page;
pub mod remarks;

pub mod simulation;
mod standard;
pub mod summary;
pub mod table;
pub mod verdict;
