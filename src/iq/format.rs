//! File formats, by name and by extension.

use std::path::Path;

use super::encoding::Number;
use crate::error::{Result, unknown, usage};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Format {
    Raw(Number),
    /// With the numbers to write. Any are read.
    Wav(Number),
    Sigmf,
    SigmfArchive,
    Npy,
    Text,
}

/// Each format's names, which are its extensions too. The first is the usual one.
const NAMES: &[(Format, &[&str])] = &[
    (
        Format::Raw(Number::F32),
        &[
            "cf32",
            "fc32",
            "cfile",
            "complex",
            "complex64",
            "c64",
            "32fc",
            "cf32_le",
        ],
    ),
    (
        Format::Raw(Number::I16),
        &[
            "cs16",
            "sc16",
            "ci16",
            "c16",
            "complex32s",
            "16sc",
            "ci16_le",
        ],
    ),
    (
        Format::Raw(Number::I8),
        &["cs8", "sc8", "ci8", "c8", "complex16s", "8sc"],
    ),
    (Format::Raw(Number::U8), &["cu8", "uc8", "complex16u"]),
    (
        Format::Raw(Number::F64),
        &["cf64", "fc64", "complex128", "cf64_le"],
    ),
    (
        Format::Raw(Number::I32),
        &["cs32", "sc32", "ci32", "ci32_le"],
    ),
    (Format::Raw(Number::U16), &["cu16", "complex32u", "cu16_le"]),
    (Format::Wav(Number::F32), &["wav", "wave", "rf64"]),
    (Format::Wav(Number::I16), &["wav16"]),
    (Format::Sigmf, &["sigmf-meta", "sigmf-data"]),
    (Format::SigmfArchive, &["sigmf"]),
    (Format::Npy, &["npy"]),
    (Format::Text, &["csv", "txt", "tsv", "text"]),
];

impl Format {
    pub const CF32: Self = Self::Raw(Number::F32);

    fn named(name: &str) -> Option<Self> {
        let name = name.to_lowercase();
        NAMES
            .iter()
            .find(|known| known.1.contains(&name.as_str()))
            .map(|known| known.0)
    }

    /// The format that `name` asks for, or else that of the path's extension.
    pub fn stated(path: &Path, name: Option<&str>) -> Result<Option<Self>> {
        let extension = path
            .extension()
            .and_then(|extension| Self::named(extension.to_str()?));
        let Some(name) = name else {
            return Ok(extension);
        };
        match Self::named(name) {
            Some(Self::SigmfArchive) if extension != Some(Self::SigmfArchive) => {
                Ok(Some(Self::Sigmf))
            }
            Some(format) => Ok(Some(format)),
            None => Err(unknown(
                "format",
                name,
                NAMES.iter().map(|known| known.1[0]),
            )),
        }
    }

    /// As [`Self::stated`], with cf32 for a name that tells nothing.
    pub fn for_output(path: &Path, name: Option<&str>) -> Result<Self> {
        let format = Self::stated(path, name)?.unwrap_or(Self::CF32);
        if !super::is_file_name(path)
            && !path.is_dir()
            && matches!(format, Self::Sigmf | Self::SigmfArchive | Self::Npy)
        {
            return Err(usage!(
                "SigMF and NumPy files cannot go to a pipe; use a file, or cf32"
            ));
        }
        Ok(format)
    }

    /// Whether what is written in it saturates at full scale.
    pub fn is_integer(self) -> bool {
        matches!(self, Self::Raw(number) | Self::Wav(number) if number.is_integer())
    }
}
