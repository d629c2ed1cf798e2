//! Recordings of complex samples, in files and pipes.

mod content;
mod encoding;
mod format;
mod formats;
#[cfg(all(test, feature = "cli"))]
mod fuzz;
mod input;
pub mod output;
mod packed;
mod reader;
mod writer;

pub use format::Format;
pub use formats::{files_of, format_for_output, stated_format};
pub use input::{is_file_name, is_pipe, open_input};
pub use reader::Reader;
pub use writer::Writer;
