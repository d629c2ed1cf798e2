//! What a run tells its user.

pub mod charts;
pub mod drive;
pub mod fit;

pub mod meter_table;

pub mod page;
pub mod remarks;

pub mod simulation;
mod standard;

pub mod table;
pub mod verdict;
