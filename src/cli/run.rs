//! A flowgraph file, with what the options of `run` change in it.

use super::command::Run;
use super::ends::Stream;
use super::option_groups::set_given;
use crate::blocks::files::{FORMAT, REPEAT};
use crate::blocks::host::signature::Role;
use crate::blocks::pace::{DURATION, RATE, REAL_TIME};
use crate::blocks::{Pace, RadioSink};
use crate::error::{About, Result, usage};
use crate::flowgraph::Graph;
use crate::settings::Settings;

pub fn graph(args: &Run) -> Result<Graph> {
    let mut graph = Graph::load(&args.flowgraph)?;
    for change in &args.set {
        graph.set(change).about(format!("--set {change}"))?;
    }
    set_sources(&mut graph, args)?;
    set_pace(
        &mut graph,
        &args.stream,
        args.stream.is_paced(&args.session),
    )?;
    if let Some(settings) = args.stream.radio()? {
        send_to_radio(&mut graph, settings)?;
    }
    args.stream.refuse_endless_file(&graph)?;
    Ok(graph)
}

fn set_sources(graph: &mut Graph, args: &Run) -> Result<()> {
    let (stream, [bursts, burst_idle]) = (&args.stream, args.bursts.options());
    let options = [
        (REPEAT.param, stream.repeat.then_some("true")),
        (FORMAT.param, stream.format.as_deref()),
        bursts,
        burst_idle,
        (RATE.param, stream.rate.as_deref()),
    ];
    // A block other than the source may take the rate.
    for (param, _) in options.iter().take(4).filter(|(_, value)| value.is_some()) {
        if !graph
            .nodes
            .iter()
            .any(|node| node.is_source() && node.settings.has(param))
        {
            return Err(usage!(
                "--{}: no source in this flowgraph takes it",
                param.key
            ));
        }
    }
    for source in graph.nodes.iter_mut().filter(|node| node.is_source()) {
        let its_own: Vec<_> = options
            .into_iter()
            .filter(|(param, _)| source.settings.has(param))
            .collect();
        set_given(&mut source.settings, &its_own)?;
    }
    Ok(())
}

/// Gives the rate and the duration to the graph's `pace` block, and adds one if it is needed.
fn set_pace(graph: &mut Graph, stream: &Stream, real_time: bool) -> Result<()> {
    let pace = match graph
        .nodes
        .iter()
        .position(|node| node.role() == Role::Pace)
    {
        Some(pace) => pace,
        None if stream.duration.is_none() && stream.rate.is_none() => return Ok(()),
        None => {
            let exit = graph.exit().about("--rate or --duration")?;
            let pace = graph.insert_before(exit, "run-pace", Pace::KIND)?;
            graph.nodes[pace].settings.put(&REAL_TIME, &real_time)?;
            pace
        }
    };
    let settings = &mut graph.nodes[pace].settings;
    if stream.radio.device.is_some() {
        // A radio keeps time itself.
        settings.put(&REAL_TIME, &false)?;
    }
    set_given(
        settings,
        &[
            (RATE.param, stream.rate.as_deref()),
            (DURATION.param, stream.duration.as_deref()),
        ],
    )
}

/// Puts a radio in place of the sink of samples, or after the meter that ends the graph.
fn send_to_radio(graph: &mut Graph, settings: Settings) -> Result<()> {
    let mut sink = graph.exit().about("--device")?;
    if !graph.nodes[sink].is_sink() {
        sink = graph.add(Some(sink), "run-radio", RadioSink::KIND, &[])?;
    }
    graph.nodes[sink].kind = RadioSink::KIND;
    graph.nodes[sink].settings = settings;
    Ok(())
}
