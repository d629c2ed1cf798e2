//! Lists and counts of carriers, as users write them.

use crate::error::{About, Result, usage};
use crate::settings::{Key, Settings};

/// Some of a symbol's carriers.
pub enum Selection {
    Count(usize),
    /// Indices from the lowest carrier.
    List(Vec<usize>),
}

impl Selection {
    pub fn read(
        settings: &Settings,
        key: &Key<Option<String>>,
        fft: usize,
    ) -> Result<Option<Self>> {
        let parse = |text: String| Self::parse(&text, fft).about(format!("`{}`", key.param.key));
        settings.get(key).map(parse).transpose()
    }

    /// The index of the carrier with this number.
    pub fn index(number: i64, fft: usize) -> Result<usize> {
        let low = -(fft as i64 / 2);
        let high = low + fft as i64 - 1;
        if (low..=high).contains(&number) {
            Ok((number - low) as usize)
        } else {
            Err(usage!("carrier {number} is outside {low} to {high}"))
        }
    }

    fn parse(text: &str, fft: usize) -> Result<Self> {
        if let Ok(count) = text.trim().parse::<usize>() {
            return if count <= fft {
                Ok(Self::Count(count))
            } else {
                Err(usage!("{count} is more than the {fft} carriers"))
            };
        }
        let index = |word: &str| match word.trim().parse::<i64>() {
            Ok(number) => Self::index(number, fft),
            Err(_) => Err(usage!(
                "`{}` is not a carrier; give a count, or a list such as -26..-1,7",
                word.escape_debug()
            )),
        };
        let mut listed = vec![false; fft];
        for item in text.split(',').filter(|item| !item.trim().is_empty()) {
            let (first, last) = item
                .split_once("..")
                .or(item.split_once(':'))
                .unwrap_or((item, item));
            let first = index(first)?;
            let last = index(last)?;
            if first > last {
                return Err(usage!("the range `{item}` runs backwards"));
            }
            listed[first..=last].fill(true);
        }
        Ok(Self::List((0..fft).filter(|&k| listed[k]).collect()))
    }
}
