//! Recordings of complex samples, in files and pipes.

mod encoding;
mod format;
#[cfg(test)]
mod fuzz;
mod npy;
pub mod output;
mod reader;
mod recording;
mod sigmf;
mod text;
mod wav;
mod writer;

pub use format::Format;
pub use reader::{Reader, open_input};
pub use recording::Recording;
pub use writer::Writer;

/// What is known of a recording besides its samples.
#[derive(Debug, Clone, Default)]
pub struct Info {
    pub rate_hz: Option<f64>,
    pub samples: Option<u64>,
    /// SigMF metadata to carry over.
    pub sigmf: Option<serde_json::Value>,
    /// What has been done to the samples since.
    pub processing: Vec<String>,
}

/// `-` stands for standard input or output.
pub fn is_pipe(path: &std::path::Path) -> bool {
    path.as_os_str() == "-"
}

/// The files that make up the recording at `path`.
pub fn files_of(path: &std::path::Path) -> Vec<std::path::PathBuf> {
    let paired = Format::stated(path, None) == Ok(Some(Format::Sigmf)) || sigmf::is_stem(path);
    if paired {
        sigmf::files(path)
    } else {
        vec![path.into()]
    }
}

/// Whether writing to `path` makes a file, and does not feed a pipe or a device.
pub fn is_file_name(path: &std::path::Path) -> bool {
    !is_pipe(path) && path.metadata().map_or(true, |found| found.is_file())
}

/// Refuses a NaN or an infinity among samples that are numbered from `first`.
pub fn check_finite(samples: &[crate::dsp::C32], first: u64) -> crate::error::Result<()> {
    if bytemuck::cast_slice::<_, f32>(samples)
        .iter()
        .fold(true, |all, x| all & x.is_finite())
    {
        return Ok(());
    }
    Err(crate::error::failed!(
        "sample {} is NaN or infinite",
        first + samples.iter().take_while(|x| x.is_finite()).count() as u64
    ))
}
