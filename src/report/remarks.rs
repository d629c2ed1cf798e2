//! The sentences that follow the table.

use super::summary::{AFTER, Change, Summary};
use super::verdict::Verdict;
use crate::blocks::host::readings::{LinkQuality, Readings};
use crate::measure::EvmReadings;
use crate::radio::Counts;
use crate::reduce::BlindReadings;

/// A PAPR this far over the target has missed it.
const MISS_DB: f64 = 0.3;

fn change(
    Change {
        peak_gain_db,
        added_power_db,
    }: Change,
) -> String {
    let way = if peak_gain_db < -0.005 {
        "rose"
    } else {
        "fell"
    };
    format!(
        "The highest peak {way} by {:.2} dB, and the mean power changed by {added_power_db:+.2} dB.",
        peak_gain_db.abs()
    )
}

fn cost(reducer: &BlindReadings, reached_db: Option<f64>) -> String {
    let evm = reducer.evm_percent;
    let target = reducer.threshold_db;
    if reducer.bypass {
        format!("The reducer is bypassed, and the EVM is {evm:.2}%.")
    } else if let Some(limit) = reducer.max_evm_percent.filter(|_| reducer.evm_limited) {
        format!(
            "The EVM is {evm:.2}%. Its limit of {limit}% won over the target of {target} dB, which was not reached."
        )
    } else if evm == 0.0 {
        format!("No peak was over the target of {target} dB, so the signal is unchanged.")
    } else if reached_db.is_some_and(|reached| reached > target + MISS_DB) {
        format!("That cost an EVM of {evm:.2}%, and the target of {target} dB was not reached.")
    } else {
        format!("That cost an EVM of {evm:.2}%.")
    }
}

fn comparison(evm: &EvmReadings) -> String {
    let part = |percent: Option<f64>, name: &str| {
        percent.map_or(String::new(), |percent| {
            format!(", {percent:.3}% on {name}")
        })
    };
    format!(
        "Over {} samples the EVM is {:.3}%{}{}, at a delay of {:.2} samples, a gain of {:.2} dB and a phase of {:.1}°.",
        evm.compared_samples,
        evm.evm_percent,
        part(evm.evm_data_percent, "data"),
        part(evm.evm_pilot_percent, "pilots"),
        evm.delay_samples,
        evm.gain_db,
        evm.phase_deg,
    )
}

fn aclr_coverage(summary: &Summary) -> Option<String> {
    let coverages = summary
        .readings()
        .filter_map(|meter| meter.measurement()?.spectrum.as_ref()?.aclr_coverage);
    let least = coverages.fold(1.0, f64::min);
    (least < 0.99).then(|| {
        format!(
            "The sample rate shows only {:.0}% of the adjacent channel, so the ACLR flatters.",
            100.0 * least
        )
    })
}

fn link_quality(quality: &LinkQuality) -> String {
    format!(
        "SNR {:.1} dB on a carrier, EVM {:.2}%, carrier offset {:+.3} spacings, clock offset {:+.1} ppm.",
        quality.snr_db, quality.evm_percent, quality.carrier_offset, quality.clock_offset_ppm
    )
}

pub fn remarks(summary: &Summary) -> Vec<String> {
    let mut remarks = Vec::from_iter(summary.change().map(change));
    let reached_db = summary.measurement(AFTER).map(|after| after.papr_db);
    for readings in summary.readings() {
        match readings {
            Readings::Blind(reducer) if reducer.evm_percent.is_finite() => {
                remarks.push(cost(reducer, reached_db))
            }
            Readings::Evm { evm, .. } => remarks.push(comparison(evm)),
            _ => {}
        }
    }
    remarks.extend(aclr_coverage(summary));
    remarks.extend(summary.verdict.as_ref().map(Verdict::sentence));
    for readings in summary.readings() {
        if let Readings::Radio(radio) = readings
            && let Counts::Transmit {
                samples,
                underflows,
                ..
            } = radio.counts
        {
            remarks.push(format!(
                "Sent {samples} samples with {underflows} underflow(s), on {}.",
                radio.tuning
            ));
        }
    }
    for link in summary.links() {
        remarks.push(format!(
            "Frames: {} good, {} lost.",
            link.good_frames, link.lost_frames
        ));
        remarks.extend(link.quality.as_ref().map(link_quality));
    }
    for readings in summary.readings().filter(|_| summary.keeps_files()) {
        if let Readings::ByteFile { bytes } = readings {
            remarks.push(format!("Wrote {bytes} bytes."));
        }
    }
    remarks
}
