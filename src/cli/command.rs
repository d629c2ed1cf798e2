//! The command line. Values stay text here: the blocks' own lists of keys check them.

use std::path::PathBuf;

use clap::{Args, Parser, Subcommand};

use super::drive::DriveArgs;
use super::ends::{Destination, Part, Stream, plain_bandwidth};
use super::fit::FitArgs;
use super::job_flags::{JobFlags, PREDISTORT_HELP};
use super::option_groups::{Bursts, LayoutArgs, Session, Signal, Waveform};
use super::simulate::{Merge, Simulate};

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
    /// Learn an amplifier from its measured input and output
    Fit(FitArgs),
    /// Make the signal that gets the most clean power from an amplifier
    Drive(DriveArgs),
    /// Run a flowgraph file
    Run(Run),
    /// List the radios that SoapySDR finds
    Devices(Devices),
    /// List the reduction methods and their keys
    Methods(Listing),
    /// List the blocks that a flowgraph file may use, and their keys
    Blocks(Blocks),
}

#[derive(Args)]
#[command(mut_arg("radio_bandwidth", plain_bandwidth))]
pub struct Tx {
    /// Any file; - is standard input
    pub payload: String,
    /// Scale the output so that its true peak is here, in place of --backoff-db
    #[arg(
        long,
        value_name = "DB",
        allow_negative_numbers = true,
        conflicts_with = "backoff_db"
    )]
    pub peak_dbfs: Option<String>,
    #[arg(long, value_name = "FILE|KEY=VALUE,...", help = PREDISTORT_HELP)]
    pub predistort: Option<String>,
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
    pub part: Part,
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
    #[command(flatten)]
    pub job: JobFlags,
    #[command(flatten)]
    pub bursts: Bursts,
    #[command(flatten)]
    pub signal: Signal,
    #[command(flatten)]
    pub part: Part,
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
    /// Follow the signal's own frames, and tell its mode and its reserved tones: dvb-t2
    #[arg(long, value_name = "NAME")]
    pub standard: Option<String>,
    /// Measure EVM against this recording; with a layout, on data and pilots apart
    #[arg(long, value_name = "REF")]
    pub reference: Option<String>,
    /// The array that holds the reference [default: as --variable]
    #[arg(long, value_name = "NAME", requires = "reference")]
    pub reference_variable: Option<String>,
    /// The channel's width for ACLR, in Hz or as a share of the rate [default: the signal's and a tenth]
    #[arg(long, value_name = "HZ")]
    pub bandwidth: Option<String>,
    #[command(flatten)]
    pub signal: Signal,
    #[command(flatten)]
    pub part: Part,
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
    /// Find what is wrong with the file, without running it, writing anything or opening a radio
    #[arg(long)]
    pub check: bool,
    #[command(flatten)]
    pub bursts: Bursts,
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
pub struct Blocks {
    /// List only this type, or `layout`
    pub name: Option<String>,
    #[command(flatten)]
    pub listing: Listing,
}

#[derive(Args)]
pub struct Listing {
    /// Print JSON
    #[arg(long)]
    pub json: bool,
}
