//! Makes the signal that gets the most wanted power from an amplifier, within limits on ACLR and EVM.

mod loudest;
mod search;
mod types;

use loudest::Loudest;
use search::{Excerpt, Setting};
pub use types::{DriveOptions, DriveReadings, DriveRow, Driven};

use super::assess::{Assessor, Bench, Limits, Quality, Rules};
use super::benefit::{USUAL_ACLR_DB, default_aclr_limit_db};
use super::device::Device;
use super::predistorter::{PredistortOptions, Predistorter, UPSAMPLE};
use super::stage::Amplifier;
use super::transfer::{Shape, Transfer};
use crate::dsp::{C32, append};
use crate::error::{Result, failed, usage};
use crate::job::{facts::Facts, options::Job, plan::Plan, replay::Replay, steps::Step};
use crate::level::options::LevelOptions;
use crate::measure::doubts::ONLY_ZEROS;
use crate::measure::peaks::PeakMeter;
use crate::notice::{Notice, notice, warnings};
use crate::reduce::ReduceOptions;
use crate::settings::Settings;
use crate::signal::description::Observer;
use crate::signal::gate::Gate;
use crate::signal::occupancy::share_of_rate;
use crate::signal::spectrum::Band;
use crate::stage::Stage;
use crate::units::{check_rate, db};

const FEWEST_SAMPLES: u64 = 256;
/// Meters differ by about this much on one signal, so the search stays this far inside the limit.
const ACLR_GUARD_DB: f64 = 0.05;
/// How often the search is repeated with tighter limits, when the whole signal does worse than its excerpt.
const ROUNDS: usize = 6;

/// Reduces, scales and predistorts a signal so that `amplifier` puts out the most wanted power within both limits.
///
/// Limits that cannot be met are an error. So is a signal at a rate, or in a band, for which the model does not hold.
pub fn drive(samples: &[C32], amplifier: &Amplifier, options: &DriveOptions) -> Result<Driven> {
    let mut output = Vec::new();
    let readings = drive_stream(Replay::of_slice(samples), amplifier, options, &mut |part| {
        append(&mut output, part);
        Ok(())
    })?;
    Ok(Driven {
        samples: output,
        readings,
    })
}

/// What one reading of the signal tells.
struct Survey {
    excerpt: Excerpt,
    is_whole: bool,
    mean_power: f64,
    channel: Band,
    carriers: Vec<Band>,
}

fn survey(source: &Replay, device: &Device, options: &DriveOptions) -> Result<Survey> {
    let mut observer = Observer::new(options.gate);
    let mut loudest = Loudest::default();
    source.play(|part| {
        loudest.push(part);
        // A short loop is repeated, so that its spectrum is that of the signal that is played.
        let repeats = if options.looped {
            (1usize << 16).div_ceil(part.len().max(1))
        } else {
            1
        };
        observer.period = options.looped.then_some(part.len() as u64);
        (0..repeats).for_each(|_| observer.push(part));
    })?;
    if loudest.samples < FEWEST_SAMPLES && !(options.looped && loudest.samples > 0) {
        return Err(failed!(
            "the signal has {} samples, and at least {FEWEST_SAMPLES} are needed, unless it is a loop",
            loudest.samples
        ));
    }
    let (description, spectrum) = observer
        .describe()
        .zip(observer.welch.spectrum())
        .ok_or_else(|| failed!("the signal: {ONLY_ZEROS}"))?;
    device.check_band(description.occupancy.span, options.upsample)?;
    let width = share_of_rate(options.bandwidth, options.rate_hz)?
        .map(|width| width / options.upsample as f64);
    let is_whole = loudest.is_whole();
    let excerpt = loudest.finish();
    let excerpt_power = Gate::of(&excerpt, options.gate, description.occupancy.width())
        .map_or(description.on.mean_power, |on| on.mean_power);
    let reducing = ReduceOptions {
        looped: options.looped && is_whole,
        gate: options.gate,
        ..ReduceOptions::default()
    };
    Ok(Survey {
        excerpt: Excerpt::new(excerpt, excerpt_power, reducing),
        is_whole,
        mean_power: description.on.mean_power,
        channel: description.occupancy.channel(&spectrum, width),
        carriers: description.occupancy.carriers(),
    })
}

fn check(options: &DriveOptions, device: &Device) -> Result<()> {
    Settings::new(&[UPSAMPLE.param]).put(&UPSAMPLE, &options.upsample)?;
    check_rate(options.rate_hz)?;
    let mut limits = options
        .aclr_limit_db
        .into_iter()
        .chain([options.evm_limit_percent]);
    if !limits.all(|limit| (0.001..=200.0).contains(&limit)) {
        return Err(usage!(
            "the limits on ACLR and EVM must be from 0.001 to 200"
        ));
    }
    device.check_rate(options.rate_hz.map(|rate| rate * options.upsample as f64))
}

/// Tells when the signal's own ACLR has lowered the default limit.
fn lowered_limit(options: &DriveOptions, limits: Limits, own_aclr_db: f64) -> Option<Notice> {
    (options.aclr_limit_db.is_none() && limits.aclr_db < USUAL_ACLR_DB).then(|| {
        notice!(
            "limit-lowered",
            "the signal's own ACLR is only {own_aclr_db:.1} dB, so the limit was lowered to {} dB",
            limits.aclr_db
        )
        .figure("own_aclr_db", own_aclr_db)
        .advise("filter the signal, or give <aclr-limit>")
        .miss()
    })
}

/// The aim for the next search, after the whole signal has broken a limit that its excerpt kept. It counts from what the
/// excerpt reached, which may have been well inside the last aim.
fn tightened(mut aim: Limits, limits: Limits, excerpt: Quality, whole: Quality) -> Limits {
    if whole.aclr_db < limits.aclr_db {
        aim.aclr_db = excerpt.aclr_db + limits.aclr_db + 2.0 * ACLR_GUARD_DB - whole.aclr_db;
    }
    if whole.evm_percent > limits.evm_percent {
        aim.evm_percent = excerpt.evm_percent * 0.997 * limits.evm_percent / whole.evm_percent;
    }
    aim
}

/// The four ways: plain, reduced, predistorted, and both.
struct Ways([Option<Setting>; 4]);

impl Ways {
    fn search(excerpt: &Excerpt, benches: &[Bench; 2]) -> Result<Self> {
        let search = |bench: &Bench| -> Result<_> {
            let unreduced = excerpt.unreduced(bench);
            Ok((unreduced, excerpt.best(bench, unreduced)?))
        };
        let (without, with) = rayon::join(|| search(&benches[0]), || search(&benches[1]));
        let (plain, reduced) = without?;
        let (predistorted, both) = with?;
        Ok(Self([plain, reduced, predistorted, both]))
    }

    /// The best setting, and whether it is one with predistortion.
    fn best(&self) -> Option<(Setting, bool)> {
        let [_, reduced, _, both] = self.0;
        let candidates = reduced
            .map(|setting| (setting, false))
            .into_iter()
            .chain(both.map(|setting| (setting, true)));
        // The predistorter also equalises, which is worth a hair of power.
        let merit = |(setting, predistorts): &(Setting, bool)| {
            setting.quality.gain_db + 0.05 * f64::from(*predistorts)
        };
        candidates.max_by(|a, b| merit(a).total_cmp(&merit(b)))
    }
}

fn benches<'a>(device: &'a Device, survey: &'a Survey, limits: Limits) -> [Bench<'a>; 2] {
    let ways = [
        (device.limiter(), Rules::plain(device)),
        (device.predistorter(), Rules::predistorted(device)),
    ];
    ways.map(|(before, rules)| Bench {
        device,
        before,
        rules,
        channel: survey.channel,
        carriers: &survey.carriers,
        limits,
    })
}

/// The error for limits that no drive meets, with the best that each figure gets by itself.
fn unmet(
    excerpt: &Excerpt,
    benches: &[Bench; 2],
    limits: Limits,
    own_aclr_db: f64,
) -> crate::Error {
    let signal = &excerpt.reference;
    let mut aclr_db = f64::NEG_INFINITY;
    let mut evm_percent = f64::INFINITY;
    for bench in benches {
        for step in 2..=8 {
            let gain_db = excerpt.saturating_gain_db(bench) - 5.0 * f64::from(step);
            let quality = bench.trial(signal, signal, gain_db);
            aclr_db = aclr_db.max(quality.aclr_db);
            evm_percent = evm_percent.min(quality.evm_percent);
        }
    }
    let model_percent = 100.0 * benches[0].device.model_error().sqrt();
    let cause = match model_percent > 0.7 * limits.evm_percent {
        _ if !benches[0].carriers.is_empty() => {
            "; the EVM is that of its worst carrier, so raise the weaker ones, or the limit".into()
        }
        true => format!(
            "; the model's own error counts as {model_percent:.1}%, so a cleaner capture may help"
        ),
        false => String::new(),
    };
    failed!(
        "no drive meets an ACLR of {} dB and an EVM of {}%: down to 40 dB under saturation, the best are {aclr_db:.1} dB and {evm_percent:.2}%, and the signal's own ACLR is {own_aclr_db:.1} dB{cause}",
        limits.aclr_db,
        limits.evm_percent
    )
}

fn doubts(device: &Device, channel: Band, predistorts: bool) -> Vec<Notice> {
    let mut notices = Vec::new();
    if device.is_held_by_full_scale() && !device.has_memory() {
        notices.push(
            notice!(
                "held-by-full-scale",
                "full scale holds the drive back: a predistorter goes up to 6 dB over saturation"
            )
            .advise("raise the gain before the amplifier until `saturation-dbfs` is -6 or lower"),
        );
    }
    if channel.centre().abs() + 1.5 * channel.width() > 0.505 {
        notices.push(notice!(
            "aclr-flatters",
            "the sample rate shows only a part of the adjacent channel, so the ACLR flatters"
        ));
    }
    if !predistorts {
        notices.push(notice!(
            "not-predistorted",
            "predistortion wins nothing within these limits, so the output is not predistorted{}",
            if device.has_memory() {
                "; its EVM holds only after the receiver's equaliser"
            } else {
                ""
            }
        ));
    }
    notices
}

/// Takes the next samples of the input, of the scaled signal, and of the drive.
type Watch<'a> = dyn FnMut(&[C32], &[C32], &[C32]) -> Result<()> + 'a;

/// Takes the whole signal through one setting.
fn render(
    source: &Replay,
    bench: &Bench,
    setting: Setting,
    options: &DriveOptions,
    watch: &mut Watch,
) -> Result<()> {
    let DriveOptions { looped, gate, .. } = *options;
    let job = Job {
        ceiling_dbfs: setting.ceiling_dbfs,
        looped,
        gate,
        ..Job::default()
    };
    let mut steps = job.steps()?;
    steps.retain(|(_, step)| step.is_blind() && setting.ceiling_dbfs.is_some());
    let level = LevelOptions {
        backoff_db: -setting.gain_db,
        ..LevelOptions::default()
    };
    steps.push(("level".into(), Step::Level(level)));
    let mut facts = Facts {
        is_rehearsal: true,
        ..Facts::of_job(&job)
    };
    facts.set_origin(source.clone());
    let mut plan = Plan::new(&job, steps, &mut facts)?;
    let last = PredistortOptions {
        looped,
        ..PredistortOptions::default()
    };
    let mut last = Predistorter::applying(bench.before.clone(), bench.device, &last);

    source.play_while(|input| {
        let (mut scaled, mut drive) = (Vec::new(), Vec::new());
        plan.process(input, &mut scaled)?;
        last.process(&scaled, &mut drive)?;
        watch(input, &scaled, &drive).map(|()| true)
    })?;
    let scaled = plan.process_all(&[])?;
    watch(&[], &scaled, &last.process_all(&scaled)?)
}

/// As [`drive`], for a signal that need not fit in memory. The output goes to `sink`, once it is sure.
pub(crate) fn drive_stream(
    replay: Replay,
    amplifier: &Amplifier,
    options: &DriveOptions,
    sink: &mut dyn FnMut(&[C32]) -> Result<()>,
) -> Result<DriveReadings> {
    let device = &amplifier.device;
    check(options, device)?;
    let raising = PredistortOptions {
        upsample: options.upsample,
        looped: options.looped,
        ..PredistortOptions::default()
    };
    let straight = Transfer::new(Shape::Straight, f32::INFINITY);
    let own = device.clone();
    // A loop comes out of this whole.
    let source =
        replay.through(move || Ok(Predistorter::applying(straight.clone(), &own, &raising)));
    let survey = survey(&source, device, options)?;
    let (excerpt, channel) = (&survey.excerpt, survey.channel);
    let own_aclr_db = Assessor::of([&excerpt.reference; 3].map(Vec::as_slice))
        .quality(channel, &[], Rules::default())
        .aclr_db;
    if own_aclr_db.is_nan() {
        return Err(usage!(
            "the sample rate shows no adjacent channel; raise it with --upsample, or give a narrower --bandwidth"
        ));
    }
    let limits = Limits {
        aclr_db: options
            .aclr_limit_db
            .unwrap_or(default_aclr_limit_db(own_aclr_db)),
        evm_percent: options.evm_limit_percent,
    };
    let mut aim = Limits {
        aclr_db: limits.aclr_db + ACLR_GUARD_DB,
        ..limits
    };
    for _ in 0..ROUNDS {
        let benches = benches(device, &survey, aim);
        let ways = Ways::search(excerpt, &benches)?;
        let (setting, predistorts) = ways
            .best()
            .ok_or_else(|| unmet(excerpt, &benches, limits, own_aclr_db))?;
        let bench = &benches[usize::from(predistorts)];
        let mut quality = setting.quality;
        if !survey.is_whole {
            let (mut assessor, mut amplifier) = (Assessor::new(usize::MAX), device.transfer());
            render(&source, bench, setting, options, &mut |input, _, drive| {
                let mut output = Vec::new();
                amplifier.push(drive, &mut output);
                assessor.push([input, drive, &output]);
                Ok(())
            })?;
            quality = bench.judge(&assessor, bench.rules);
        }
        if !quality.meets(limits) {
            aim = tightened(aim, limits, setting.quality, quality);
            continue;
        }
        let mut meter = PeakMeter::new(None, options.gate, options.looped);
        render(&source, bench, setting, options, &mut |_, scaled, drive| {
            meter.push(scaled);
            sink(drive)
        })?;
        meter.finish();
        let peak_dbfs = db(meter.peak_power());
        let mut notices = Vec::from_iter(lowered_limit(options, limits, own_aclr_db));
        notices.extend(doubts(device, channel, predistorts));
        let row = |quality: Quality| DriveRow {
            output_db: quality.gain_db + db(survey.mean_power / device.saturation_power()),
            more_power_db: ways.0[0].map(|plain| quality.gain_db - plain.quality.gain_db),
            aclr_db: quality.aclr_db,
            evm_percent: quality.evm_percent,
        };
        let [plain, reduced, predistorted, both] =
            ways.0.map(|way| way.map(|setting| row(setting.quality)));
        return Ok(DriveReadings {
            aclr_limit_db: limits.aclr_db,
            evm_limit_percent: limits.evm_percent,
            channel_width: channel.width(),
            plain,
            reduced,
            predistorted,
            both,
            output: row(quality),
            papr_db: setting
                .ceiling_dbfs
                .and(meter.on())
                .map(|on| peak_dbfs - db(on.mean_power)),
            peak_dbfs,
            predistort: predistorts,
            warnings: warnings(&notices),
            notices,
            spectra: [
                excerpt.spectrum(&benches[0], None, setting.gain_db),
                excerpt.spectrum(bench, setting.ceiling_dbfs, setting.gain_db),
            ]
            .map(Result::unwrap_or_default),
        });
    }
    Err(failed!(
        "the limits hold on the loudest part of the signal, but not on all of it; drive its parts apart"
    ))
}

#[test]
fn a_setting_that_failed_on_the_whole_signal_is_outside_the_next_aim() {
    let limits = Limits {
        aclr_db: 45.0,
        evm_percent: 8.0,
    };
    let quality = |aclr_db, evm_percent| Quality {
        aclr_db,
        evm_percent,
        gain_db: 0.0,
    };
    let excerpt = quality(47.0, 7.0);
    for whole in [quality(44.99, 7.0), quality(47.0, 8.001)] {
        assert!(!excerpt.meets(tightened(limits, limits, excerpt, whole)));
    }
}
