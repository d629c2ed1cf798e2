//! What a run tells its user.

pub mod summary;
pub mod table;
