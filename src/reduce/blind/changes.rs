//! Keeps track of where the points have lately changed. After the first passes few have, and the rest need no new look.

use std::ops::Range;

use super::points::find_candidates;
use crate::dsp::C32;

/// Points that share one record.
const CELL: usize = 64;

#[derive(Default)]
pub struct Changes {
    /// For each cell, the last pass in which it changed. Passes count from one.
    changed_in: Vec<u32>,
    pass: u32,
    /// Scratch for candidates.
    earlier: Vec<u32>,
    fresh: Vec<u32>,
}

impl Changes {
    /// Starts on a zone of this many points, all of which count as new.
    pub fn start(&mut self, points: usize) {
        self.changed_in.clear();
        self.changed_in.resize(points / CELL + 2, 0);
        self.pass = 0;
    }

    pub fn mark(&mut self, points: Range<usize>) {
        // A peak is judged by the points beside it too.
        self.changed_in[points.start.saturating_sub(1) / CELL..=points.end / CELL].fill(self.pass);
    }

    /// Whether point `n` may have changed in this pass or the last.
    pub fn is_recent(&self, n: usize) -> bool {
        self.changed_in[n / CELL] + 1 >= self.pass
    }

    /// Begins the next pass, and brings its list of candidates up to date.
    pub fn next_pass(
        &mut self,
        points: &[C32],
        range: Range<usize>,
        ceiling: f32,
        found: &mut Vec<u32>,
    ) {
        self.pass += 1;
        if self.pass == 1 {
            return find_candidates(points, range, ceiling, found);
        }
        std::mem::swap(found, &mut self.earlier);
        found.clear();
        let mut earlier = self.earlier.iter().copied().peekable();
        let last_pass = self.pass - 1;
        let cells = &self.changed_in[..range.end.div_ceil(CELL)];
        let mut end = range.start / CELL;
        while let Some(gap) = cells[end..].iter().position(|&pass| pass == last_pass) {
            let start = end + gap;
            end = start
                + cells[start..]
                    .iter()
                    .take_while(|&&pass| pass == last_pass)
                    .count();
            let changed = (start * CELL).max(range.start)..(end * CELL).min(range.end);
            while let Some(n) = earlier.next_if(|&n| (n as usize) < changed.end) {
                if (n as usize) < changed.start {
                    found.push(n);
                }
            }
            find_candidates(points, changed, ceiling, &mut self.fresh);
            found.extend_from_slice(&self.fresh);
        }
        found.extend(earlier);
    }
}

#[test]
fn the_candidates_are_those_that_a_whole_scan_finds() {
    let mut points = crate::dsp::random::noise(1, 2000);
    let mut changes = Changes::default();
    changes.start(points.len());
    let (mut found, mut whole) = (Vec::new(), Vec::new());
    for changed in [0..1, 64..128, 700..1011, 1990..2000, 5..6] {
        changes.next_pass(&points, 3..1995, 1.2, &mut found);
        find_candidates(&points, 3..1995, 1.2, &mut whole);
        assert_eq!(found, whole);
        points[changed.clone()]
            .iter_mut()
            .for_each(|x| *x = C32::ONE - *x);
        changes.mark(changed);
    }
}
