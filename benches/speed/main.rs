//! Every speed target, each as a ratio to something measured in the same run.
//!
//! `cargo bench` runs all sections, and `cargo bench -- NAME` those whose name holds NAME. Times are CPU time on
//! one core unless a row says otherwise. `peers` needs GNU Radio, and `radio` SoapySDR and a C++ compiler. The exit
//! status is 1 if a target is missed.

mod commands;
mod harness;
mod kernels;
mod methods;
mod peers;
mod predistorter;
mod radio;

use harness::Table;

type Section = (&'static str, fn(&mut Table));

const SECTIONS: &[Section] = &[
    ("kernels", kernels::against_plain),
    ("memory-bound", kernels::against_memory),
    ("predistorter", predistorter::against_the_core),
    ("methods", methods::targets),
    ("overheads", commands::overheads),
    ("kou", methods::kou),
    ("peers", peers::gnu_radio),
    ("flowgraph", commands::flowgraph),
    ("live", commands::live),
    ("growth", commands::growth),
    ("rates", methods::rates),
    ("blind", methods::blind),
    ("radio", radio::highest_rate),
];

fn main() -> std::process::ExitCode {
    let wanted: Vec<String> = std::env::args()
        .skip(1)
        .filter(|argument| !argument.starts_with('-'))
        .collect();
    let mut missed = 0;
    for (name, run) in SECTIONS
        .iter()
        .filter(|section| wanted.is_empty() || wanted.iter().any(|part| section.0.contains(part)))
    {
        println!("\n## {name}\n");
        let mut table = Table::default();
        run(&mut table);
        missed += table.missed;
    }
    println!("\n{missed} target(s) missed");
    u8::from(missed > 0).into()
}
