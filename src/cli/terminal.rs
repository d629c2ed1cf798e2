//! Standard output, standard error and progress bars.

use std::io::Write;

use indicatif::{ProgressBar, ProgressFinish, ProgressStyle};

use crate::error::{About, Result};

/// Prints a result. A reader that has gone, such as `head`, is no error.
pub fn print(text: &str) -> Result<()> {
    match std::io::stdout().write_all(text.as_bytes()) {
        Err(error) if error.kind() == std::io::ErrorKind::BrokenPipe => Ok(()),
        written => written.about("standard output"),
    }
}

/// Prints to standard error, if anyone is there.
pub fn eprint(text: &str) {
    drop(std::io::stderr().write_all(text.as_bytes()));
}

/// A bar, or a spinner if the end is not known. It draws only on a terminal.
pub fn progress_bar(total: Option<u64>) -> ProgressBar {
    let template = if total.is_some() {
        "{bar:40} {percent:>3}%, {eta} left {msg}"
    } else {
        "{spinner} {elapsed}, {human_pos} in {msg}"
    };
    let bar = total.map_or_else(ProgressBar::no_length, ProgressBar::new);
    bar.with_style(ProgressStyle::with_template(template).unwrap_or(ProgressStyle::default_bar()))
        .with_finish(ProgressFinish::AndClear)
}
