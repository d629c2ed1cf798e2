//! The `lowcrest` command.

mod blind_options;
mod chain;
mod chains;
mod channels;
mod command;
mod drive;
mod ends;
mod fit;
mod listing;
mod option_groups;
mod run;
mod session;
mod simulate;
mod terminal;
mod unused;
mod watch;

use std::process::ExitCode;

use clap::Parser;
use command::{Cli, Command};
use terminal::{eprint, print};

use crate::blocks::host::sync::caught;
use crate::error::{About, Error, Result, failed};
use crate::report::json;

/// FutureSDR reads `./config.toml` on first use, and panics on one that was meant for another program. So
/// its first use is made from an empty directory. It would also log to standard output, among the samples.
fn initialise_futuresdr() -> Result<()> {
    drop(tracing::subscriber::set_global_default(
        tracing::subscriber::NoSubscriber::default(),
    ));
    let home = std::env::current_dir();
    let empty = tempfile::tempdir();
    if home.is_ok() {
        std::env::set_current_dir(empty.as_ref().map_or("/".as_ref(), |empty| empty.path()))
            .about("leaving the working directory")?;
    }
    let loaded = caught(|| Ok(futuresdr::runtime::config::config()));
    home.map_or(Ok(()), std::env::set_current_dir)
        .about("returning to the working directory")?;
    loaded.map(drop).map_err(|_| failed!("FutureSDR refuses its own settings: check futuresdr/config.toml in your configuration directory, and FUTURESDR_* variables"))
}

fn execute(cli: Cli) -> Result<()> {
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
            session::run(graph, &args.session, unused, json::of_run)
        }
        Command::Rx(args) => {
            session::run(chains::rx(&args)?, &args.session, Vec::new(), json::of_run)
        }
        Command::Reduce(args) => {
            let graph = chains::reduce(&args)?;
            let unused = unused::of_reduce(&args, &graph);
            channels::run(graph, &args.session, unused, json::of_run)
        }
        Command::Measure(args) => channels::run(
            chains::measure(&args)?,
            &args.session,
            unused::of_measure(&args),
            json::of_measurement,
        ),
        Command::Run(args) => {
            session::run(run::graph(&args)?, &args.session, Vec::new(), json::of_run)
        }
        Command::Devices(args) => print(&listing::devices(&args.filter, args.listing.json)?),
        Command::Simulate(args) => simulate::simulate(&args),
        Command::Fit(args) => fit::fit(&args),
        Command::Drive(args) => drive::drive(&args),
        Command::Merge(args) => simulate::merge(&args),
        Command::Methods(args) => print(&listing::methods(args.json)),
        Command::Blocks(args) => print(&listing::blocks(args.json)),
    }
}

/// Runs the command. The status is 0 when done, 1 on failure and 2 for wrong usage.
pub fn main() -> ExitCode {
    let Err(error) = caught(|| execute(Cli::parse())) else {
        return ExitCode::SUCCESS;
    };
    eprint(&format!("error: {error}\n"));
    ExitCode::from(if matches!(error, Error::Usage(_)) {
        2
    } else {
        1
    })
}
