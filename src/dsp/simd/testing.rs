//! Helpers for tests that compare a kernel with its plain version.

use super::{C32, Pair, at, planar, put};

/// Lengths under, at and over one vector, and some that leave a remainder after many.
pub const AWKWARD_LENGTHS: [usize; 7] = [1, 15, 16, 17, 65, 200, 1031];

/// `samples` in planar form, with zeros in the unused lanes.
pub fn to_planar(samples: &[C32]) -> Vec<Pair> {
    let mut out = planar(samples.len());
    for (n, &sample) in samples.iter().enumerate() {
        put(&mut out, n, sample);
    }
    out
}

/// The first `len` values of a planar array.
pub fn from_planar(values: &[Pair], len: usize) -> Vec<C32> {
    (0..len).map(|n| at(values, n)).collect()
}

/// Panics unless the lengths are equal and every value is within `tolerance`.
#[track_caller]
pub fn assert_close(found: &[C32], expected: &[C32], tolerance: f32) {
    let len = expected.len();
    assert_eq!(found.len(), len);
    for (n, (found, expected)) in found.iter().zip(expected).enumerate() {
        assert!(
            (found - expected).norm() <= tolerance,
            "value {n} of {len} is {found}, not {expected}"
        );
    }
}

/// exp(2πj·k·n/len), from its definition.
pub fn root_of_unity(k: usize, n: usize, len: usize) -> C32 {
    C32::cis((std::f64::consts::TAU * (k * n % len) as f64 / len as f64) as f32)
}
