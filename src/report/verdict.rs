//! What a reduction is worth through an amplifier.

use crate::amplifier::benefit::{Benefit, Drive, Question, judge};
use crate::blocks::Monitor;
use crate::job::control::View;

/// Judges the excerpts of two meters, if they are of the same stretch.
pub fn benefit(before: &Monitor, after: &Monitor, question: &Question) -> Option<Benefit> {
    let excerpt = |view: View| match view {
        View::Meter(meter) => Some((meter.detail.as_ref()?.excerpt.clone(), meter.spectrum()?.1)),
        _ => None,
    };
    let ((start, before), channel) = before.view(excerpt)?;
    let ((after_start, after), _) = after.view(excerpt)?;
    let len = (start == after_start).then(|| before.len().min(after.len()))?;
    judge(question, &before[..len], &after[..len], channel)
}

pub fn sentence(benefit: &Benefit) -> String {
    let limits = format!(
        "Through the amplifier ({}), within an ACLR of {} dB and an EVM of {}%,",
        benefit.amplifier, benefit.aclr_limit_db, benefit.evm_limit_percent
    );
    let backoff_db = |drive: &Option<Drive>| drive.as_ref().map(|drive| -drive.output_db);
    match (backoff_db(&benefit.plain), backoff_db(&benefit.reduced)) {
        (Some(plain), Some(reduced)) if plain - reduced >= 0.05 => {
            format!(
                "{limits} this gives {:.2} dB more mean power than plain back-off: {reduced:.2} dB under saturation, against {plain:.2} dB.",
                plain - reduced
            )
        }
        (Some(plain), Some(reduced)) => format!(
            "{limits} this gives no more power than plain back-off: {reduced:.2} dB under saturation, against {plain:.2} dB."
        ),
        (Some(_), None) => format!(
            "{limits} this gives no more power than plain back-off: the reduced signal breaks those limits by itself."
        ),
        (None, _) => format!(
            "{limits} there is no answer: the unreduced signal breaks those limits at any back-off."
        ),
    }
}
