//! Which axis of an array holds channels.

use crate::error::{Result, usage};
use crate::notice::{Host, Notice, notice};

/// A short axis beside a long one holds channels if it has up to this length,
const MOST_GUESSED_CHANNELS: u64 = 16;
/// and the long one is this many times as long. Other arrays hold one signal, symbol after symbol.
const LEAST_RATIO: u64 = 256;
/// No symbol is this short, so such an axis holds channels whatever the other's length.
const TOO_SHORT_FOR_A_SYMBOL: u64 = 8;

/// The axis that holds channels, if one does, and a notice if that is a guess. `channels` is their number, if the user
/// has stated it. `by_columns` says that time runs along the first axis, as in MATLAB, and not the last.
pub fn channel_axis(
    shape: &[u64],
    channels: Option<usize>,
    by_columns: bool,
    host: Host,
) -> Result<(Option<usize>, Option<Notice>)> {
    let mut axes: Vec<usize> = (0..shape.len()).filter(|&axis| shape[axis] > 1).collect();
    let lens: Vec<u64> = axes.iter().map(|&axis| shape[axis]).collect();
    if let Some(count) = channels {
        axes.retain(|&axis| shape[axis] == count as u64);
        return match axes[..] {
            [axis] => Ok((Some(axis), None)),
            _ if count == 1 => Ok((None, None)),
            _ => Err(usage!(
                "{} must be the length of exactly one axis of its shape {lens:?}",
                host.spell(&format!("channels={count}"))
            )),
        };
    }
    let [first, .., last] = axes[..] else {
        return Ok((None, None));
    };
    let shortest = axes
        .iter()
        .copied()
        .min_by_key(|&axis| shape[axis])
        .unwrap_or(first);
    let count = shape[shortest];
    let rest = lens.iter().product::<u64>() / count;
    let (fastest, line) = if by_columns {
        (first, "column")
    } else {
        (last, "row")
    };
    if count <= MOST_GUESSED_CHANNELS && rest >= LEAST_RATIO * count
        || count <= TOO_SHORT_FOR_A_SYMBOL && shortest == fastest
    {
        return Ok((Some(shortest), None));
    }
    let guess = notice!(
        "shape-guessed",
        "its shape {lens:?} is read as one signal, {line} after {line}"
    );
    let remedy =
        format!("give <channels={count}> if those are channels, or <channels=1> if this is right");
    Ok((None, Some(guess.advise(remedy))))
}
