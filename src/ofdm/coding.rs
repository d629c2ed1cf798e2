//! What a reduction method asks of the mapper and the receiver.

use super::layout::{Layout, Role};
use crate::dsp::C32;
use crate::dsp::random::{hash, sign};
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
    /// The I signs of this many of the first data carriers name the symbol's [`pattern`].
    pub label_bits: u32,
    pub signs: Signs,
    /// This many of the highest data carriers hold no data.
    pub dummies: usize,
}

impl Coding {
    /// Room for the label of one of `candidates` patterns.
    pub fn labelled(candidates: usize) -> Self {
        Self { label_bits: candidates.next_power_of_two().ilog2(), ..Self::default() }
    }

    /// Refuses a layout that cannot carry this coding.
    pub fn check(&self, layout: &Layout) -> Result<()> {
        let (data, bits) = (layout.count(Role::Data), layout.constellation.bits);
        if bits == 1 && (self.fold || self.signs != Signs::Data) {
            Err(usage!("it needs `qam` of 4 or more; for BPSK there are `nehari`, `slm` and tone reservation"))
        } else if self.signs == Signs::FreeCross && bits != 4 {
            Err(usage!("the 32-point constellation stands in for `qam` 16 only"))
        } else if self.dummies + self.label_bits as usize >= data {
            Err(usage!("it leaves nothing of the layout's {data} data carriers"))
        } else {
            Ok(())
        }
    }

    /// Whether a receiver set up for `self` also decodes what `other` sends.
    pub fn decodes(&self, other: &Self) -> bool {
        *self == Self { fold: self.fold | other.fold, ..*other }
    }
}

/// The signs by which selective mapping multiplies the I and Q of data carrier number `carrier` under `label`.
/// Label 0 changes nothing, and the first carriers' I signs spell the label.
pub fn pattern(label: usize, label_bits: u32, carrier: usize) -> C32 {
    let bits = if label == 0 { 0 } else { hash(0x736c_6d00 + label as u64, carrier as u64) };
    let re = if carrier < label_bits as usize { label as u64 >> carrier } else { bits };
    C32::new(sign(re), sign(bits >> 1))
}

/// Multiplies part by part.
#[inline(always)]
pub fn reflect(point: C32, signs: C32) -> C32 {
    C32::new(point.re * signs.re, point.im * signs.im)
}
