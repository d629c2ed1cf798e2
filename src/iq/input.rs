//! Opens files and pipes for reading.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use crate::error::{About, Result, failed};

/// `-` stands for standard input or output.
pub fn is_pipe(path: &Path) -> bool {
    path.as_os_str() == "-"
}

/// Whether `path` is or would become a regular file, and not a pipe or a device.
pub fn is_file_name(path: &Path) -> bool {
    !is_pipe(path) && path.metadata().map_or(true, |found| found.is_file())
}

/// What messages call this input.
pub fn input_name(path: &Path) -> String {
    if is_pipe(path) {
        "standard input".into()
    } else {
        path.display().to_string()
    }
}

pub type Input = Box<dyn Read + Send>;

/// Opens a file or standard input. Gives its length in bytes if it is a regular file.
pub fn open_input(path: &Path) -> Result<(Input, Option<u64>)> {
    if is_pipe(path) {
        return Ok((Box::new(io::stdin()), None));
    }
    let file = File::open(path).about(path.display())?;
    let metadata = file.metadata().about(path.display())?;
    if metadata.is_dir() {
        return Err(failed!(
            "{}: this is a directory; give a file",
            path.display()
        ));
    }
    Ok((Box::new(file), metadata.is_file().then_some(metadata.len())))
}

/// Reads until `buffer` is full or the input ends.
pub fn fill(input: &mut impl Read, buffer: &mut [u8]) -> Result<usize> {
    io::copy(&mut input.take(buffer.len() as u64), &mut &mut buffer[..])
        .map(|count| count as usize)
        .about("reading")
}

pub fn skip(input: &mut impl Read, bytes: u64) -> Result<bool> {
    Ok(io::copy(&mut input.take(bytes), &mut io::sink()).about("reading")? == bytes)
}
