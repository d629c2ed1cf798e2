//! The command line. Values stay text here: the blocks' own lists of keys check them.

use std::path::{Path, PathBuf};

use clap::{Args, Parser, Subcommand};

use super::ends::{Destination, Stream, plain_bandwidth};
use super::simulate::{Merge, Simulate};
use crate::error::{About, Result, usage};
use crate::iq::output::Output;
use crate::ofdm::layout;
use crate::report::page::Page;
use crate::report::plot::renderer;
use crate::settings::Settings;

/// Lowers the peak-to-average power ratio (PAPR) of OFDM signals, and measures what it cost.
#[derive(Parser)]
#[command(name = "lowcrest", version, max_term_width = 110)]
pub struct Cli {
    #[command(subcommand)]
    pub command: Command,
    /// Threads for heavy methods; the output is the same with any number [default: all cores]
    #[arg(long, global = true, value_name = "N", value_parser = clap::value_parser!(u16).range(1..=256))]
    pub threads: Option<u16>,
}

#[derive(Subcommand)]
pub enum Command {
    /// Lower the peaks of a recording or a pipe, leaving its receivers unchanged
    Reduce(Reduce),
    /// Measure the true PAPR, spectrum and EVM of a recording or a pipe
    Measure(Measure),
    /// Modulate a file, with low peaks
    Tx(Tx),
    /// Recover the file that `tx` sent; give it the same options
    Rx(Rx),
    /// Compare methods on the same seeded symbols
    Simulate(Simulate),
    /// Add up the shards of a simulation
    Merge(Merge),
    /// Fit an amplifier model to its measured input and output
    Fit(super::fit::FitArgs),
    /// Run a flowgraph file
    Run(Run),
    /// List the radios that SoapySDR finds
    Devices(Devices),
    /// List the reduction methods and their keys
    Methods(Listing),
    /// List the blocks that a flowgraph file may use, and their keys
    Blocks(Listing),
}

#[derive(Args)]
#[command(next_help_heading = "Layout")]
pub struct LayoutArgs {
    /// A preset for the options below: link64 or link1024
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// Carriers in a symbol, used or not: 2 to 32768. They are numbered from -N/2
    #[arg(long, value_name = "N")]
    fft: Option<String>,
    /// Cyclic prefix, in samples [default: 0]
    #[arg(long, value_name = "N")]
    cp: Option<String>,
    /// Constellation points: 2, 4, 16, 64 or 256 [default: 16]
    #[arg(long, value_name = "M")]
    qam: Option<String>,
    /// Carriers in use: a list such as -26..-1,1..26, or a count of data carriers around an empty DC [default: all]
    #[arg(long, value_name = "LIST|N", allow_hyphen_values = true)]
    carriers: Option<String>,
    /// Pilot carriers: a list, or a count to spread evenly
    #[arg(long, value_name = "LIST|N", allow_hyphen_values = true)]
    pilots: Option<String>,
    /// Reserved tones: a list, a count to choose, or `empty` for each symbol's empty carriers
    #[arg(long, value_name = "LIST|N|empty", allow_hyphen_values = true)]
    reserved: Option<String>,
    /// Raised-cosine overlap between symbols, in samples; at most the prefix [default: 0]
    #[arg(long, value_name = "W")]
    window: Option<String>,
    /// Samples for each of the symbol's own: 1 to 16 [default: 1]
    #[arg(long, value_name = "L")]
    oversample: Option<String>,
    /// Leading symbols that no method may change [default: 0]
    #[arg(long, value_name = "SYMBOLS")]
    preamble: Option<String>,
    /// How often the preamble comes again [default: never]
    #[arg(long, value_name = "SYMBOLS")]
    frame: Option<String>,
}

impl LayoutArgs {
    /// `None` if no option was given. Without `--fft` or `--profile`, the others adjust `fallback`.
    pub fn settings(&self, fallback: Option<(&str, &str)>) -> Result<Option<Settings>> {
        let given = [
            ("profile", &self.profile),
            ("fft", &self.fft),
            ("cp", &self.cp),
            ("qam", &self.qam),
            ("carriers", &self.carriers),
            ("pilots", &self.pilots),
            ("reserved", &self.reserved),
            ("window", &self.window),
            ("oversample", &self.oversample),
            ("preamble", &self.preamble),
            ("frame", &self.frame),
        ];
        let mut settings = Settings::new(layout::PARAMS);
        if let (None, None, Some((key, value))) = (&self.profile, &self.fft, fallback) {
            settings.set(key, value)?;
        }
        for (key, value) in given {
            value
                .iter()
                .try_for_each(|value| settings.set(key, value))
                .about(format!("--{key}"))?;
        }
        Ok(Some(settings).filter(|settings| settings.given().next().is_some()))
    }
}

/// What `tx` and `rx` must agree on.
#[derive(Args)]
pub struct Waveform {
    /// NAME[:key=value,...]; see `lowcrest methods`. Give it twice to follow a constellation method with tone reservation [default: none]
    #[arg(long, value_name = "M")]
    pub method: Vec<String>,
    /// Raise the rate by this factor through a root-raised-cosine filter
    #[arg(long, value_name = "FACTOR")]
    pub rrc: Option<String>,
    /// That filter's roll-off [default: 0.12]
    #[arg(long, value_name = "R", requires = "rrc")]
    pub roll_off: Option<String>,
    /// Use frames, which `rx` can find over a real channel; their header tells it --qam and --method
    #[arg(long)]
    pub framed: bool,
    /// Mean power before reduction, in dB under full scale
    #[arg(
        long,
        value_name = "B",
        default_value = "15",
        allow_negative_numbers = true
    )]
    pub backoff_db: f64,
    #[command(flatten)]
    pub layout: LayoutArgs,
}

#[derive(Args)]
#[command(next_help_heading = "Report")]
pub struct Report {
    /// Print one JSON object in place of the table
    #[arg(long)]
    pub json: bool,
    /// Write a self-contained page with plots
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Write the plots as a picture
    #[arg(long, value_name = "FILE.png|svg")]
    plot: Option<PathBuf>,
}

impl Report {
    pub fn files(&self) -> Vec<&Path> {
        self.report
            .iter()
            .chain(&self.plot)
            .map(PathBuf::as_path)
            .collect()
    }

    /// Refuses, before a long run, a file that could not be written after it.
    pub fn check(&self) -> Result<()> {
        self.plot
            .iter()
            .try_for_each(|path| renderer(path).map(drop))?;
        self.files()
            .into_iter()
            .filter(|path| !path.exists() || path.is_dir())
            .try_for_each(|path| Output::create(path).map(drop))
    }

    /// The files asked for, ready to commit.
    pub fn stage(&self, page: &Page) -> Result<Vec<Output>> {
        let html = self
            .report
            .iter()
            .map(|path| Output::holding(path, page.html()?.as_bytes()));
        let picture = |path: &PathBuf| match page.charts[..] {
            [] => Err(usage!("--plot: this run measures nothing to plot")),
            _ => Output::holding(path, &renderer(path)?(&page.charts)?),
        };
        html.chain(self.plot.iter().map(picture)).collect()
    }
}

#[derive(Args)]
#[command(next_help_heading = "Report")]
pub struct Session {
    /// Say how much more power this amplifier gives after reduction, such as model=rapp,smoothness=2; see `lowcrest fit` [default with --report: model=rapp,smoothness=3]
    #[arg(long, value_name = "KEY=VALUE,...")]
    pub amplifier: Option<String>,
    /// The least ACLR after that amplifier [default: 45, or 3 dB under the signal's own]
    #[arg(long, value_name = "DB", value_parser = positive)]
    pub aclr_limit: Option<f64>,
    /// The most EVM after that amplifier [default: 8]
    #[arg(long, value_name = "PERCENT", value_parser = positive)]
    pub evm_limit: Option<f64>,
    /// Serve a page to watch and tune the stream, on a port of loopback or on HOST:PORT [default: 127.0.0.1:1337]
    #[arg(long, value_name = "ADDRESS", num_args = 0..=1, default_missing_value = "1337", help_heading = "Web UI")]
    pub ui: Option<String>,
    /// The token that it asks for [default: none on loopback, and elsewhere a random one]
    #[arg(long, value_name = "TOKEN", requires = "ui", help_heading = "Web UI")]
    pub ui_token: Option<String>,
    #[command(flatten)]
    pub report: Report,
}

#[derive(Args)]
#[command(mut_arg("radio_bandwidth", plain_bandwidth))]
pub struct Tx {
    /// Any file; - is standard input
    pub payload: String,
    #[command(flatten)]
    pub waveform: Waveform,
    #[command(flatten)]
    pub destination: Destination,
    #[command(flatten)]
    pub stream: Stream,
    #[command(flatten)]
    pub session: Session,
}

#[derive(Args)]
#[command(mut_arg("radio_bandwidth", plain_bandwidth))]
pub struct Rx {
    /// The samples; - is standard input
    #[arg(required_unless_present = "device", conflicts_with = "device")]
    pub input: Option<String>,
    /// Where the payload goes; - is standard output
    #[arg(short, long, value_name = "PAYLOAD")]
    pub output: String,
    /// Write the payload even if frames were lost, with zeros in their place; the exit status is still 1
    #[arg(long, requires = "framed")]
    pub partial: bool,
    #[command(flatten)]
    pub waveform: Waveform,
    #[command(flatten)]
    pub stream: Stream,
    #[command(flatten)]
    pub session: Session,
}

#[derive(Args)]
pub struct Reduce {
    /// The samples; - is standard input
    pub input: String,
    /// The true PAPR to reach, on any waveform [default: 7]
    #[arg(long, value_name = "DB")]
    pub papr: Option<String>,
    /// The most EVM to allow; it wins over --papr
    #[arg(long, value_name = "PERCENT")]
    pub max_evm: Option<String>,
    /// The width in which to keep the error, in Hz or as a share of the rate [default: found from the spectrum]
    #[arg(long, value_name = "HZ")]
    pub bandwidth: Option<String>,
    /// NAME[:key=value,...]; see `lowcrest methods` [default: peak-cancel, or tr with --reserved]
    #[arg(long, value_name = "M")]
    pub method: Vec<String>,
    #[command(flatten)]
    pub destination: Destination,
    #[command(flatten)]
    pub stream: Stream,
    #[command(flatten)]
    pub layout: LayoutArgs,
    #[command(flatten)]
    pub session: Session,
}

#[derive(Args)]
pub struct Measure {
    /// The samples; - is standard input
    #[arg(required_unless_present = "device", conflicts_with = "device")]
    pub input: Option<String>,
    /// Measure EVM against this recording; with a layout, on data and pilots apart
    #[arg(long, value_name = "REF")]
    pub reference: Option<String>,
    /// The channel's width for ACLR, in Hz or as a share of the rate [default: the signal's and a tenth]
    #[arg(long, value_name = "HZ")]
    pub bandwidth: Option<String>,
    #[command(flatten)]
    pub stream: Stream,
    #[command(flatten)]
    pub layout: LayoutArgs,
    #[command(flatten)]
    pub session: Session,
}

#[derive(Args)]
#[command(mut_arg("radio_bandwidth", plain_bandwidth))]
pub struct Run {
    /// A TOML file; see docs/flowgraphs.md
    pub flowgraph: PathBuf,
    /// Change a key of a block, or of the layout
    #[arg(long, value_name = "BLOCK.KEY=VALUE")]
    pub set: Vec<String>,
    #[command(flatten)]
    pub stream: Stream,
    #[command(flatten)]
    pub session: Session,
}

#[derive(Args)]
pub struct Devices {
    /// List only those that match, such as driver=hackrf
    #[arg(default_value = "", hide_default_value = true)]
    pub filter: String,
    #[command(flatten)]
    pub listing: Listing,
}

#[derive(Args)]
pub struct Listing {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}

fn positive(text: &str) -> std::result::Result<f64, &'static str> {
    text.trim_end_matches('%')
        .parse()
        .ok()
        .filter(|value| (0.001..=200.0).contains(value))
        .ok_or("it must be a number from 0.001 to 200")
}
