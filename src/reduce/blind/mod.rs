//! Reduction of any waveform, at the cost of some distortion inside the spectrum that it occupies.
//!
//! Both methods subtract band-limited pulses from an oversampled copy, so they touch few samples. Length and timing
//! are kept. Receivers are unchanged.

mod activity;
mod calibration;
mod changes;
mod delay_line;
pub mod entries;
mod geometry;
mod limiter;
mod looped;
mod notices;
pub mod options;
mod period;
mod periodic;
mod plan;
mod points;
mod pulse;
mod record;
pub mod reducer;
mod silence;
mod solver;
pub mod stream;
pub mod survey;
mod tracking;

mod window;
