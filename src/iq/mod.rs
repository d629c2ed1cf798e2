//! Recordings of complex samples, in files and pipes.

mod archive;
mod array;
mod compression;
mod content;
mod date;
mod encoding;
mod format;
mod formats;
#[cfg(all(test, feature = "cli"))]
mod fuzz;
mod input;
pub mod output;
mod packed;
mod reader;
mod temporary;
mod variables;
mod writer;

pub use format::{Audio, Choice, Format, MOST_CHANNELS};
pub use formats::{files_of, format_for_input, format_for_output, stated_format};
pub use input::{Stamps, fill, is_file_name, is_finite, is_pipe, open_input};
pub use output::check_distinct;
pub use reader::{Reader, describe};
pub use temporary::Temporary;
pub use writer::{Finished, Writer};
