//! The `lowcrest` command.

mod chain;
mod chains;
mod channels;
mod command;
mod drive;
mod ending;
mod ends;
mod fit;
mod job_flags;
mod listing;
mod option_groups;
mod run;
mod session;
mod simulate;
mod terminal;
mod unused;
mod watch;
mod winding;

use std::process::ExitCode;
use std::sync::OnceLock;
use std::sync::atomic::Ordering::Relaxed;

use clap::Parser;
use command::{Cli, Command};
use terminal::{eprint, print};

use crate::error::{About, Error, Result, failed};
use crate::iq::Temporary;
use crate::job::options::Job;
use crate::sync::caught;
use session::{Telling, WAS_MISSED};

/// FutureSDR reads `./config.toml` on first use, and panics on one that was meant for another program. So
/// its first use is made from an empty directory. It would also log to standard output, among the samples.
fn initialise_futuresdr() -> Result<()> {
    drop(tracing::subscriber::set_global_default(
        tracing::subscriber::NoSubscriber::default(),
    ));
    let home = std::env::current_dir();
    let empty = Temporary::folder(&std::env::temp_dir());
    if home.is_ok() {
        std::env::set_current_dir(empty.as_ref().map_or("/".as_ref(), |empty| empty.path()))
            .about("leaving the working directory")?;
    }
    let loaded = caught(|| Ok(futuresdr::runtime::config::config()));
    home.map_or(Ok(()), std::env::set_current_dir)
        .about("returning to the working directory")?;
    loaded.map(drop).map_err(|_| failed!("FutureSDR refuses its own settings: check futuresdr/config.toml in your configuration directory, and FUTURESDR_* variables"))
}

fn execute() -> Result<()> {
    ending::take_charge()?;
    let cli = Cli::parse();
    initialise_futuresdr()?;
    if let Some(threads) = cli.threads {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads.into())
            .build_global()
            .map_err(|error| failed!("--threads: {error}"))?;
    }
    match cli.command {
        Command::Tx(args) => {
            let graph = chains::tx(&args)?;
            let unused = unused::of_tx(&args, &graph)?;
            session::run(graph, &Telling::new(&args.session, unused))
        }
        Command::Rx(args) => {
            session::run(chains::rx(&args)?, &Telling::new(&args.session, Vec::new()))
        }
        Command::Reduce(args) => {
            let (graph, job) = chains::reduce(&args)?;
            channels::run(graph, &job, &Telling::new(&args.session, job.notices()))
        }
        Command::Measure(args) => {
            let telling = Telling {
                is_measurement: true,
                ..Telling::new(&args.session, unused::of_measure(&args))
            };
            channels::run(chains::measure(&args)?, &Job::unchanging(), &telling)
        }
        Command::Run(args) if args.check => {
            let graph = run::graph(&args)?;
            graph.check()?;
            let blocks = graph.nodes.len();
            print(&match args.session.report.json {
                true => format!(
                    "{:#}\n",
                    serde_json::json!({ "valid": true, "blocks": blocks })
                ),
                false => format!(
                    "{}: its {blocks} blocks can run.\n",
                    args.flowgraph.display()
                ),
            })
        }
        Command::Run(args) => {
            session::run(run::graph(&args)?, &Telling::new(&args.session, Vec::new()))
        }
        Command::Devices(args) => print(&listing::devices(&args.filter, args.listing.json)?),
        Command::Simulate(args) => simulate::simulate(&args),
        Command::Fit(args) => fit::fit(&args),
        Command::Drive(args) => drive::drive(&args),
        Command::Merge(args) => simulate::merge(&args),
        Command::Methods(args) => print(&listing::methods(args.json)),
        Command::Blocks(args) => print(&listing::blocks(args.name.as_deref(), args.listing.json)?),
    }
}

/// Runs the command. The status is 0 when done, 1 on failure, 2 for wrong usage, and 3 for a miss under `--strict`.
/// It fills `out_of_memory` with what the program's allocator must call when it is refused.
pub fn main(out_of_memory: &OnceLock<fn() -> !>) -> ExitCode {
    out_of_memory.get_or_init(|| ending::out_of_memory);
    let result = caught(execute).map_err(ending::explain);
    // A thread that is still at work may hold some.
    Temporary::remove_all();
    let Err(error) = result else {
        let was_missed = WAS_MISSED.load(Relaxed);
        watch::end_page(
            was_missed.then(|| "a target or a limit was missed, under --strict".into()),
        );
        return ExitCode::from(if was_missed { 3 } else { 0 });
    };
    eprint(&format!("error: {error}\n"));
    watch::end_page(Some(error.to_string()));
    ExitCode::from(if matches!(error, Error::Usage(_)) {
        2
    } else {
        1
    })
}
