//! One description of a signal, which the meters and the reducers share: when it is on, its levels, its bands and
//! lines, its DC, and whether it loops.

pub mod analytic;
pub mod description;
pub mod gate;
pub mod loops;
pub mod notches;
pub mod occupancy;
pub mod shape;
pub mod spectrum;
pub mod zeros;
