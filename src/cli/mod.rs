//! The `lowcrest` command.

mod args;
mod chains;
mod ends;
mod fit;
mod listing;
mod session;
mod simulate;
mod watch;

use std::io::Write;
use std::process::ExitCode;

use args::{Cli, Command};
use clap::Parser;

use crate::blocks::monitor::caught;
use crate::error::{About, Error, Result, failed};

/// FutureSDR reads `./config.toml` on first use, and panics on one that was meant for another program. So
/// its first use is made from an empty directory. It would also log to standard output, among the samples.
fn settle_futuresdr() -> Result<()> {
    drop(tracing::subscriber::set_global_default(
        tracing::subscriber::NoSubscriber::default(),
    ));
    let (home, empty) = (std::env::current_dir(), tempfile::tempdir());
    if home.is_ok() {
        std::env::set_current_dir(empty.as_ref().map_or("/".as_ref(), |empty| empty.path()))
            .about("leaving the working directory")?;
    }
    let loaded = caught(|| Ok(futuresdr::runtime::config::config()));
    home.map_or(Ok(()), std::env::set_current_dir)
        .about("returning to the working directory")?;
    loaded.map(drop).map_err(|_| failed!("FutureSDR refuses its own settings: check futuresdr/config.toml in your configuration directory, and FUTURESDR_* variables"))
}

/// Prints a result. A reader that has gone, such as `head`, is no error.
fn print(text: &str) -> Result<()> {
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => Ok(()),
        written => written.about("standard output"),
    }
}

/// Prints to standard error, if anyone is there.
fn tell(text: &str) {
    drop(std::io::stderr().write_all(text.as_bytes()));
}

fn execute(cli: Cli) -> Result<()> {
    settle_futuresdr()?;
    if let Some(threads) = cli.threads {
        rayon::ThreadPoolBuilder::new()
            .num_threads(threads.into())
            .build_global()
            .map_err(|error| failed!("--threads: {error}"))?;
    }
    match cli.command {
        Command::Tx(args) => session::run(chains::tx(&args)?, &args.session),
        Command::Rx(args) => session::run(chains::rx(&args)?, &args.session),
        Command::Reduce(args) => session::run(chains::reduce(&args)?, &args.session),
        Command::Measure(args) => session::measure(chains::measure(&args)?, &args.session),
        Command::Run(args) => session::run(chains::run(&args)?, &args.session),
        Command::Devices(args) => print(&listing::devices(&args.filter, args.listing.json)?),
        Command::Simulate(args) => simulate::simulate(&args),
        Command::Fit(args) => fit::fit(&args),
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
    tell(&format!("error: {error}\n"));
    ExitCode::from(if matches!(error, Error::Usage(_)) {
        2
    } else {
        1
    })
}
