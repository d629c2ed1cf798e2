//! The options for a stream's two ends: files, radios and pacing.

use clap::Args;

use super::option_groups::{Session, set_given};
use crate::blocks::files;
use crate::error::{About, Result, usage};
use crate::flowgraph::Graph;
use crate::iq::is_file_name;
use crate::radio::tuning::{ANTENNA, BANDWIDTH, CHANNEL, DEVICE, FREQUENCY, GAIN, PARAMS, RATE};
use crate::settings::Settings;

#[derive(Args)]
#[command(next_help_heading = "Input and output")]
pub struct Stream {
    /// The samples' format, if the extension does not tell: cf32, cs16, cs8, cu8, wav, sigmf, npy, npz, mat, wv, iq-tar, sdriq, csv, cs16be, cf32be, sc16q11, or the real s16 or f32
    #[arg(long, value_name = "F")]
    pub format: Option<String>,
    /// The sample rate, such as 20e6, 20M or "20 MHz". With --ui and no radio, it paces the stream
    #[arg(long, value_name = "HZ")]
    pub rate: Option<String>,
    /// Start the input again at its end
    #[arg(long)]
    pub repeat: bool,
    /// End after this much signal; needs a rate
    #[arg(long, value_name = "SECONDS")]
    pub duration: Option<String>,
    #[command(flatten)]
    pub radio: Radio,
}

/// Which signal is wanted from a file that holds several.
#[derive(Args)]
#[command(next_help_heading = "Input and output")]
pub struct Part {
    /// The array or column that holds the signal, or two as I,Q, in a .mat or .npz file or a table [default: the only one that can]
    #[arg(long, value_name = "NAME")]
    pub variable: Option<String>,
    /// How many channels an interleaved raw file or an array holds
    #[arg(long, value_name = "N")]
    pub channels: Option<String>,
    /// Take only this channel of the file, from 0 [default: `reduce` and `measure` take each]
    #[arg(long, value_name = "K")]
    pub file_channel: Option<String>,
    /// The sides of a stereo WAV file that hold real audio; off means I and Q [default: I and Q, unless the sides are the same or one is silent]
    #[arg(long, value_name = "left|right|both|off")]
    pub audio: Option<String>,
}

impl Part {
    /// Gives these options to a block that reads a file.
    pub fn set(&self, settings: &mut Settings) -> Result<()> {
        let given = [
            ("--variable", files::VARIABLE.param, &self.variable),
            ("--channels", files::CHANNELS.param, &self.channels),
            ("--file-channel", files::CHANNEL.param, &self.file_channel),
            ("--audio", files::AUDIO.param, &self.audio),
        ];
        for (option, param, value) in given {
            let Some(value) = value else { continue };
            if !settings.has(&files::VARIABLE.param) {
                return Err(usage!("{option} is for a file; a radio takes --channel"));
            }
            settings.set(param.key, value).about(option)?;
        }
        Ok(())
    }
}

#[derive(Args)]
#[command(next_help_heading = "Input and output")]
pub struct Destination {
    /// Where the samples go; - is standard output
    #[arg(short, long, value_name = "OUT", required_unless_present_any = ["device", "ui"], conflicts_with = "device")]
    pub output: Option<String>,
    /// The output's format, if its extension does not tell
    #[arg(long, value_name = "F", requires = "output")]
    pub out_format: Option<String>,
}

#[derive(Args)]
#[command(next_help_heading = "Radio")]
pub struct Radio {
    /// A SoapySDR device in place of the file of samples, such as "driver=hackrf"; see `lowcrest devices`
    #[arg(long, value_name = "ARGS", requires = "freq")]
    pub device: Option<String>,
    /// The centre frequency
    #[arg(long, value_name = "HZ", requires = "device")]
    freq: Option<String>,
    /// The overall gain [default: a transmitter's lowest, a receiver's own]
    #[arg(
        long,
        value_name = "DB",
        requires = "device",
        allow_negative_numbers = true
    )]
    gain: Option<String>,
    /// The antenna
    #[arg(long, value_name = "NAME", requires = "device")]
    antenna: Option<String>,
    /// The width of the radio's analogue filter
    #[arg(long, value_name = "HZ", requires = "device")]
    radio_bandwidth: Option<String>,
    /// The channel [default: 0]
    #[arg(long, value_name = "N", requires = "device")]
    channel: Option<String>,
}

/// For a command with no other bandwidth, the plain name means the radio's.
pub fn plain_bandwidth(option: clap::Arg) -> clap::Arg {
    option.visible_alias("bandwidth")
}

impl Stream {
    /// Whether the stream is to be slowed to its rate, for someone who watches it.
    pub fn is_paced(&self, session: &Session) -> bool {
        session.ui.is_some() && self.rate.is_some() && self.radio.device.is_none()
    }

    pub fn refuse_endless_file(&self, graph: &Graph) -> Result<()> {
        if self.repeat
            && self.duration.is_none()
            && graph.outputs_to().any(|path| is_file_name(&path))
        {
            return Err(usage!(
                "--repeat would fill the disk: give --duration too, or write to a pipe"
            ));
        }
        Ok(())
    }

    /// The radio's settings, if there is a radio.
    pub fn radio(&self) -> Result<Option<Settings>> {
        let radio = &self.radio;
        let mut settings = Settings::new(PARAMS);
        let given = [
            (DEVICE.param, radio.device.as_deref()),
            (FREQUENCY.param, radio.freq.as_deref()),
            (RATE.param, self.rate.as_deref()),
            (GAIN.param, radio.gain.as_deref()),
            (ANTENNA.param, radio.antenna.as_deref()),
            (BANDWIDTH.param, radio.radio_bandwidth.as_deref()),
            (CHANNEL.param, radio.channel.as_deref()),
        ];
        set_given(&mut settings, &given)?;
        if let Some((param, _)) = settings
            .given()
            .find(|given| given.0.key != RATE.param.key && radio.device.is_none())
        {
            return Err(usage!(
                "`{}` is a radio's setting, and needs --device in place of the file",
                param.key
            ));
        }
        Ok(radio.device.is_some().then_some(settings))
    }
}
