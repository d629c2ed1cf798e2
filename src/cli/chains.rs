//! The flowgraphs for which `tx`, `rx`, `reduce` and `measure` are shorthand.

use super::args::{Measure, Reduce, Run, Rx, Session, Tx, Waveform};
use super::ends::{Destination, Stream};
use crate::blocks::kind::Kind;
use crate::blocks::{
    compare, files, frames, level, meter, modem, pace, payload, radio, reducer, rrc,
};
use crate::error::{About, Result, usage};
use crate::flowgraph::Graph;
use crate::iq::{Format, is_file_name};
use crate::ofdm::layout::Role;
use crate::reduce::{Family, Method};
use crate::settings::Settings;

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

    fn add(
        &mut self,
        name: &str,
        kind: &'static Kind,
        settings: &[(&str, Option<&str>)],
    ) -> Result<()> {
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
                .filter(|node| node.kind.name == reducer::REDUCER.name)
                .count();
            let name = if i == 0 {
                "reducer".into()
            } else {
                format!("reducer{}", i + 1)
            };
            self.add(
                &name,
                &reducer::REDUCER,
                &[("method", Some(&method.to_string()))],
            )?;
        }
        Ok(())
    }

    fn radio(&mut self, name: &str, kind: &'static Kind, settings: &Settings) -> Result<()> {
        self.add(
            name,
            kind,
            &settings
                .given()
                .map(|(param, value)| (param.key, Some(value)))
                .collect::<Vec<_>>(),
        )
    }

    /// From the file if there is one, and else from the radio.
    fn samples_from(
        &mut self,
        path: Option<&str>,
        stream: &Stream,
        session: &Session,
    ) -> Result<()> {
        match stream.radio()?.filter(|_| path.is_none()) {
            Some(_) if stream.repeat => {
                return Err(usage!("--repeat is for a file; a radio does not end"));
            }
            Some(radio) => self.radio("source", &radio::RADIO_SOURCE, &radio)?,
            None => {
                let settings = [
                    ("path", path),
                    ("format", stream.format.as_deref()),
                    ("rate", stream.rate.as_deref()),
                    ("repeat", flag(stream.repeat)),
                ];
                self.add("source", &files::IQ_SOURCE, &settings)?;
            }
        }
        self.pace(stream, session)
    }

    fn pace(&mut self, stream: &Stream, session: &Session) -> Result<()> {
        let real_time =
            session.ui.is_some() && stream.rate.is_some() && stream.radio.device.is_none();
        let settings = [
            ("rate", stream.rate.as_deref()),
            ("duration", stream.duration.as_deref()),
            ("real-time", Some(if real_time { "true" } else { "false" })),
        ];
        if real_time || stream.duration.is_some() {
            self.add("pace", &pace::PACE, &settings)
        } else {
            Ok(())
        }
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
                &files::IQ_SINK,
                &[
                    ("path", Some(path)),
                    ("format", format),
                    ("rate", stream.rate.as_deref()),
                ],
            )?,
            (None, Some(radio)) => self.radio("sink", &radio::RADIO_SINK, &radio)?,
            (None, None) => {}
        }
        refuse_endless_file(&self.graph, stream)
    }

    /// From carriers to samples at the output's rate and level.
    fn modulate(&mut self, suffix: &str, waveform: &Waveform) -> Result<()> {
        self.add(&format!("modulator{suffix}"), &modem::MODULATOR, &[])?;
        if waveform.rrc.is_some() {
            self.add(&format!("rrc{suffix}"), &rrc::UPSAMPLER, &filter(waveform))
                .about("--rrc")?;
        }
        self.add(
            &format!("level{suffix}"),
            &level::LEVEL,
            &[("backoff-db", Some(&waveform.backoff_db.to_string()))],
        )
    }
}

fn refuse_endless_file(graph: &Graph, stream: &Stream) -> Result<()> {
    if stream.repeat && stream.duration.is_none() && graph.outputs_to().any(is_file_name) {
        return Err(usage!(
            "--repeat would fill the disk: give --duration too, or write to a pipe"
        ));
    }
    Ok(())
}

/// The layout of `tx` and `rx`.
fn link(waveform: &Waveform) -> Result<Option<Settings>> {
    let mut layout = waveform.layout.settings(Some(("profile", "link64")))?;
    layout
        .iter_mut()
        .filter(|_| waveform.framed)
        .try_for_each(|layout| layout.set("framed", "true"))?;
    Ok(layout)
}

fn flag(set: bool) -> Option<&'static str> {
    set.then_some("true")
}

fn filter(waveform: &Waveform) -> [(&str, Option<&str>); 2] {
    [
        ("factor", waveform.rrc.as_deref()),
        ("roll-off", waveform.roll_off.as_deref()),
    ]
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

pub fn tx(args: &Tx) -> Result<Graph> {
    let (waveform, stream) = (&args.waveform, &args.stream);
    let mut chain = Chain::new(link(waveform)?);
    chain.add(
        "source",
        &files::BYTE_SOURCE,
        &[
            ("path", Some(&args.payload)),
            ("repeat", flag(stream.repeat)),
        ],
    )?;
    if waveform.framed {
        chain.add("framer", &frames::FRAMER, &[])?;
    } else {
        chain.add("scrambler", &payload::SCRAMBLER, &[])?;
        chain.add("mapper", &payload::MAPPER, &[])?;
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
            unreduced.add("symbols-before", &meter::SYMBOL_METER, &[])?;
        }
        unreduced.modulate("-before", waveform)?;
        unreduced.add("before", &meter::METER, &[])
    })?;
    chain.reducers(&by_symbol)?;
    if alone {
        chain.add("symbols-after", &meter::SYMBOL_METER, &[])?;
    }
    chain.modulate("", waveform)?;
    chain.reducers(&blind)?;
    chain.pace(stream, &args.session)?;
    chain.add("after", &meter::METER, &[])?;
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
    let (waveform, methods) = (&args.waveform, methods(&args.waveform.method, "none")?);
    let mut layout = link(waveform)?;
    if !waveform.framed
        && methods
            .iter()
            .any(|method| method.family() == Family::Tones)
    {
        layout
            .iter_mut()
            .try_for_each(crate::ofdm::layout::set_tones_aside)?;
    }
    let mut chain = Chain::new(layout);
    chain.samples_from(args.input.as_deref(), &args.stream, &args.session)?;
    if args.session.ui.is_some() || !args.session.report.files().is_empty() {
        chain.add("received", &meter::METER, &[])?;
    }
    if waveform.rrc.is_some() {
        chain
            .add("rrc", &rrc::DECIMATOR, &filter(waveform))
            .about("--rrc")?;
    }
    if waveform.framed {
        chain.add(
            "receiver",
            &frames::RECEIVER,
            &[("partial", flag(args.partial))],
        )?;
    } else if args.input.is_none() {
        return Err(usage!(
            "only frames can be found in what a radio hears: give --framed, here and to `tx`"
        ));
    } else {
        chain.add(
            "level",
            &level::LEVEL,
            &[("backoff-db", Some(&(-waveform.backoff_db).to_string()))],
        )?;
        chain.add("demodulator", &modem::DEMODULATOR, &[])?;
        let choice = methods
            .iter()
            .find(|method| method.family() == Family::Choice)
            .map(Method::to_string);
        chain.add(
            "demapper",
            &payload::DEMAPPER,
            &[("method", choice.as_deref())],
        )?;
        chain.add("descrambler", &payload::DESCRAMBLER, &[])?;
    }
    chain.add("sink", &files::BYTE_SINK, &[("path", Some(&args.output))])?;
    refuse_endless_file(&chain.graph, &args.stream)?;
    Ok(chain.graph)
}

pub fn reduce(args: &Reduce) -> Result<Graph> {
    let mut chain = Chain::new(args.layout.settings(None)?);
    let has_tones = chain
        .graph
        .resolved_layout()?
        .is_some_and(|layout| layout.reserve_empty || layout.count(Role::Reserved) > 0);
    let mut methods = methods(&args.method, if has_tones { "tr" } else { "peak-cancel" })?;
    let mut blind = methods
        .iter_mut()
        .rfind(|method| method.family() == Family::Waveform);
    let spectrum = flag(blind.is_some());
    for (option, key, value) in [
        ("--papr", "papr-db", &args.papr),
        ("--max-evm", "max-evm", &args.max_evm),
        ("--bandwidth", "bandwidth", &args.bandwidth),
    ] {
        match (value, &mut blind) {
            (None, _) => {}
            (Some(_), Some(method)) if method.settings.is_given(key) => {
                return Err(usage!(
                    "{option} and the method's `{key}` say the same thing; give one"
                ));
            }
            (Some(value), Some(method)) => method
                .settings
                .set(key, value.trim_end_matches('%'))
                .about(option)?,
            (Some(_), None) => {
                return Err(usage!(
                    "{option} belongs to peak-cancel and clip-filter; methods for symbols take a threshold, as in --method tr:threshold-db=7"
                ));
            }
        }
    }
    if args.method.is_empty() && args.papr.is_none() && chain.graph.layout.is_some() && !has_tones {
        return Err(usage!(
            "with a layout, give --method, --reserved for tone reservation, or --papr"
        ));
    }
    let metering = [
        ("spectrum", spectrum),
        ("spectrum-stride", spectrum.and(Some("16"))),
        ("bandwidth", args.bandwidth.as_deref()),
    ];
    let (destination, stream) = (&args.destination, &args.stream);
    // What comes from a pipe in some format goes on to a pipe in the same.
    let format = destination.out_format.as_deref().or(stream
        .format
        .as_deref()
        .filter(|_| args.input == "-" && destination.output.as_deref() == Some("-")));
    chain.samples_from(Some(&args.input), stream, &args.session)?;
    let written = destination
        .output
        .as_ref()
        .map(|path| Format::for_output(path.as_ref(), format))
        .transpose()?;
    if stream.radio.device.is_some() || written.is_some_and(Format::is_integer) {
        chain.add(
            "level",
            &level::LEVEL,
            &[("backoff-db", Some("0")), ("fit", Some("true"))],
        )?;
    }
    chain.add("before", &meter::METER, &metering)?;
    chain.reducers(&methods)?;
    chain.add("after", &meter::METER, &metering)?;
    chain.samples_to(destination, format, stream)?;
    Ok(chain.graph)
}

pub fn measure(args: &Measure) -> Result<Graph> {
    let mut chain = Chain::new(args.layout.settings(None)?);
    chain.samples_from(args.input.as_deref(), &args.stream, &args.session)?;
    chain.add(
        "meter",
        &meter::METER,
        &[
            ("spectrum", Some("true")),
            ("bandwidth", args.bandwidth.as_deref()),
        ],
    )?;
    if let Some(reference) = &args.reference {
        // --format describes the reference too, unless its own name does.
        let format = args
            .stream
            .format
            .as_deref()
            .filter(|_| Format::stated(reference.as_ref(), None) == Ok(None));
        chain.branch(|chain| {
            chain.add(
                "reference",
                &compare::COMPARE,
                &[("path", Some(reference)), ("format", format)],
            )
        })?;
    }
    if chain.graph.layout.is_some() {
        chain.add("demodulator", &modem::DEMODULATOR, &[("cut", Some("warn"))])?;
        chain.add("symbols", &meter::SYMBOL_METER, &[])?;
    }
    Ok(chain.graph)
}

/// A flowgraph file, with what the options change in it.
pub fn run(args: &Run) -> Result<Graph> {
    let (mut graph, stream) = (Graph::load(&args.flowgraph)?, &args.stream);
    args.set
        .iter()
        .try_for_each(|change| graph.set(change).about(format!("--set {change}")))?;
    for (key, value) in [
        ("repeat", flag(stream.repeat)),
        ("format", stream.format.as_deref()),
        ("rate", stream.rate.as_deref()),
    ] {
        let mut sources = graph
            .nodes
            .iter_mut()
            .filter(|node| node.is_source() && node.settings.param(key).is_some());
        value
            .iter()
            .try_for_each(|value| sources.try_for_each(|node| node.settings.set(key, value)))
            .about(format!("--{key}"))?;
    }
    let mut pacer = graph
        .nodes
        .iter()
        .position(|node| node.kind.name == pace::PACE.name);
    let real_time =
        args.session.ui.is_some() && stream.rate.is_some() && stream.radio.device.is_none();
    if pacer.is_none() && (real_time || stream.duration.is_some() || stream.rate.is_some()) {
        let added = graph.insert_before(
            graph.exit().about("--rate or --duration")?,
            "run-pace",
            &pace::PACE,
        )?;
        graph.nodes[*pacer.insert(added)]
            .settings
            .set("real-time", &real_time.to_string())?;
    }
    if let Some(pacer) = pacer {
        // A radio keeps time itself.
        let changes = [
            ("rate", stream.rate.as_deref()),
            ("duration", stream.duration.as_deref()),
            ("real-time", stream.radio.device.as_ref().map(|_| "false")),
        ];
        for (key, value) in changes {
            value
                .iter()
                .try_for_each(|value| graph.nodes[pacer].settings.set(key, value))
                .about(format!("--{key}"))?;
        }
    }
    if let Some(settings) = stream.radio()? {
        let exit = graph.exit().about("--device")?;
        let sink = if graph.nodes[exit].is_sink() {
            exit
        } else {
            graph.add(Some(exit), "run-radio", &radio::RADIO_SINK, &[])?
        };
        (graph.nodes[sink].kind, graph.nodes[sink].settings) = (&radio::RADIO_SINK, settings);
    }
    refuse_endless_file(&graph, stream)?;
    Ok(graph)
}
