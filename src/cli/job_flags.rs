//! The flags of `reduce` that make a job. A new key of the job becomes a flag by itself.

use clap::{Arg, ArgAction, ArgMatches, Args, Command, FromArgMatches};

use crate::error::Result;
use crate::job::options::{Job, RATE, STRICT};
use crate::notice::{Host, flag_of};
use crate::settings::{Domain, Param};
use crate::signal::gate::GATE;
use crate::signal::gate::bursts::{BURST_IDLE, BURSTS};
use crate::signal::loops::LOOP;

pub const PREDISTORT_HELP: &str =
    "Last of all, undo the distortion of this amplifier: a file from `lowcrest fit`, or a curve";

/// Each flag that was given, and its value.
pub struct JobFlags(Vec<(String, String)>);

fn flags() -> impl Iterator<Item = Arg> {
    let flag = |name: &'static str, value: &'static str, help: &'static str| {
        Arg::new(name)
            .long(name)
            .value_name(value)
            .help(help)
            .allow_negative_numbers(true)
    };
    let of_key = move |param: &Param| {
        let value = match (param.domain, param.unit) {
            (Domain::Choice(names), _) => &names.join("|").leak()[..],
            (_, "dB" | "dBFS") => "DB",
            (_, "%") => "PERCENT",
            (Domain::Int(..), _) => "N",
            _ => "HZ",
        };
        flag(flag_of(param.key), value, param.doc)
    };
    // Other commands have these too, in groups that they share.
    let shared = [
        RATE.param,
        LOOP.param,
        GATE.param,
        STRICT.param,
        BURSTS.param,
        BURST_IDLE.param,
    ];
    let is_own = move |param: &&Param| shared.iter().all(|other| other.key != param.key);
    let method = "NAME[:key=value,...]; see `lowcrest methods` [default: peak-cancel, or tr with --reserved]";
    Job::KEYS.iter().filter(is_own).map(of_key).chain([
        flag("method", "M", method).action(ArgAction::Append),
        flag("predistort", "FILE|KEY=VALUE,...", PREDISTORT_HELP),
    ])
}

impl Args for JobFlags {
    fn augment_args(command: Command) -> Command {
        command.args(flags())
    }

    fn augment_args_for_update(command: Command) -> Command {
        Self::augment_args(command)
    }
}

impl FromArgMatches for JobFlags {
    fn from_arg_matches(matches: &ArgMatches) -> std::result::Result<Self, clap::Error> {
        let mut given = Vec::new();
        for name in flags().map(|flag| flag.get_id().to_string()) {
            let values = matches.get_many::<String>(&name).into_iter().flatten();
            given.extend(values.map(|value| (name.clone(), value.clone())));
        }
        Ok(Self(given))
    }

    fn update_from_arg_matches(
        &mut self,
        matches: &ArgMatches,
    ) -> std::result::Result<(), clap::Error> {
        Self::from_arg_matches(matches).map(|flags| *self = flags)
    }
}

impl JobFlags {
    pub fn job(&self) -> Result<Job> {
        job_of(self.0.iter().map(|(name, value)| (&**name, Some(&**value))))
    }
}

/// The job that those of these flags make which have a value.
pub fn job_of<'a>(flags: impl IntoIterator<Item = (&'a str, Option<&'a str>)>) -> Result<Job> {
    let mut job = Job {
        host: Host::Command,
        ..Job::default()
    };
    for (name, value) in flags {
        value.map_or(Ok(()), |value| job.set(name, value))?;
    }
    Ok(job)
}
