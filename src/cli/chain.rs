//! Builds a flowgraph from a command's options, one block after another.

use super::command::Measure;
use super::ends::{Destination, Part, Stream};
use super::option_groups::{Session, Signal, Waveform, set_given};

use crate::blocks::files::{AUDIO, CHANNELS, FORMAT, PATH, REPEAT, VARIABLE};

use crate::blocks::host::define::Kind;
use crate::blocks::host::signature::Role;
use crate::blocks::pace::{DURATION, RATE, REAL_TIME};
use crate::blocks::registry::KINDS;
use crate::blocks::*;
use crate::error::{About, Result, usage};
use crate::flowgraph::Graph;
use crate::iq::{Format, format_for_input, stated_format};
use crate::job::steps::Steps;
use crate::level::options::BACKOFF;

use crate::rrc::{FACTOR, ROLL_OFF};
use crate::settings::{Param, Settings};
use crate::signal::gate::GATE;
use crate::signal::loops::LOOP;

/// The name of the block that compares with a reference.
pub const REFERENCE: &str = "reference";

/// A graph under construction, and the block after which the next one goes.
pub struct Chain {
    pub graph: Graph,
    last: Option<usize>,
}

impl Chain {
    pub fn new(layout: Option<Settings>) -> Self {
        Self {
            graph: Graph::with_layout(layout),
            last: None,
        }
    }

    pub fn add(
        &mut self,
        name: &str,
        kind: Kind,
        settings: &[(Param, Option<&str>)],
    ) -> Result<()> {
        self.last = Some(self.graph.add(self.last, name, kind, settings)?);
        Ok(())
    }

    /// Adds a side branch, and comes back.
    pub fn branch(&mut self, build: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let fork = self.last;
        build(self)?;
        self.last = fork;
        Ok(())
    }

    /// Makes each step a block.
    pub fn steps(&mut self, steps: Steps) -> Result<()> {
        steps.iter().try_for_each(|(name, step)| {
            let is_its = |kind: &&Kind| kind.signature.name == step.kind().0;
            let kind = *KINDS.iter().find(is_its).expect("each step has a block");
            self.add_with(name, kind, &step.write(kind.signature.defaults())?)
        })
    }

    pub fn add_with(&mut self, name: &str, kind: Kind, settings: &Settings) -> Result<()> {
        self.add(name, kind, &[])?;
        if let Some(node) = self.graph.nodes.last_mut() {
            node.settings = settings.clone();
        }
        Ok(())
    }

    /// From the file if there is one, and else from the radio.
    pub fn samples_from(
        &mut self,
        path: Option<&str>,
        part: &Part,
        stream: &Stream,
        session: &Session,
    ) -> Result<()> {
        match stream.radio()?.filter(|_| path.is_none()) {
            Some(_) if stream.repeat => {
                return Err(usage!("--repeat is for a file; a radio does not end"));
            }
            Some(radio) => self.add_with("source", RadioSource::KIND, &radio)?,
            None => {
                let settings = [
                    (PATH.param, path),
                    (FORMAT.param, stream.format.as_deref()),
                    (RATE.param, stream.rate.as_deref()),
                    (REPEAT.param, flag(stream.repeat)),
                ];
                self.add("source", IqSource::KIND, &settings)?;
            }
        }
        part.set(&mut self.graph.nodes[0].settings)?;
        self.pace(stream, session)
    }

    pub fn pace(&mut self, stream: &Stream, session: &Session) -> Result<()> {
        let real_time = stream.is_paced(session);
        let settings = [
            (RATE.param, stream.rate.as_deref()),
            (DURATION.param, stream.duration.as_deref()),
            (
                REAL_TIME.param,
                Some(if real_time { "true" } else { "false" }),
            ),
        ];
        if real_time || stream.duration.is_some() {
            self.add("pace", Pace::KIND, &settings)
        } else {
            Ok(())
        }
    }

    /// Tells the source what the user knows of the signal. A radio takes neither key, so then the last block does.
    pub fn describe(&mut self, signal: &Signal) -> Result<()> {
        let is_radio = self.graph.nodes[0].role() == Role::Radio;
        if is_radio && signal.looped {
            return Err(usage!("--loop is for a file; a radio does not end"));
        }
        let told = self.last.filter(|_| is_radio).unwrap_or(0);
        set_given(
            &mut self.graph.nodes[told].settings,
            &[
                (LOOP.param, flag(signal.looped)),
                (GATE.param, signal.gate.as_deref()),
            ],
        )
    }

    /// Tells the last block, which was given the input's rate, that the rate has been raised.
    pub fn raise_output_rate(&mut self, factor: usize) -> Result<()> {
        let Some(sink) = self
            .graph
            .nodes
            .last_mut()
            .filter(|node| node.writes() || node.role() == Role::Radio)
        else {
            return Ok(());
        };
        let rate_hz = sink.settings.get(&RATE).map(|rate| rate * factor as f64);
        sink.settings.put(&RATE, &rate_hz).about("--upsample")
    }

    /// The options that describe the input describe the reference too, as far as they apply to it.
    pub fn compare(&mut self, reference: &str, args: &Measure) -> Result<()> {
        let path = reference.as_ref();
        let format = args
            .stream
            .format
            .as_deref()
            .filter(|_| matches!(stated_format(path, None), Ok(None)));
        let found = format_for_input(path, format)?;
        let part = &args.part;
        // A table's columns and the arrays of other files are not named alike.
        let is_table =
            |format: Option<&Format>| format.is_some_and(|format| format.names.contains(&"csv"));
        let input = args
            .input
            .as_deref()
            .map(|input| format_for_input(input.as_ref(), args.stream.format.as_deref()));
        let is_alike = is_table(found) == is_table(input.transpose()?.flatten());
        let variable = part
            .variable
            .as_deref()
            .filter(|_| is_alike && found.is_some_and(|found| found.holds_variables));
        let channels = part
            .channels
            .as_deref()
            .filter(|_| found.is_none_or(|found| found.holds_channels));
        let audio = part
            .audio
            .as_deref()
            .filter(|_| found.is_some_and(|found| found.holds_sides));
        let settings = [
            (PATH.param, Some(reference)),
            (FORMAT.param, format),
            (
                VARIABLE.param,
                args.reference_variable.as_deref().or(variable),
            ),
            (CHANNELS.param, channels),
            (AUDIO.param, audio),
        ];
        self.add(REFERENCE, EvmMeter::KIND, &settings)
    }

    /// To the file or the radio, if there is either.
    pub fn samples_to(
        &mut self,
        destination: &Destination,
        format: Option<&str>,
        stream: &Stream,
    ) -> Result<()> {
        match (&destination.output, stream.radio()?) {
            (Some(path), _) => self.add(
                "sink",
                IqSink::KIND,
                &[
                    (PATH.param, Some(path)),
                    (FORMAT.param, format),
                    (RATE.param, stream.rate.as_deref()),
                ],
            )?,
            (None, Some(radio)) => self.add_with("sink", RadioSink::KIND, &radio)?,
            (None, None) => {}
        }
        stream.refuse_endless_file(&self.graph)
    }

    /// From carriers to samples at the output's rate and level.
    pub fn modulate(&mut self, suffix: &str, waveform: &Waveform) -> Result<()> {
        self.add(&format!("modulator{suffix}"), Modulator::KIND, &[])?;
        if waveform.rrc.is_some() {
            self.add(
                &format!("rrc{suffix}"),
                RrcUpsampler::KIND,
                &filter(waveform),
            )
            .about("--rrc")?;
        }
        self.add(
            &format!("level{suffix}"),
            Level::KIND,
            &[(BACKOFF.param, Some(&waveform.backoff_db.to_string()))],
        )
    }
}

pub fn flag(set: bool) -> Option<&'static str> {
    set.then_some("true")
}

pub fn filter(waveform: &Waveform) -> [(Param, Option<&str>); 2] {
    [
        (FACTOR.param, waveform.rrc.as_deref()),
        (ROLL_OFF.param, waveform.roll_off.as_deref()),
    ]
}
