//! Which of a block's notices still hold. One that counts faults holds only while its count grows.

use std::collections::BTreeMap;
use std::time::Instant;

use super::recent::SPAN;
use crate::notice::Notice;

/// For each code, the count and when that last changed.
#[derive(Default)]
pub struct Counts(BTreeMap<&'static str, (f64, Instant)>);

impl Counts {
    /// A fault is over once the output has carried a signal without it for a while, up to the time of its `last_signal`.
    pub fn holding(
        &mut self,
        mut notices: Vec<Notice>,
        last_signal: Option<Instant>,
    ) -> Vec<Notice> {
        let has_saturated = notices.iter().any(|notice| notice.code == "saturated");
        notices.retain(|notice| {
            let Some(&count) = notice
                .figures
                .get("count")
                .or(notice.figures.get("samples"))
            else {
                // That error includes all the saturation that there ever was.
                return !(has_saturated && notice.code == "rounded");
            };
            let last = self.0.entry(notice.code).or_insert((count, Instant::now()));
            if last.0 != count {
                *last = (count, Instant::now());
            }
            last_signal.is_none_or(|signal| signal < last.1 + SPAN)
        });
        notices
    }
}
