//! The span of every reading on the page: the last seconds of an unbroken signal.

use std::collections::VecDeque;
use std::time::{Duration, Instant};

pub const SPAN: Duration = Duration::from_secs(3);
/// After a longer pause, a signal is a new burst.
const PAUSE: Duration = Duration::from_millis(400);

/// Items, each with the times at which it began and ended. The last stays however old it is.
pub struct Recent<T>(VecDeque<([Instant; 2], T)>);

impl<T> Default for Recent<T> {
    fn default() -> Self {
        Self(VecDeque::new())
    }
}

impl<T> Recent<T> {
    pub fn push(&mut self, times: [Instant; 2], item: T) {
        if self.ended().is_some_and(|ended| times[0] > ended + PAUSE) {
            self.0.clear();
        }
        self.0.retain(|(old, _)| old[1] + SPAN > times[1]);
        self.0.push_back((times, item));
    }

    /// From the oldest on.
    pub fn iter(&self) -> impl DoubleEndedIterator<Item = &T> + Clone {
        self.0.iter().map(|(_, item)| item)
    }

    pub fn ended(&self) -> Option<Instant> {
        Some(self.0.back()?.0[1])
    }
}
