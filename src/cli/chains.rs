//! The flowgraphs for which `tx`, `rx`, `reduce` and `measure` are shorthand.

use super::blind_options;
use super::command::{Measure, Reduce, Rx, Tx};
use super::ends::{Destination, Part, Stream};
use super::option_groups::{Session, Signal, Waveform, methods, set_given};
use crate::amplifier::predistorter::UPSAMPLE;
use crate::blocks::files::{CHANNELS, FORMAT, PATH, REPEAT, VARIABLE};
use crate::blocks::frames::PARTIAL;
use crate::blocks::host::configure::METHOD;
use crate::blocks::host::define::Kind;
use crate::blocks::host::signature::Role;
use crate::blocks::modem::CUT;
use crate::blocks::pace::{DURATION, RATE, REAL_TIME};
use crate::blocks::reducer::BYPASS;
use crate::blocks::registry::ANY_REDUCER;
use crate::blocks::*;
use crate::error::{About, Result, usage};
use crate::flowgraph::Graph;
use crate::iq::{Format, format_for_input, format_for_output, stated_format};
use crate::level::{BACKOFF, FIT, PEAK};
use crate::measure::meter::{SPECTRUM, STRIDE};
use crate::metadata::Info;
use crate::ofdm::fec::FEC;
use crate::ofdm::layout;
use crate::ofdm::layout::options::{FRAMED, PROFILE};
use crate::reduce::{Family, Method};
use crate::report::summary::{
    AFTER, BEFORE, METER, OUTPUT, SYMBOLS, SYMBOLS_AFTER, SYMBOLS_BEFORE,
};
use crate::rrc::{FACTOR, ROLL_OFF};
use crate::settings::{Param, Settings};
use crate::signal::LOOP;
use crate::signal::gate::GATE;
use crate::signal::occupancy::BANDWIDTH;
use crate::standards::{STANDARD, STANDARD_PAPR};

/// The names of blocks that are changed for each channel of a file.
pub const REFERENCE: &str = "reference";
pub const FITTING_LEVEL: &str = "level";
pub const PEAK_LEVEL: &str = "peak";

/// A graph under construction, and the block after which the next one goes.
struct Chain {
    graph: Graph,
    last: Option<usize>,
}

impl Chain {
    fn new(layout: Option<Settings>) -> Self {
        Self {
            graph: Graph::with_layout(layout),
            last: None,
        }
    }

    fn add(&mut self, name: &str, kind: Kind, settings: &[(Param, Option<&str>)]) -> Result<()> {
        self.last = Some(self.graph.add(self.last, name, kind, settings)?);
        Ok(())
    }

    /// Adds a side branch, and comes back.
    fn branch(&mut self, build: impl FnOnce(&mut Self) -> Result<()>) -> Result<()> {
        let fork = self.last;
        build(self)?;
        self.last = fork;
        Ok(())
    }

    fn reducers(&mut self, methods: &[Method]) -> Result<()> {
        for method in methods {
            let i = self
                .graph
                .nodes
                .iter()
                .filter(|node| node.role() == Role::Reducer)
                .count();
            let name = if i == 0 {
                "reducer".into()
            } else {
                format!("reducer{}", i + 1)
            };
            self.add(
                &name,
                ANY_REDUCER,
                &[(METHOD.param, Some(&method.to_string()))],
            )?;
        }
        Ok(())
    }

    /// Follows the frames of a standard, if one is named.
    fn follow(&mut self, standard: Option<&str>, setting: (Param, Option<&str>)) -> Result<()> {
        if standard.is_none() {
            return Ok(());
        }
        self.add(
            "standard",
            StandardReducer::KIND,
            &[(STANDARD.param, standard), setting],
        )
        .about("--standard")
    }

    fn radio(&mut self, name: &str, kind: Kind, settings: &Settings) -> Result<()> {
        self.add(name, kind, &[])?;
        if let Some(node) = self.graph.nodes.last_mut() {
            node.settings = settings.clone();
        }
        Ok(())
    }

    /// From the file if there is one, and else from the radio.
    fn samples_from(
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
            Some(radio) => self.radio("source", RadioSource::KIND, &radio)?,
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

    fn pace(&mut self, stream: &Stream, session: &Session) -> Result<()> {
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
    fn describe(&mut self, signal: &Signal) -> Result<()> {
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

    /// Puts the true peak at this level, if one is given, and measures the result.
    fn place_peak(&mut self, peak_dbfs: Option<&str>) -> Result<()> {
        if peak_dbfs.is_none() {
            return Ok(());
        }
        self.add(PEAK_LEVEL, Level::KIND, &[(PEAK.param, peak_dbfs)])?;
        self.add(OUTPUT, PaprMeter::KIND, &[])
    }

    /// Adds a predistorter, if an amplifier is given.
    fn predistort(&mut self, amplifier: Option<&str>, upsample: Option<u8>) -> Result<()> {
        let Some(text) = amplifier else { return Ok(()) };
        let settings = crate::amplifier::options::parse(text).about("--predistort")?;
        let mut given: Vec<(Param, String)> = settings
            .given()
            .map(|(param, value)| (*param, value.to_string()))
            .collect();
        given.extend(upsample.map(|factor| (UPSAMPLE.param, factor.to_string())));
        let given: Vec<_> = given
            .iter()
            .map(|(param, value)| (*param, Some(value.as_str())))
            .collect();
        self.add("predistorter", Predistorter::KIND, &given)
            .about("--predistort")
    }

    /// Tells the last block, which was given the input's rate, that the rate has been raised.
    fn raise_output_rate(&mut self, factor: u8) -> Result<()> {
        let Some(sink) = self
            .graph
            .nodes
            .last_mut()
            .filter(|node| node.writes() || node.role() == Role::Radio)
        else {
            return Ok(());
        };
        let rate_hz = sink
            .settings
            .get(&RATE)
            .map(|rate| rate * f64::from(factor));
        sink.settings.put(&RATE, &rate_hz).about("--upsample")
    }

    /// The options that describe the input describe the reference too, as far as they apply to it.
    fn compare(&mut self, reference: &str, args: &Measure) -> Result<()> {
        let path = reference.as_ref();
        let format = args
            .stream
            .format
            .as_deref()
            .filter(|_| matches!(stated_format(path, None), Ok(None)));
        let found = format_for_input(path, format)?;
        let part = &args.part;
        let variable = part
            .variable
            .as_deref()
            .filter(|_| found.is_some_and(|found| found.holds_variables));
        let channels = part
            .channels
            .as_deref()
            .filter(|_| found.is_none_or(|found| found.holds_channels));
        let settings = [
            (PATH.param, Some(reference)),
            (FORMAT.param, format),
            (
                VARIABLE.param,
                args.reference_variable.as_deref().or(variable),
            ),
            (CHANNELS.param, channels),
        ];
        self.add(REFERENCE, EvmMeter::KIND, &settings)
    }

    /// To the file or the radio, if there is either.
    fn samples_to(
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
            (None, Some(radio)) => self.radio("sink", RadioSink::KIND, &radio)?,
            (None, None) => {}
        }
        stream.refuse_endless_file(&self.graph)
    }

    /// From carriers to samples at the output's rate and level.
    fn modulate(&mut self, suffix: &str, waveform: &Waveform) -> Result<()> {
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

/// The layout of `tx` and `rx`.
fn link(waveform: &Waveform) -> Result<Option<Settings>> {
    let mut layout = waveform.layout.settings(Some((PROFILE.param, "link64")))?;
    layout
        .iter_mut()
        .filter(|_| waveform.framed)
        .try_for_each(|layout| layout.put(&FRAMED, &true))?;
    Ok(layout)
}

fn flag(set: bool) -> Option<&'static str> {
    set.then_some("true")
}

fn filter(waveform: &Waveform) -> [(Param, Option<&str>); 2] {
    [
        (FACTOR.param, waveform.rrc.as_deref()),
        (ROLL_OFF.param, waveform.roll_off.as_deref()),
    ]
}

pub fn tx(args: &Tx) -> Result<Graph> {
    let (waveform, stream) = (&args.waveform, &args.stream);
    let mut chain = Chain::new(link(waveform)?);
    chain.add(
        "source",
        ByteSource::KIND,
        &[
            (PATH.param, Some(&args.payload)),
            (REPEAT.param, flag(stream.repeat)),
        ],
    )?;
    if waveform.framed {
        chain
            .add(
                "framer",
                Framer::KIND,
                &[(FEC.param, waveform.fec.as_deref())],
            )
            .about("--fec")?;
    } else {
        chain.add("scrambler", Scrambler::KIND, &[])?;
        chain.add("mapper", Mapper::KIND, &[])?;
    }
    let (blind, by_symbol): (Vec<Method>, Vec<Method>) = methods(&waveform.method, "none")?
        .into_iter()
        .partition(|method| method.family() == Family::Waveform);
    // The figures for each symbol alone cost more than most methods, which a live stream cannot spare.
    let alone = blind.is_empty()
        && stream.radio.device.is_none()
        && args.session.ui.is_none()
        && stream.duration.is_none();
    chain.branch(|unreduced| {
        if alone {
            unreduced.add(SYMBOLS_BEFORE, SymbolMeter::KIND, &[])?;
        }
        unreduced.modulate("-before", waveform)?;
        unreduced.add(BEFORE, PaprMeter::KIND, &[])
    })?;
    chain.reducers(&by_symbol)?;
    if alone {
        chain.add(SYMBOLS_AFTER, SymbolMeter::KIND, &[])?;
    }
    chain.modulate("", waveform)?;
    chain.reducers(&blind)?;
    chain.pace(stream, &args.session)?;
    chain.add(AFTER, PaprMeter::KIND, &[])?;
    chain.place_peak(args.peak_dbfs.as_deref())?;
    chain.predistort(args.predistort.as_deref(), None)?;
    chain.samples_to(
        &args.destination,
        args.destination
            .out_format
            .as_deref()
            .or(stream.format.as_deref()),
        stream,
    )?;
    Ok(chain.graph)
}

pub fn rx(args: &Rx) -> Result<Graph> {
    let waveform = &args.waveform;
    let methods = methods(&args.waveform.method, "none")?;
    let mut layout = link(waveform)?;
    if !waveform.framed
        && methods
            .iter()
            .any(|method| method.family() == Family::Tones)
    {
        layout.iter_mut().try_for_each(layout::set_tones_aside)?;
    }
    let mut chain = Chain::new(layout);
    chain.samples_from(
        args.input.as_deref(),
        &args.part,
        &args.stream,
        &args.session,
    )?;
    if args.session.ui.is_some() || !args.session.report.files().is_empty() {
        chain.add("received", PaprMeter::KIND, &[])?;
    }
    if waveform.rrc.is_some() {
        chain
            .add("rrc", RrcDecimator::KIND, &filter(waveform))
            .about("--rrc")?;
    }
    if waveform.framed {
        chain.add(
            "receiver",
            FrameReceiver::KIND,
            &[(PARTIAL.param, flag(args.partial))],
        )?;
    } else if args.input.is_none() {
        return Err(usage!(
            "only frames can be found in what a radio hears: give --framed, here and to `tx`"
        ));
    } else {
        chain.add(
            "level",
            Level::KIND,
            &[(BACKOFF.param, Some(&(-waveform.backoff_db).to_string()))],
        )?;
        chain.add("demodulator", Demodulator::KIND, &[])?;
        let choice = methods
            .iter()
            .find(|method| method.family() == Family::Choice)
            .map(Method::to_string);
        chain.add(
            "demapper",
            Demapper::KIND,
            &[(METHOD.param, choice.as_deref())],
        )?;
        chain.add("descrambler", Descrambler::KIND, &[])?;
    }
    chain.add("sink", ByteSink::KIND, &[(PATH.param, Some(&args.output))])?;
    args.stream.refuse_endless_file(&chain.graph)?;
    Ok(chain.graph)
}

pub fn reduce(args: &Reduce) -> Result<Graph> {
    let mut chain = Chain::new(args.layout.settings(None)?);
    let has_tones = chain
        .graph
        .resolved_layout()?
        .is_some_and(|layout| layout.reserve_empty || layout.count(layout::Role::Reserved) > 0);
    let mut methods = methods(&args.method, if has_tones { "tr" } else { "peak-cancel" })?;
    if args.standard.is_some() {
        methods.clear();
    } else {
        blind_options::apply(args, &mut methods)?;
    }
    let distorts = args.papr.is_some()
        || methods
            .iter()
            .any(|method| method.family() == Family::Waveform);
    let spectrum = flag(distorts || args.bandwidth.is_some());
    let has_target = args.papr.is_some() || args.ceiling_dbfs.is_some();
    if args.method.is_empty() && !has_target && chain.graph.layout.is_some() && !has_tones {
        return Err(usage!(
            "with a layout, give --method, --reserved for tone reservation, or --papr"
        ));
    }
    let metering = [
        (SPECTRUM.param, spectrum),
        (STRIDE.param, spectrum.and(Some("16"))),
        (BANDWIDTH.param, args.bandwidth.as_deref()),
    ];
    let destination = &args.destination;
    let stream = &args.stream;
    // What comes from a pipe in some format goes on to a pipe in the same.
    let format = destination.out_format.as_deref().or(stream
        .format
        .as_deref()
        .filter(|_| args.input == "-" && destination.output.as_deref() == Some("-")));
    chain.samples_from(Some(&args.input), &args.part, stream, &args.session)?;
    chain.describe(&args.signal)?;
    let written = destination
        .output
        .as_ref()
        .map(|path| format_for_output(path.as_ref(), format, &Info::default()))
        .transpose()?;
    let can_saturate = stream.radio.device.is_some() || written.is_some_and(Format::is_integer);
    let level_is_set = args.peak_dbfs.is_some()
        || args.predistort.is_some()
        || methods.iter().any(blind_options::has_ceiling);
    if can_saturate && !level_is_set {
        chain.add(
            FITTING_LEVEL,
            Level::KIND,
            &[(BACKOFF.param, Some("0")), (FIT.param, Some("true"))],
        )?;
    }
    chain.add(BEFORE, PaprMeter::KIND, &metering)?;
    chain.reducers(&methods)?;
    chain.follow(
        args.standard.as_deref(),
        (STANDARD_PAPR.param, args.papr.as_deref()),
    )?;
    chain.add(AFTER, PaprMeter::KIND, &metering)?;
    chain.place_peak(args.peak_dbfs.as_deref())?;
    chain.predistort(args.predistort.as_deref(), args.upsample)?;
    chain.samples_to(destination, format, stream)?;
    chain.raise_output_rate(args.upsample.unwrap_or(1))?;
    Ok(chain.graph)
}

pub fn measure(args: &Measure) -> Result<Graph> {
    let mut chain = Chain::new(args.layout.settings(None)?);
    chain.samples_from(
        args.input.as_deref(),
        &args.part,
        &args.stream,
        &args.session,
    )?;
    chain.add(
        METER,
        PaprMeter::KIND,
        &[
            (SPECTRUM.param, Some("true")),
            (BANDWIDTH.param, args.bandwidth.as_deref()),
        ],
    )?;
    chain.describe(&args.signal)?;
    chain.follow(args.standard.as_deref(), (BYPASS.param, Some("true")))?;
    if let Some(reference) = &args.reference {
        chain.branch(|chain| chain.compare(reference, args))?;
    }
    if chain.graph.layout.is_some() {
        chain.add(
            "demodulator",
            Demodulator::KIND,
            &[(CUT.param, Some("warn"))],
        )?;
        chain.add(SYMBOLS, SymbolMeter::KIND, &[])?;
    }
    Ok(chain.graph)
}
