//! `simulate` and `merge`.

use std::io::{BufReader, Read};
use std::path::{Path, PathBuf};

use clap::Args;

use super::option_groups::{LayoutArgs, ReportArgs, methods};
use super::terminal::{print, progress_bar};
use super::{ending, unused};
use crate::error::{About, Result, failed, usage};
use crate::iq::output::Output;
use crate::iq::{check_distinct, open_input};
use crate::ofdm::layout::options::{FFT, PROFILE};
use crate::report::simulation;
use crate::simulate::{Part, Plan, Results};

const LONGEST_SHARD: u64 = 1 << 28;
const MOST_POINTS: usize = 100;

#[derive(Args)]
pub struct Simulate {
    /// NAME[:key=value,...], once for each method to compare; see `lowcrest methods`
    #[arg(long, value_name = "M", required = true)]
    method: Vec<String>,
    /// Symbols for each method
    #[arg(long, value_name = "N", default_value = "100000", value_parser = count)]
    symbols: u64,
    /// The seed of the symbols and the noise
    #[arg(long, value_name = "S", default_value = "1")]
    seed: u64,
    /// Add an amplifier, such as smoothness=3,backoff-db=6 or amp.json,backoff-db=6; see `lowcrest blocks`
    #[arg(long, value_name = "KEY=VALUE,...")]
    amplifier: Option<String>,
    /// Add noise and count bit errors, at these Eb/N0 in dB: a list, or FIRST:STEP:LAST
    #[arg(long, value_name = "LIST", allow_hyphen_values = true)]
    ebn0: Option<String>,
    /// Count those errors on the framed link, through this channel, such as echoes=3:-8,carrier-offset=0.4,clock-ppm=40
    #[arg(
        long,
        value_name = "KEY=VALUE,...",
        requires = "ebn0",
        conflicts_with = "nominal_gain"
    )]
    channel: Option<String>,
    /// Count those errors on the framed link, after a code of this rate has corrected them
    #[arg(long, value_name = "1/2|2/3|3/4", requires = "channel")]
    fec: Option<String>,
    /// Let the receiver not make up for the amplifier's compression
    #[arg(long, requires_all = ["amplifier", "ebn0"])]
    nominal_gain: bool,
    /// Run only part I of N, from 1, and print its sums for `lowcrest merge`
    #[arg(long, value_name = "I/N", value_parser = shard, conflicts_with_all = ["csv", "plot", "report"])]
    shard: Option<(u64, u64)>,
    #[command(flatten)]
    layout: LayoutArgs,
    #[command(flatten)]
    presentation: Presentation,
}

#[derive(Args)]
pub struct Merge {
    /// What each `simulate --shard` printed
    #[arg(required = true)]
    shards: Vec<PathBuf>,
    #[command(flatten)]
    presentation: Presentation,
}

#[derive(Args)]
#[command(next_help_heading = "Report")]
struct Presentation {
    /// The share of symbols at which to quote the gain; it takes 10/P symbols [default: 1e-3, or as the symbols allow]
    #[arg(long, value_name = "P")]
    probability: Option<f64>,
    /// Print CSV in place of the table
    #[arg(long, conflicts_with = "json")]
    csv: bool,
    #[command(flatten)]
    report: ReportArgs,
}

fn count(text: &str) -> std::result::Result<u64, &'static str> {
    let number = text
        .parse::<f64>()
        .ok()
        .filter(|number| number.fract() == 0.0 && (1.0..=1e12).contains(number));
    number
        .map(|number| number as u64)
        .ok_or("it must be a whole number from 1 to 1e12")
}

fn shard(text: &str) -> std::result::Result<(u64, u64), &'static str> {
    let shard = text
        .split_once('/')
        .and_then(|(index, count)| Some((index.parse().ok()?, count.parse().ok()?)));
    shard
        .filter(|&(index, count)| (1..=count).contains(&index) && count <= 1_000_000)
        .ok_or("it must be I/N, with I from 1 to N, and N at most a million")
}

fn levels(text: &str) -> Option<Vec<f64>> {
    let number = |word: &str| {
        word.trim()
            .parse::<f64>()
            .ok()
            .filter(|db| db.abs() <= 200.0)
    };
    let levels: Vec<f64> = match text.split(':').map(number).collect::<Vec<_>>()[..] {
        [Some(first), Some(step), Some(last)] if step > 0.0 => (0..=MOST_POINTS)
            .map(|i| ((first + step * i as f64) * 1e6).round() / 1e6)
            .take_while(|&db| db <= last)
            .collect(),
        _ => text.split(',').map(number).collect::<Option<_>>()?,
    };
    (1..=MOST_POINTS).contains(&levels.len()).then_some(levels)
}

impl Presentation {
    fn show(&self, results: &Results) -> Result<()> {
        let page = simulation::page(results);
        let pictures = self.report.stage(&page)?;
        ending::commit(|| pictures.into_iter().try_for_each(Output::commit))?;
        print(&match (self.report.json, self.csv) {
            (true, _) => format!("{:#}\n", serde_json::json!(results)),
            (_, true) => simulation::csv(results),
            _ => page.text(),
        })
    }
}

pub fn simulate(args: &Simulate) -> Result<()> {
    let mut methods: Vec<String> = methods(&args.method, "none")?
        .iter()
        .map(ToString::to_string)
        .collect();
    if !methods.iter().any(|method| method == "none") {
        methods.insert(0, "none".into());
    }
    let ebn0 = |text| {
        levels(text).ok_or_else(|| {
            usage!("--ebn0 takes up to {MOST_POINTS} levels in dB, as 10,12,14 or as 10:2:14")
        })
    };
    let plan = Plan {
        layout: args
            .layout
            .settings(Some(if args.channel.is_some() {
                (PROFILE.param, "link64")
            } else {
                (FFT.param, "64")
            }))?
            .map_or(String::new(), |settings| settings.to_string()),
        methods,
        symbols: args.symbols,
        seed: args.seed,
        amplifier: args.amplifier.clone(),
        channel: args.channel.clone(),
        fec: args.fec.clone(),
        ebn0_db: args.ebn0.as_deref().map_or(Ok(Vec::new()), ebn0)?,
        nominal_gain: args.nominal_gain,
    };
    plan.probability(args.presentation.probability)?;
    args.presentation.report.check()?;
    if args.channel.is_none() {
        unused::of_single_symbols(&args.layout)
            .iter()
            .for_each(super::watch::tell);
    }
    let shard = args.shard.unwrap_or((1, 1));
    let bar = progress_bar(Some(plan.symbols * plan.methods.len() as u64 / shard.1));
    let part = plan.run(shard, |symbols| bar.inc(symbols))?;
    drop(bar);
    match args.shard {
        Some(_) => {
            print(&(serde_json::to_string(&part).map_err(|error| failed!("{error}"))? + "\n"))
        }
        None => args
            .presentation
            .show(&Part::merge(vec![part], args.presentation.probability)?),
    }
}

pub fn merge(args: &Merge) -> Result<()> {
    let report = &args.presentation.report;
    check_distinct(
        args.shards.iter().cloned(),
        report.files().into_iter().map(PathBuf::from),
    )?;
    // One file may hold several shards, as when GNU parallel collects what its jobs print.
    let read = |path: &Path| -> Result<Vec<Part>> {
        let parts = serde_json::Deserializer::from_reader(BufReader::new(
            open_input(path)?.0.take(LONGEST_SHARD),
        ))
        .into_iter();
        parts
            .collect::<serde_json::Result<_>>()
            .map_err(|error| failed!("it is not what `simulate --shard` prints: {error}"))
            .about(path.display())
    };
    let parts = args
        .shards
        .iter()
        .map(|path| read(path))
        .collect::<Result<Vec<_>>>()?;
    args.presentation.show(&Part::merge(
        parts.into_iter().flatten().collect(),
        args.presentation.probability,
    )?)
}
