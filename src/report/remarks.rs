//! The sentences that follow the table.

use crate::job::report::{AFTER, BEFORE, Change, OUTPUT, Part, Report};

use crate::job::readings::{LinkQuality, Readings};
use crate::measure::EvmReadings;
use crate::radio::Counts;
use crate::reduce::BlindReadings;

/// Only this many of the last live changes get a sentence.
const LISTED_CHANGES: usize = 10;

fn change(change: Change) -> String {
    let way = if change.peak_gain_db < -0.005 {
        "rose"
    } else {
        "fell"
    };
    format!(
        "The highest peak {way} by {:.2} dB, and the mean power changed by {:+.2} dB.",
        change.peak_gain_db.abs(),
        change.added_power_db
    )
}

fn cost(reducer: &BlindReadings) -> String {
    let evm = format!(
        "{:.2}%, and {:.2}% in the worst stretch",
        reducer.evm_percent, reducer.evm_worst_percent
    );
    let target = match reducer.ceiling_dbfs {
        Some(_) if reducer.ceiling_fixed => "ceiling".into(),
        _ => format!("target of {} dB", reducer.threshold_db),
    };
    if reducer.bypass {
        format!(
            "The reducer is bypassed, and the EVM is {:.2}%.",
            reducer.evm_percent
        )
    } else if let Some(limit) = reducer.max_evm_percent.filter(|_| reducer.evm_limited) {
        format!(
            "The EVM is {evm}. Its limit of {limit}% won over the {target}, which was not reached."
        )
    } else if reducer.evm_percent == 0.0 && reducer.ceiling_dbfs.is_none() {
        "The signal is unchanged.".into()
    } else if reducer.evm_percent == 0.0 {
        format!("No peak was over the {target}, so the signal is unchanged.")
    } else {
        format!("That cost an EVM of {evm}.")
    }
}

/// One sentence for each row of reducers.
fn costs(summary: &Report) -> Vec<String> {
    let mut sentences = Vec::new();
    let mut limited = false;
    for reducer in summary.blind_reducers() {
        let Some(total) = reducer.end_to_end else {
            limited = reducer.evm_limited;
            sentences.push(cost(reducer));
            continue;
        };
        limited |= reducer.evm_limited;
        let limit = if limited {
            " The limit on it won over the target, which was not reached."
        } else {
            ""
        };
        sentences.pop();
        sentences.push(format!(
            "End to end, the EVM is {:.2}%, and {:.2}% in the worst stretch.{limit}",
            total.evm_percent, total.evm_worst_percent
        ));
    }
    sentences
}

/// What the lower peak is worth, once the output has been scaled to a given peak.
fn power_won(summary: &Report) -> Option<String> {
    let [before, after, output] = [BEFORE, AFTER, OUTPUT].map(|name| summary.measurement(name));
    let (before, after, output) = (before?, after?, output?);
    if output.bursts > Some(1) {
        return Some(format!(
            "Each burst has a gain of its own, and the highest true peak is at {:.2} dBFS.",
            output.peak_dbfs
        ));
    }
    let gain_db = output.mean_dbfs - after.mean_dbfs;
    let mut sentence = format!(
        "A gain of {gain_db:+.2} dB put the true peak at {:.2} dBFS. The mean power is then {:.2} dBFS, which is {:.2} dB more than without reduction.",
        output.peak_dbfs,
        output.mean_dbfs,
        before.papr_db - output.papr_db
    );
    let added_db = after.mean_dbfs - before.mean_dbfs;
    if added_db >= 0.005 {
        sentence +=
            &format!(" Of that, {added_db:.2} dB was added by the method, and carries no data.");
    }
    // Only a waveform without frames has a mapper, and its receiver cannot find the level.
    if let (Some(_), Some(Readings::Level(level))) =
        (summary.named("mapper"), summary.named("level"))
    {
        sentence += &format!(" Give `rx` --backoff-db {:.2}.", -level.gain_db - gain_db);
    }
    Some(sentence)
}

fn comparison(evm: &EvmReadings) -> String {
    let part = |percent: Option<f64>, name: &str| {
        percent.map_or(String::new(), |percent| {
            format!(", {percent:.3}% on {name}")
        })
    };
    let frequency = match evm.frequency_offset_hz {
        Some(hz) => format!("{hz:+.3} Hz"),
        None => format!("{:+.3e} of the rate", evm.frequency_offset),
    };
    let offsets = if evm.frequency_offset == 0.0 && evm.clock_offset_ppm == 0.0 {
        String::new()
    } else {
        format!(
            " A frequency offset of {frequency} and a clock offset of {:+.3} ppm were taken out.",
            evm.clock_offset_ppm
        )
    };
    format!(
        "Over {} samples the EVM is {:.3}% ({:.3}% in the worst stretch){}{}, at a delay of {:.2} samples, a gain of {:.2} dB and a phase of {:.1}°.{offsets}",
        evm.compared_samples,
        evm.evm_percent,
        evm.evm_worst_percent,
        part(evm.evm_data_percent, "data"),
        part(evm.evm_pilot_percent, "pilots"),
        evm.delay_samples,
        evm.gain_db,
        evm.phase_deg,
    )
}

fn aclr_coverage(summary: &Report) -> Option<String> {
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

fn transmission(part: &Part, summary: &Report) -> Option<String> {
    let Readings::Radio(radio) = &part.readings else {
        return None;
    };
    let Counts::Transmit {
        samples,
        underflows,
        ..
    } = radio.counts
    else {
        return None;
    };
    let last_change = summary
        .live_changes
        .iter()
        .rfind(|change| change.block == part.name);
    let span = last_change.map_or(String::new(), |change| {
        format!("the last {} of them ", samples.saturating_sub(change.items))
    });
    let tuning = &radio.tuning;
    Some(match underflows {
        Some(underflows) => {
            format!("Sent {samples} samples with {underflows} underflow(s), {span}on {tuning}.")
        }
        None => format!(
            "Sent {samples} samples, {span}on {tuning}. The driver does not report underflows."
        ),
    })
}

pub fn remarks(summary: &Report) -> Vec<String> {
    let mut remarks = super::standard::remarks(summary);
    remarks.extend(summary.change().map(change));
    remarks.extend(costs(summary));
    let total_error = summary
        .readings()
        .filter_map(|meter| meter.measurement()?.total_error);
    remarks.extend(total_error.map(|total| format!("With saturation and rounding, the EVM of what left is {:.2}%, and {:.2}% in the worst stretch.", total.evm_percent, total.evm_worst_percent)));
    remarks.extend(power_won(summary));
    for readings in summary.readings() {
        if let Readings::Evm { evm, .. } = readings {
            remarks.push(comparison(evm));
        }
        if let Readings::Predistorter(predistorter) = readings
            && !predistorter.bypass
        {
            remarks.push(format!("Before the predistorter, the table is of the signal that the amplifier should give, which can have peaks of {:.2} dBFS. It was then predistorted: {} samples were clipped, and the highest that went out is at {:.2} dBFS.", predistorter.reach_dbfs, predistorter.limited_samples, predistorter.sample_peak_dbfs.unwrap_or(f64::NEG_INFINITY)));
        }
    }
    remarks.extend(aclr_coverage(summary));
    remarks.extend(summary.benefit.as_ref().map(super::verdict::sentence));
    let changes = &summary.live_changes;
    remarks.extend(
        changes[changes.len().saturating_sub(LISTED_CHANGES)..]
            .iter()
            .map(|change| {
                format!(
                    "After {} items, `{}.{}` became {}.",
                    change.items, change.block, change.key, change.value
                )
            }),
    );
    remarks.extend(
        summary
            .parts
            .iter()
            .filter_map(|part| transmission(part, summary)),
    );
    for link in summary.links() {
        let messages = link
            .messages
            .map_or(String::new(), |count| format!(", in {count} message(s)"));
        remarks.push(format!(
            "Frames: {} good, {} lost{messages}.",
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
