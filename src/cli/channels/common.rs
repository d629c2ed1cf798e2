//! Gives all channels one ceiling and one gain, so that they keep their balance and fit the same converters.

use super::Channel;
use crate::blocks::host::configure::{METHOD, assign, method_of};
use crate::cli::chain::{FITTING_LEVEL, PEAK_LEVEL};
use crate::cli::option_groups::Session;
use crate::cli::watch;
use crate::error::Result;
use crate::flowgraph::Graph;
use crate::level::{BACKOFF, Gain, LevelOptions, PEAK};
use crate::reduce::Family;
use crate::reduce::blind::options::CEILING;
use crate::report::summary::{AFTER, Summary};

/// What the channels have been given.
#[derive(Default)]
pub struct Common {
    pub ceiling_dbfs: Option<f64>,
    pub gain_db: f64,
    /// The methods, in words.
    pub methods: Vec<String>,
    pub warnings: Vec<String>,
}

impl Common {
    pub fn remarks(&self) -> Vec<String> {
        Vec::from_iter(
            self.ceiling_dbfs
                .map(|dbfs| format!("All channels have one ceiling, at {dbfs:.2} dBFS.")),
        )
    }
}

/// Makes a `level` block a plain gain.
fn set_gain(graph: &mut Graph, name: &str, gain_db: f64) -> Result<()> {
    let index = graph.find(name)?;
    let node = &mut graph.nodes[index];
    node.settings = node.kind.signature.defaults();
    node.settings.put(&BACKOFF, &-gain_db)
}

/// Runs each channel with no output, and gives one figure of each.
fn rehearse(
    channels: &[Channel],
    session: &Session,
    figure: fn(&Summary) -> Option<f64>,
) -> Result<Vec<Option<f64>>> {
    let run = |channel: &Channel| {
        let outcome = channel.blame(watch::supervise(channel.graph.clone(), session, false))?;
        Ok(figure(&Summary::of(&outcome)))
    };
    channels.iter().map(run).collect()
}

fn highest(figures: &[Option<f64>]) -> Option<f64> {
    figures.iter().flatten().copied().reduce(f64::max)
}

/// The ceiling is the highest that any channel would get by itself, so no channel is distorted more than it would be alone.
fn share_ceiling(channels: &mut [Channel], session: &Session) -> Result<Option<f64>> {
    let nodes = channels[0].graph.nodes.iter().enumerate();
    let mut methods = nodes.filter_map(|(i, node)| Some((i, method_of(&node.settings).ok()??)));
    let Some((reducer, mut method)) =
        methods.rfind(|(_, method)| method.family() == Family::Waveform)
    else {
        return Ok(None);
    };
    if let Some(given) = method.settings.get(&CEILING) {
        return Ok(Some(given));
    }
    let ceilings = rehearse(channels, session, |summary| {
        summary.blind_reducers().last()?.ceiling_dbfs
    })?;
    let ceiling = highest(&ceilings);
    method.settings.put(&CEILING, &ceiling)?;
    // A channel that no ceiling helps keeps its own target, and with it the warning that says so.
    for (channel, _) in channels
        .iter_mut()
        .zip(&ceilings)
        .filter(|(_, own)| own.is_some())
    {
        assign(
            &mut channel.graph.nodes[reducer].settings,
            METHOD.param.key,
            &method.to_string(),
        )?;
    }
    Ok(ceiling)
}

/// `peak_power` is that of the highest sample in any channel.
pub fn agree(channels: &mut [Channel], peak_power: f32, session: &Session) -> Result<Common> {
    let first = channels[0].graph.clone();
    let methods = first
        .nodes
        .iter()
        .filter_map(|node| method_of(&node.settings).ok()?);
    let mut common = Common {
        methods: methods.map(|method| method.to_string()).collect(),
        ..Common::default()
    };
    if let Ok(level) = first.find(FITTING_LEVEL) {
        let fitting = Gain::new(
            &LevelOptions::read(&first.nodes[level].settings),
            Some(peak_power),
        )
        .readings();
        channels
            .iter_mut()
            .try_for_each(|channel| set_gain(&mut channel.graph, FITTING_LEVEL, fitting.gain_db))?;
        common.gain_db = fitting.gain_db;
        common.warnings = fitting.warnings;
    }
    let peak_dbfs = first
        .find(PEAK_LEVEL)
        .ok()
        .and_then(|level| first.nodes[level].settings.get(&PEAK));
    let set_last_gain = |channels: &mut [Channel], gain_db| {
        channels
            .iter_mut()
            .try_for_each(|channel| set_gain(&mut channel.graph, PEAK_LEVEL, gain_db))
    };
    if peak_dbfs.is_some() {
        set_last_gain(channels, 0.0)?;
    }
    common.ceiling_dbfs = share_ceiling(channels, session)?;
    if let Some(peak_dbfs) = peak_dbfs {
        let peaks = rehearse(channels, session, |summary| {
            Some(summary.measurement(AFTER)?.peak_dbfs)
        })?;
        common.gain_db = highest(&peaks).map_or(0.0, |highest| peak_dbfs - highest);
        set_last_gain(channels, common.gain_db)?;
    }
    Ok(common)
}
