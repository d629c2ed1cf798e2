//! Decibels and frequencies.

use crate::error::{Result, usage};

/// A power ratio in decibels.
pub fn db(power: f64) -> f64 {
    10.0 * power.log10()
}

/// The ratio of amplitudes of `db` decibels.
pub fn amplitude(db: f64) -> f32 {
    power(db).sqrt() as f32
}

/// The power ratio of `db` decibels.
pub fn power(db: f64) -> f64 {
    10f64.powf(db / 10.0)
}

/// Reads `20e6`, `20M`, `20 MHz` or `20 MS/s`.
pub fn parse_hz(text: &str) -> Option<f64> {
    let lower = text.trim().to_lowercase();
    let bare = ["hz", "s/s", "sps"]
        .iter()
        .find_map(|unit| lower.strip_suffix(unit))
        .unwrap_or(&lower)
        .trim_end();
    let scaled = [('k', 3), ('m', 6), ('g', 9)]
        .iter()
        .find_map(|&(prefix, exponent)| {
            // Through text, so that 2.4G is exactly 2.4e9.
            Some(format!(
                "{}e{exponent}",
                bare.strip_suffix(prefix)?.trim_end()
            ))
        });
    scaled
        .as_deref()
        .unwrap_or(bare)
        .parse()
        .ok()
        .filter(|hz: &f64| hz.is_finite())
}

/// Refuses a sample rate that no signal can have.
pub fn check_rate(rate_hz: Option<f64>) -> Result<()> {
    match rate_hz {
        Some(rate) if !(rate > 0.0 && rate.is_finite()) => Err(usage!(
            "the sample rate must be a positive number, not {rate}"
        )),
        _ => Ok(()),
    }
}

/// To this many significant figures.
pub fn rounded(value: f64, figures: usize) -> f64 {
    format!("{value:.*e}", figures - 1).parse().unwrap_or(value)
}

/// Writes a frequency or rate with an SI prefix.
pub fn si(value: f64, unit: &str) -> String {
    let (scale, prefix) = [(1e9, "G"), (1e6, "M"), (1e3, "k")]
        .into_iter()
        .find(|step| value.abs() >= step.0)
        .unwrap_or((1.0, ""));
    format!("{} {prefix}{unit}", (value / scale * 1e6).round() / 1e6)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn frequencies_are_read_as_people_write_them() {
        for text in [
            "20e6",
            "20M",
            "20 MHz",
            "20000k",
            "0.02GHz",
            " 20 MS/s ",
            "20msps",
            "20000000 Hz",
        ] {
            assert_eq!(parse_hz(text), Some(20e6), "{text}");
        }
        for text in ["", "M", "fast", "inf", "nan", "20 MB"] {
            assert_eq!(parse_hz(text), None, "{text}");
        }
    }
}
