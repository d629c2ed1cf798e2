//! `fit`.

use std::path::{Path, PathBuf};

use clap::Args;

use super::option_groups::ReportArgs;
use super::session::deliver;
use crate::amplifier::fit::MOST_SAMPLES;
use crate::amplifier::{self, Capture, FitOptions};
use crate::dsp::C32;
use crate::error::{About, Error, Result, usage};
use crate::iq::output::Output;
use crate::iq::{Choice, Reader, check_distinct, is_pipe};
use crate::notice::{Host, Notice};
use crate::units::{parse_hz, si};

#[derive(Args)]
pub struct FitArgs {
    /// What went into the amplifier and what came out, at one rate; more pairs may follow. The first 262144 samples of each are used
    #[arg(required = true, num_args = 2.., value_names = ["SENT", "HEARD"])]
    captures: Vec<PathBuf>,
    /// Save the amplifier, for --amplifier and --predistort
    #[arg(short, long, value_name = "FILE.json")]
    output: Option<PathBuf>,
    /// Also judge the model on this capture, which it is not fitted to
    #[arg(long, num_args = 2, value_names = ["SENT", "HEARD"], action = clap::ArgAction::Set)]
    test: Vec<PathBuf>,
    /// The format of all, if their extensions do not tell
    #[arg(long, value_name = "F")]
    format: Option<String>,
    /// The array, or the two arrays or columns I,Q, that hold what was sent
    #[arg(long, value_name = "NAME")]
    variable: Option<String>,
    /// The same for what was heard
    #[arg(long, value_name = "NAME")]
    heard_variable: Option<String>,
    /// How many channels each file holds, if it does not tell
    #[arg(long, value_name = "N", value_parser = clap::value_parser!(u16).range(1..))]
    channels: Option<u16>,
    /// The channel, from 0, that holds what was sent
    #[arg(long, value_name = "K")]
    file_channel: Option<usize>,
    /// The same for what was heard
    #[arg(long, value_name = "K")]
    heard_channel: Option<usize>,
    /// The sample rate, if the files do not tell
    #[arg(long, value_name = "HZ", value_parser = hertz)]
    rate: Option<f64>,
    /// The channel's width for ACLR, in Hz or as a share of the rate [default: the signal's and a tenth]
    #[arg(long, value_name = "HZ", value_parser = hertz)]
    bandwidth: Option<f64>,
    #[command(flatten)]
    report: ReportArgs,
}

pub fn hertz(text: &str) -> std::result::Result<f64, &'static str> {
    parse_hz(text)
        .filter(|hz| *hz > 0.0)
        .ok_or("it must be a positive number, such as 20e6 or 20M")
}

/// Reads the files, and gathers what they say of themselves.
struct Inputs<'a> {
    args: &'a FitArgs,
    rate_hz: Option<f64>,
    notices: Vec<Notice>,
}

impl Inputs<'_> {
    fn start_of(&mut self, path: &Path, choice: &Choice) -> Result<Vec<C32>> {
        let mut reader = Reader::open(path, choice)?;
        reader.verify()?;
        let mut samples = Vec::new();
        let mut chunk = vec![C32::ZERO];
        while samples.len() < MOST_SAMPLES && !chunk.is_empty() {
            reader.read(&mut chunk)?;
            samples.extend(&chunk);
        }
        if let Some(rate) = reader.info.rate_hz.filter(|_| self.args.rate.is_none()) {
            let first = *self.rate_hz.get_or_insert(rate);
            if (rate / first - 1.0).abs() > 1e-3 {
                return Err(usage!(
                    "{}: its rate is {}, and an earlier file's is {}; resample it",
                    path.display(),
                    si(rate, "S/s"),
                    si(first, "S/s")
                ));
            }
        }
        self.notices.append(&mut reader.notices);
        Ok(samples)
    }

    /// What was sent and what was heard take turns in `paths`.
    fn all(&mut self, paths: &[PathBuf]) -> Result<Vec<Vec<C32>>> {
        let args = self.args;
        let both = Choice {
            format: args.format.clone(),
            channels: args.channels.map(usize::from),
            ..Choice::default()
        };
        let choice = |variable: &Option<String>, channel| Choice {
            variable: variable.clone(),
            channel,
            ..both.clone()
        };
        let sent = choice(&args.variable, args.file_channel);
        let heard = choice(&args.heard_variable, args.heard_channel);
        let mut signals = Vec::new();
        for pair in paths.chunks_exact(2) {
            signals.push(self.start_of(&pair[0], &sent)?);
            let earlier = self.notices.len();
            signals.push(self.start_of(&pair[1], &heard).map_err(|mut error| {
                let (Error::Usage(text) | Error::Failed(text)) = &mut error;
                name_heard_options(text);
                error
            })?);
            for notice in &mut self.notices[earlier..] {
                name_heard_options(&mut notice.message);
            }
        }
        Ok(signals)
    }
}

/// Makes a reader's advice name the options that choose what was heard.
fn name_heard_options(text: &mut String) {
    *text = text
        .replace("--variable", "--heard-variable")
        .replace("--file-channel", "--heard-channel");
}

fn in_pairs(signals: &[Vec<C32>]) -> Vec<Capture<'_>> {
    signals
        .chunks_exact(2)
        .map(|pair| Capture::new(&pair[0], &pair[1]))
        .collect()
}

pub fn fit(args: &FitArgs) -> Result<()> {
    if !args.captures.len().is_multiple_of(2) || args.captures.len() > 32 {
        return Err(usage!(
            "give 1 to 16 pairs of files: what was sent, then what was heard"
        ));
    }
    let reports = args.report.files().into_iter().map(PathBuf::from);
    check_distinct(
        args.captures.iter().chain(&args.test).cloned(),
        reports.chain(args.output.clone()),
    )?;
    args.report.check()?;
    let mut inputs = Inputs {
        args,
        rate_hz: args.rate,
        notices: Vec::new(),
    };
    let signals = inputs.all(&args.captures)?;
    let tests = inputs.all(&args.test)?;
    let options = FitOptions {
        rate_hz: inputs.rate_hz,
        bandwidth: args.bandwidth,
    };
    let mut fit = amplifier::fit(&in_pairs(&signals), &options)?;
    for capture in in_pairs(&tests) {
        fit.test(capture).about("--test")?;
    }
    fit.readings.notices.append(&mut inputs.notices);
    let page = crate::report::fit::page(
        &fit,
        &args.captures,
        options.rate_hz,
        args.output.as_deref(),
    );
    let save = || match &args.output {
        Some(path) => Output::holding(path, fit.amplifier().to_json().as_bytes())?.commit(),
        None => Ok(()),
    };
    let piped = args.output.as_deref().is_some_and(is_pipe);
    let mut json = fit.readings();
    Host::Command.add_notices(&mut json, &page.notices);
    deliver(piped, &args.report, &page, &json, save)
}
