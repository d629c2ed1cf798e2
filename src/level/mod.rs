//! Sets the output level: by an attenuation, or so that the true peak is at a given level.

mod follower;
pub mod gain;
pub mod options;
