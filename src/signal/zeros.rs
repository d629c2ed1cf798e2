//! Finds the runs of exact zeros in a stream, so that what is measured of a signal does not depend on the zeros
//! around it.

use crate::dsp::C32;

/// A run of this many zeros is always found. A shorter one may be part of a signal.
pub const SHORTEST_RUN: usize = 32;

/// Splits a stream at its runs of zeros.
#[derive(Clone, Default)]
pub struct Splitter {
    /// The zeros since the last sample that was not zero.
    pub pending: usize,
}

impl Splitter {
    /// Takes the next part of `samples` that holds no run. Gives it, after the number of zeros that came before it.
    pub fn next<'a>(&mut self, samples: &mut &'a [C32]) -> Option<(usize, &'a [C32])> {
        let is_zero = |x: &&C32| **x == C32::ZERO;
        let lead = samples.iter().take_while(is_zero).count();
        self.pending = self.pending.saturating_add(lead);
        let rest = &samples[lead..];
        let mut probes = (0..rest.len()).step_by(SHORTEST_RUN);
        let end = probes.find(|&n| rest[n] == C32::ZERO).unwrap_or(rest.len());
        let len = end - rest[..end].iter().rev().take_while(is_zero).count();
        *samples = &rest[len..];
        (len > 0).then(|| (std::mem::take(&mut self.pending), &rest[..len]))
    }
}

/// Gives a stream without the zeros at its two ends, and with no more than [`Self::LONGEST_RUN`] zeros in a row.
#[derive(Clone, Default)]
pub struct Trimmer {
    splitter: Splitter,
    /// The samples that it has given.
    pub given: u64,
}

impl Trimmer {
    /// No window or pulse is longer.
    const LONGEST_RUN: usize = 4096;

    /// Takes the next part of `samples`. Gives the zeros to keep before it, and the part.
    pub fn next<'a>(&mut self, samples: &mut &'a [C32]) -> Option<[&'a [C32]; 2]> {
        static ZEROS: [C32; Trimmer::LONGEST_RUN] = [C32::ZERO; Trimmer::LONGEST_RUN];
        let (zeros, part) = self.splitter.next(samples)?;
        let kept = if self.given == 0 {
            0
        } else {
            zeros.min(Self::LONGEST_RUN)
        };
        self.given += (kept + part.len()) as u64;
        Some([&ZEROS[..kept], part])
    }
}

#[test]
fn a_stream_is_trimmed_alike_however_it_is_cut() {
    let noise = crate::dsp::random::noise(1, 100);
    let zeros = vec![C32::ZERO; 5000];
    let [long, short] = [&zeros[..], &zeros[..7]];
    let stream = [long, &noise, short, &noise, long, &noise, short].concat();
    let expected = [&noise, short, &noise, &zeros[..4096], &noise].concat();
    for len in [1, 33, 20_000] {
        let (mut trimmer, mut trimmed) = (Trimmer::default(), Vec::new());
        for mut chunk in stream.chunks(len) {
            while let Some(parts) = trimmer.next(&mut chunk) {
                trimmed.extend(parts.concat());
            }
        }
        assert!(trimmed == expected, "{len}");
    }
}
