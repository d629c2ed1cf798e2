//! What a reduction is worth through an amplifier.

use serde_json::{Value, json};

use crate::blocks::meter::Metering;
use crate::flowgraph::Outcome;
use crate::measure::benefit::{Question, judge};

/// Judges the excerpts of the meters called `before` and `after`.
pub fn measure(outcome: &Outcome, question: &Question, amplifier: &str) -> Option<Value> {
    let excerpt = |name: &str| {
        outcome.monitor(name)?.inspect(|metering: &mut Metering| {
            Some((
                metering.detail.as_ref()?.excerpt.clone(),
                metering.spectrum()?.1,
            ))
        })?
    };
    let ((before, channel), (after, _)) = (excerpt("before")?, excerpt("after")?);
    let len = before.1.len().min(after.1.len());
    let mut benefit = json!(
        judge(question, &before.1[..len], &after.1[..len], channel)
            .filter(|_| before.0 == after.0)?
    );
    benefit["amplifier"] = json!(amplifier);
    Some(benefit)
}

pub fn sentence(benefit: &Value) -> Option<String> {
    let limits = format!(
        "Through the amplifier ({}), within an ACLR of {} dB and an EVM of {}%,",
        benefit["amplifier"].as_str()?,
        benefit["aclr_limit_db"].as_f64()?,
        benefit["evm_limit_percent"].as_f64()?
    );
    let output = |which: &str| benefit[which]["output_db"].as_f64().map(|db| -db);
    Some(match (output("plain"), output("reduced")) {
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
    })
}
