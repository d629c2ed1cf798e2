//! `drive`.

use std::path::PathBuf;
use std::sync::Mutex;

use clap::Args;
use serde_json::json;

use super::ends::Part;
use super::fit::hertz;
use super::option_groups::{ReportArgs, Signal, positive, set_given};
use super::session::deliver;
use crate::amplifier::benefit::USUAL_EVM_PERCENT;
use crate::amplifier::drive::drive_stream;
use crate::amplifier::{self, Amplifier, AmplifierOptions, DriveOptions, DriveReadings};
use crate::blocks::files::{FORMAT, IQ_SOURCE, choice, create_writer};
use crate::dsp::C32;
use crate::error::{About, Result, failed, usage};
use crate::iq::output::Output;
use crate::iq::{Reader, Stamps, Writer, check_distinct, is_file_name, is_pipe};
use crate::job::replay::{Replay, Visit};
use crate::notice::Host;
use crate::report::page::file_name;
use crate::signal::gate::GATE;
use crate::sync::lock;
use crate::units::{db, power};

/// Rounding to integers may take this much from the ACLR.
const ROUNDING_ALLOWANCE_DB: f64 = 0.5;

#[derive(Args)]
pub struct DriveArgs {
    /// The signal, in a file of any length
    input: PathBuf,
    /// Where the samples for the amplifier go; - is standard output
    #[arg(short, long, value_name = "OUT")]
    output: PathBuf,
    /// A file from `lowcrest fit`, or a curve such as model=rapp,smoothness=2,saturation-dbfs=-6
    #[arg(long, value_name = "FILE|KEY=VALUE,...")]
    amplifier: String,
    /// The least ACLR after the amplifier [default: 45, or 3 dB under the signal's own]
    #[arg(long, value_name = "DB", value_parser = positive)]
    aclr_limit: Option<f64>,
    /// The most EVM after the amplifier
    #[arg(long, value_name = "PERCENT", value_parser = positive, default_value_t = USUAL_EVM_PERCENT)]
    evm_limit: f64,
    /// The channel's width for ACLR, in Hz or as a share of the input's rate [default: the signal's and a tenth]
    #[arg(long, value_name = "HZ", value_parser = hertz)]
    bandwidth: Option<f64>,
    /// Raise the rate by this factor first; predistortion needs three to five times the bandwidth
    #[arg(long, value_name = "FACTOR", default_value_t = 1, value_parser = clap::value_parser!(u8).range(1..=16))]
    upsample: u8,
    #[command(flatten)]
    signal: Signal,
    /// The input's format, if its extension does not tell
    #[arg(long, value_name = "F", help_heading = "Input and output")]
    format: Option<String>,
    /// The output's format, if its extension does not tell
    #[arg(long, value_name = "F", help_heading = "Input and output")]
    out_format: Option<String>,
    /// The input's sample rate, if the file does not tell
    #[arg(long, value_name = "HZ", value_parser = hertz, help_heading = "Input and output")]
    rate: Option<f64>,
    #[command(flatten)]
    part: Part,
    #[command(flatten)]
    report: ReportArgs,
}

/// As a shell reads it.
fn quoted(text: &str) -> String {
    if text
        .chars()
        .all(|c| c.is_alphanumeric() || "=,./_-+:".contains(c))
    {
        return text.into();
    }
    format!("'{}'", text.replace('\'', r"'\''"))
}

/// The options with which `reduce` does the same to a stream.
fn live_options(args: &DriveArgs, readings: &DriveReadings) -> String {
    let mut words = vec![match readings.papr_db {
        Some(papr_db) => format!("--papr {papr_db:.2}"),
        None => "--method none".into(),
    }];
    words.push(format!("--peak-dbfs {:.2}", readings.peak_dbfs));
    if readings.predistort {
        words.push(format!("--predistort {}", quoted(&args.amplifier)));
        words.extend((args.upsample > 1).then(|| format!("--upsample {}", args.upsample)));
    }
    words.join(" ")
}

fn amplifier(args: &DriveArgs) -> Result<Amplifier> {
    let options =
        AmplifierOptions::read(&amplifier::options::parse(&args.amplifier).about("--amplifier")?);
    if options.backoff_db.is_some() || options.bypass {
        return Err(usage!(
            "--amplifier: `drive` chooses the back-off; say where the amplifier saturates with `saturation-dbfs`"
        ));
    }
    let read = options
        .file
        .iter()
        .map(PathBuf::from)
        .chain([args.input.clone()]);
    let reports = args.report.files().into_iter().map(PathBuf::from);
    check_distinct(read, reports.chain([args.output.clone()]))?;
    Amplifier::new(&options).about("--amplifier")
}

/// Refuses an integer format whose rounding or saturation would break the limits.
fn check_format(writer: &Writer, readings: &DriveReadings) -> Result<()> {
    if writer.saturated > 0 {
        return Err(failed!(
            "the amplifier's scale is over this format's full scale; write cf32, or fit a capture whose input is in this format"
        ));
    }
    // Rounding is white noise.
    let aclr_db =
        -db(power(-readings.output.aclr_db) + writer.error_share() * readings.channel_width);
    if aclr_db < readings.aclr_limit_db - ROUNDING_ALLOWANCE_DB {
        return Err(failed!(
            "rounding to this format would lower the ACLR to {aclr_db:.1} dB; write cs16 or cf32"
        ));
    }
    Ok(())
}

pub fn drive(args: &DriveArgs) -> Result<()> {
    if !is_file_name(&args.input) {
        return Err(usage!(
            "`drive` reads its input several times, so it needs a file; it prints the options for a live stream"
        ));
    }
    let amplifier = amplifier(args)?;
    args.report.check()?;
    let mut settings = IQ_SOURCE.defaults();
    set_given(
        &mut settings,
        &[
            (FORMAT.param, args.format.as_deref()),
            (GATE.param, args.signal.gate.as_deref()),
        ],
    )?;
    args.part.set(&mut settings)?;
    let stamps = Stamps::of([args.input.clone()]);
    let open = || Reader::open(&args.input, &choice(&settings));
    let mut reader = open()?;
    reader.verify()?;
    let mut info = reader.info.clone();
    if info.real_format.is_some() {
        return Err(usage!(
            "{}: `drive` needs IQ samples, and these are real",
            args.input.display()
        ));
    }
    info.rate_hz = args.rate.or(info.rate_hz);
    let options = DriveOptions {
        aclr_limit_db: args.aclr_limit,
        evm_limit_percent: args.evm_limit,
        bandwidth: args.bandwidth,
        rate_hz: info.rate_hz,
        upsample: args.upsample.into(),
        looped: args.signal.looped,
        gate: settings.get(&GATE),
    };
    if args.upsample > 1 {
        info.change_rate(args.upsample.into());
        info.samples = info
            .samples
            .map(|samples| samples * u64::from(args.upsample));
    }
    info.rescaled = true;
    let mut writer = create_writer(
        &args.output,
        args.out_format.as_deref(),
        &info,
        reader.other_format,
    )?;
    let notices = Mutex::new(Vec::new());
    let replay = Replay::new("the signal", |_, visit: &mut Visit<C32>| {
        let (mut reader, mut chunk) = (open()?, Vec::new());
        reader.read(&mut chunk)?;
        while !chunk.is_empty() && visit(&chunk)? {
            reader.read(&mut chunk)?;
        }
        *lock(&notices) = reader.notices;
        Ok(())
    });
    let mut readings = drive_stream(replay, &amplifier, &options, &mut |samples| {
        writer.write(samples)
    })?;
    check_format(&writer, &readings).about(args.output.display())?;
    let live = live_options(args, &readings);
    writer.record(&[format!("drive {live}")], 0.0);
    let finished = writer.finish()?;
    stamps.check()?;
    readings
        .notices
        .extend(lock(&notices).drain(..).chain(finished.notices));
    let subject = format!(
        "{} into {}, for {}",
        file_name(&args.input),
        file_name(&args.output),
        args.amplifier
    );
    let page = crate::report::drive::page(
        &readings,
        &subject,
        &live,
        amplifier.device().has_memory(),
        info.rate_hz,
    );
    let mut json = json!(readings);
    json["live_options"] = live.into();
    Host::Command.add_notices(&mut json, &readings.notices);
    let commit = || finished.outputs.into_iter().try_for_each(Output::commit);
    deliver(is_pipe(&args.output), &args.report, &page, &json, commit)
}
