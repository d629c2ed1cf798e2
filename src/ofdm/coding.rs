//! What a reduction method asks of the mapper and the receiver.

use super::layout::{Layout, Role};
use crate::dsp::random::hash;
use crate::error::{Result, usage};

/// What a carrier's sign is for.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub enum Signs {
    #[default]
    Data,
    /// A point and its negative mean the same, which costs a bit.
    Free,
    /// The same on the 32-point cross, which keeps 16-QAM's four bits and spacing at twice its power.
    FreeCross,
}

/// The default is what any receiver understands.
#[derive(Debug, Clone, Copy, Default, PartialEq, Eq)]
pub struct Coding {
    /// Outer points may be extended, so the receiver folds.
    pub fold: bool,
    /// Outer points may have moved outwards, so they say little of the channel.
    pub outward: bool,
    /// The I signs of this many of the first data carriers name the symbol's [`pattern`].
    pub label_bits: u32,
    pub signs: Signs,
    /// This many of the highest data carriers hold no data.
    pub dummies: usize,
}

impl Coding {
    /// Room for the label of one of `candidates` patterns.
    pub fn labelled(candidates: usize) -> Self {
        Self {
            label_bits: candidates.next_power_of_two().ilog2(),
            ..Self::default()
        }
    }

    /// Refuses a layout that cannot carry this coding.
    pub fn check(&self, layout: &Layout) -> Result<()> {
        let data = layout.count(Role::Data);
        let bits = layout.constellation.bits;
        if bits == 1 && (self.fold || self.signs != Signs::Data) {
            Err(usage!(
                "it needs `qam` of 4 or more; for BPSK there are `nehari`, `slm` and tone reservation"
            ))
        } else if self.signs == Signs::FreeCross && bits != 4 {
            Err(usage!(
                "the 32-point constellation stands in for `qam` 16 only"
            ))
        } else if self.dummies + self.label_bits as usize >= data {
            Err(usage!(
                "it leaves nothing of the layout's {data} data carriers"
            ))
        } else {
            Ok(())
        }
    }

    /// Whether a receiver set up for `self` also decodes what `other` sends.
    pub fn decodes(&self, other: &Self) -> bool {
        *self
            == Self {
                fold: self.fold | other.fold,
                outward: self.outward,
                ..*other
            }
    }
}

/// What selective mapping XORs onto the word, of `bits` bits, of data carrier number `carrier` under `label`.
/// Label 0 changes nothing, and the first carriers' top bits spell the label.
pub fn pattern(label: usize, label_bits: u32, carrier: usize, bits: u32) -> u8 {
    let word = if label == 0 {
        0
    } else {
        hash(0x736c_6d00 + label as u64, carrier as u64) as usize % (1 << bits)
    };
    let top = 1 << (bits - 1);
    (if carrier < label_bits as usize {
        word % top + top * (label >> carrier & 1)
    } else {
        word
    }) as u8
}
