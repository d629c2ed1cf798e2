//! The groups of options that several commands share.

use std::path::{Path, PathBuf};

use clap::Args;

use crate::error::{About, Result, usage};
use crate::iq::output::Output;
use crate::notice::{Notice, notice};
use crate::ofdm::layout::PARAMS;
use crate::ofdm::layout::options::{
    CARRIERS, CP, FFT, FRAME, OVERSAMPLE, PILOTS, PREAMBLE, PROFILE, QAM, RESERVED, WINDOW,
};
use crate::plot::renderer;
use crate::reduce::Method;
use crate::report::page::Page;
use crate::settings::{Param, Settings};
use crate::signal::gate::bursts::{BURST_IDLE, BURSTS};

/// Sets each key whose option was given. The option has the key's name.
pub fn set_given(settings: &mut Settings, options: &[(Param, Option<&str>)]) -> Result<()> {
    for (param, value) in options {
        if let Some(value) = value {
            settings
                .set(param.key, value)
                .about(format!("--{}", param.key))?;
        }
    }
    Ok(())
}

pub fn methods(texts: &[String], default: &str) -> Result<Vec<Method>> {
    let texts = texts
        .iter()
        .map(String::as_str)
        .chain(texts.is_empty().then_some(default));
    texts
        .map(|text| text.parse::<Method>().about("--method"))
        .collect()
}

#[derive(Args)]
#[command(next_help_heading = "Layout")]
pub struct LayoutArgs {
    /// A preset for the options below: link64, link1024, or wifi for 802.11a and g. Without it or --fft, `tx` and `rx` use link64
    #[arg(long, value_name = "NAME")]
    profile: Option<String>,
    /// Carriers in a symbol, used or not: 2 to 32768. They are numbered from -N/2
    #[arg(long, value_name = "N")]
    fft: Option<String>,
    /// Cyclic prefix, in samples [default: the profile's, or 0]
    #[arg(long, value_name = "N")]
    cp: Option<String>,
    /// Constellation points: 2, 4, 16, 64 or 256 [default: 16]
    #[arg(long, value_name = "M")]
    qam: Option<String>,
    /// Carriers in use: a list such as -26..-1,1..26, or a count of data carriers around an empty DC [default: the profile's, or all]
    #[arg(long, value_name = "LIST|N", allow_hyphen_values = true)]
    carriers: Option<String>,
    /// Pilot carriers: a list, or a count to spread evenly
    #[arg(long, value_name = "LIST|N", allow_hyphen_values = true)]
    pilots: Option<String>,
    /// Reserved tones: a list, a count to choose, or `empty` for each symbol's empty carriers
    #[arg(long, value_name = "LIST|N|empty", allow_hyphen_values = true)]
    reserved: Option<String>,
    /// Raised-cosine overlap between symbols, in samples; at most the prefix [default: the profile's, or 0]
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
    fn options(&self) -> [(Param, Option<&str>); 11] {
        [
            (PROFILE.param, self.profile.as_deref()),
            (FFT.param, self.fft.as_deref()),
            (CP.param, self.cp.as_deref()),
            (QAM.param, self.qam.as_deref()),
            (CARRIERS.param, self.carriers.as_deref()),
            (PILOTS.param, self.pilots.as_deref()),
            (RESERVED.param, self.reserved.as_deref()),
            (WINDOW.param, self.window.as_deref()),
            (OVERSAMPLE.param, self.oversample.as_deref()),
            (PREAMBLE.param, self.preamble.as_deref()),
            (FRAME.param, self.frame.as_deref()),
        ]
    }

    /// A warning for each of these options that was given, though it has no effect for this reason.
    pub fn unused(&self, params: &[Param], reason: &str) -> Vec<Notice> {
        let given = self.options().into_iter().filter(|(param, value)| {
            value.is_some() && params.iter().any(|unused| unused.key == param.key)
        });
        given
            .map(|(param, _)| notice!("no-effect", "--{} has no effect: {reason}", param.key))
            .collect()
    }

    /// `None` if no option was given. Without `--fft` or `--profile`, the others adjust `fallback`.
    pub fn settings(&self, fallback: Option<(Param, &str)>) -> Result<Option<Settings>> {
        let mut settings = Settings::new(PARAMS);
        if self.profile.is_none()
            && self.fft.is_none()
            && let Some((param, value)) = fallback
        {
            settings.set(param.key, value)?;
        }
        set_given(&mut settings, &self.options())?;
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
    /// Correct errors, with a code of this rate; `rx` needs no telling
    #[arg(long, value_name = "1/2|2/3|3/4", requires = "framed")]
    pub fec: Option<String>,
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
    #[command(flatten)]
    pub bursts: Bursts,
}

#[derive(Args)]
#[command(next_help_heading = "Bursts")]
#[group(skip)]
pub struct Bursts {
    /// Treat each burst by itself, and let it leave whole. One ends at a silence, or when the input is idle. To `tx` and `rx`, each is a message
    #[arg(long)]
    pub bursts: bool,
    /// How long the input must be idle to end a burst [default: 0.1]
    #[arg(long, value_name = "SECONDS", requires = "bursts")]
    pub burst_idle: Option<String>,
}

impl Bursts {
    pub fn options(&self) -> [(Param, Option<&str>); 2] {
        [
            (BURSTS.param, self.bursts.then_some("true")),
            (BURST_IDLE.param, self.burst_idle.as_deref()),
        ]
    }
}

/// What the user knows of the signal.
#[derive(Args)]
#[command(next_help_heading = "Signal")]
pub struct Signal {
    /// The input is one period of a signal that repeats, as a signal generator plays it
    #[arg(long = "loop")]
    pub looped: bool,
    /// Whether silence is left out of the mean power: auto or off [default: auto]
    #[arg(long, value_name = "auto|off")]
    pub gate: Option<String>,
}

#[derive(Args)]
#[command(next_help_heading = "Report")]
pub struct ReportArgs {
    /// Print one JSON object in place of the table
    #[arg(long)]
    pub json: bool,
    /// Exit with status 3 if a target or a limit was missed
    #[arg(long)]
    pub strict: bool,
    /// Write a self-contained page with plots
    #[arg(long, value_name = "FILE.html")]
    pub report: Option<PathBuf>,
    /// Write the plots as a picture
    #[arg(long, value_name = "FILE.png|svg")]
    plot: Option<PathBuf>,
}

impl ReportArgs {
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
    /// Say how much more power this amplifier gives after reduction, such as amp.json or model=rapp,smoothness=2; see `lowcrest fit` [default with --report: model=rapp,smoothness=3]
    #[arg(long, value_name = "FILE|KEY=VALUE,...")]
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
    pub report: ReportArgs,
}

pub fn positive(text: &str) -> std::result::Result<f64, &'static str> {
    text.trim_end_matches('%')
        .parse()
        .ok()
        .filter(|value| (0.001..=200.0).contains(value))
        .ok_or("it must be a number from 0.001 to 200")
}
