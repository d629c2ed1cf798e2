//! The flowgraphs for which `tx`, `rx`, `reduce` and `measure` are shorthand.

use super::chain::{Chain, filter, flag};
use super::command::{Measure, Reduce, Rx, Tx};
use super::job_flags::job_of;
use super::option_groups::{Waveform, methods, set_given};
use crate::blocks::files::{PATH, REPEAT};
use crate::blocks::frames::PARTIAL;
use crate::blocks::modem::CUT;
use crate::job::configure::{BYPASS, METHOD};
use crate::job::options::{Job, RATE};
use crate::job::steps::{SPECTRUM_STRIDE, Step, reducer_name};

use crate::blocks::*;
use crate::error::{About, Result, usage};
use crate::flowgraph::Graph;
use crate::iq::{Format, format_for_output};
use crate::job::report::{AFTER, BEFORE, METER, SYMBOLS, SYMBOLS_AFTER, SYMBOLS_BEFORE};
use crate::level::options::BACKOFF;
use crate::measure::meter::{SPECTRUM, STRIDE};
use crate::metadata::Info;
use crate::ofdm::fec::FEC;
use crate::ofdm::layout;
use crate::ofdm::layout::options::{FRAMED, PROFILE};
use crate::reduce::{Family, Method};
use crate::settings::Settings;
use crate::signal::gate::bursts::{BURST_IDLE, BURSTS};
use crate::signal::occupancy::BANDWIDTH;
use crate::standards::STANDARD;

/// The layout of `tx` and `rx`.
fn link(waveform: &Waveform) -> Result<Option<Settings>> {
    if waveform.bursts.bursts && !waveform.framed {
        return Err(usage!(
            "only frames can be told apart as messages: with --bursts, give --framed, to `tx` and to `rx`"
        ));
    }
    let mut layout = waveform.layout.settings(Some((PROFILE.param, "link64")))?;
    layout
        .iter_mut()
        .filter(|_| waveform.framed)
        .try_for_each(|layout| layout.put(&FRAMED, &true))?;
    Ok(layout)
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
    set_given(
        &mut chain.graph.nodes[0].settings,
        &waveform.bursts.options(),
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
    let is_on_air = stream.radio.device.is_some();
    let stride = SPECTRUM_STRIDE.to_string();
    let meter = [
        (RATE.param, stream.rate.as_deref()),
        (SPECTRUM.param, flag(is_on_air)),
        (STRIDE.param, is_on_air.then_some(&*stride)),
    ];
    chain.branch(|unreduced| {
        if alone {
            unreduced.add(SYMBOLS_BEFORE, SymbolMeter::KIND, &[])?;
        }
        unreduced.modulate("-before", waveform)?;
        unreduced.add(BEFORE, PaprMeter::KIND, &meter)
    })?;
    let mut reducers = by_symbol
        .iter()
        .chain(&blind)
        .enumerate()
        .map(|(i, method)| (reducer_name(i), Step::Reduce(method.clone())));
    chain.steps(reducers.by_ref().take(by_symbol.len()).collect())?;
    if alone {
        chain.add(SYMBOLS_AFTER, SymbolMeter::KIND, &[])?;
    }
    chain.modulate("", waveform)?;
    chain.steps(reducers.collect())?;
    chain.pace(stream, &args.session)?;
    chain.add(AFTER, PaprMeter::KIND, &meter)?;
    let job = job_of([
        ("peak-dbfs", args.peak_dbfs.as_deref()),
        ("predistort", args.predistort.as_deref()),
    ])?;
    chain.steps(job.output_steps())?;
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
            &[
                (PARTIAL.param, flag(args.partial)),
                (BURSTS.param, flag(waveform.bursts.bursts)),
            ],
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

pub fn reduce(args: &Reduce) -> Result<(Graph, Job)> {
    let mut job = args.job.job()?;
    job.looped = args.signal.looped;
    for (param, value) in args.bursts.options() {
        value.map_or(Ok(()), |value| job.set(param.key, value))?;
    }
    if let Some(layout) = args.layout.settings(None)? {
        job.lay_out(layout)?;
    }
    let mut chain = Chain::new(args.layout.settings(None)?);
    let destination = &args.destination;
    let stream = &args.stream;
    // What comes from a pipe in some format goes on to a pipe in the same.
    let format = destination.out_format.as_deref().or(stream
        .format
        .as_deref()
        .filter(|_| args.input == "-" && destination.output.as_deref() == Some("-")));
    chain.samples_from(Some(&args.input), &args.part, stream, &args.session)?;
    chain.describe(&args.signal)?;
    let source = &mut chain.graph.nodes[0].settings;
    source.put(&BURSTS, &job.bursts)?;
    source.put(&BURST_IDLE, &job.burst_idle_seconds)?;
    let written = destination
        .output
        .as_ref()
        .map(|path| format_for_output(path.as_ref(), format, &Info::default()))
        .transpose()?;
    job.saturates = stream.radio.device.is_some() || written.is_some_and(Format::is_integer);
    chain.steps(job.steps()?)?;
    chain.samples_to(destination, format, stream)?;
    chain.raise_output_rate(job.upsample.unwrap_or(1))?;
    Ok((chain.graph, job))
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
    if let Some(standard) = args.standard.as_deref() {
        let settings = [
            (STANDARD.param, Some(standard)),
            (BYPASS.param, Some("true")),
        ];
        chain
            .add("standard", StandardReducer::KIND, &settings)
            .about("--standard")?;
    }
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
