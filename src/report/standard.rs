//! The sentences on a standard's frames.

use crate::job::report::{AFTER, METER, Report};
use crate::measure::Measurement;
use crate::standards::{StandardReadings, Tones};

/// A peak within this of a preamble's is taken to be that one.
const SAME_PEAK_DB: f64 = 0.05;

fn frames(found: &StandardReadings) -> String {
    let mut sentence = format!(
        "{} frame(s) with {} symbols were followed",
        found.frames, found.symbols
    );
    if found.changed_symbols > 0 {
        sentence += &format!(", and {} of those changed", found.changed_symbols);
    }
    sentence += &format!(
        ". Passed as they came: {} samples of P1",
        found.preamble_samples
    );
    if found.other_frames > 0 {
        sentence += &format!(
            ", {} of {} future extension frame(s)",
            found.other_frame_samples, found.other_frames
        );
    }
    sentence + &format!(", and {} that could not be placed.", found.unplaced_samples)
}

fn tones(found: &StandardReadings) -> Option<String> {
    let count = found.mode.as_ref()?.tones;
    let state = match found.tones? {
        Tones::Empty => "are reserved, and came empty",
        Tones::Filled => "came filled",
        Tones::NotReserved => "are not reserved",
    };
    let is_used = found.changed_symbols > 0 || found.tones == Some(Tones::Filled);
    let highest = found.highest_tone_db.filter(|_| is_used);
    let highest = highest.map_or(String::new(), |db| {
        format!(" The strongest is {db:.2} dB over a data cell.")
    });
    Some(format!("The {count} tones of a symbol {state}.{highest}"))
}

fn rare_peak(meter: &Measurement) -> Option<String> {
    Some(format!(
        "One sample in a million is over {:.2} dB.",
        meter.ccdf_per_sample.get(5)?.papr_db
    ))
}

fn preamble(found: &StandardReadings, meter: &Measurement) -> Option<String> {
    let is_highest = found.preamble_peak_dbfs? > meter.peak_dbfs - SAME_PEAK_DB;
    is_highest.then(|| "The highest peak is P1's, which must not change.".into())
}

pub fn remarks(summary: &Report) -> Vec<String> {
    let meter = summary.measurement(AFTER).or(summary.measurement(METER));
    let mut remarks = Vec::new();
    for found in summary.standards() {
        if let Some(mode) = &found.mode_text {
            remarks.push(match found.mode_changes {
                0 => format!("The mode is {mode}."),
                changes => format!("The mode changed {changes} time(s). The last is {mode}."),
            });
        }
        remarks.push(frames(found));
        remarks.extend(tones(found));
        remarks.extend(found.mer_db.map(|mer_db| {
            format!("Cancelling what the tones leave cost a MER of {mer_db:.1} dB, which is an EVM of {:.2}%.", found.evm_percent)
        }));
        remarks.extend(meter.and_then(rare_peak));
        remarks.extend(meter.and_then(|meter| preamble(found, meter)));
    }
    remarks
}
