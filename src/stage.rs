//! The streaming interface that every reducer, filter, amplifier and meter has.

use crate::error::{Error, Result, failed, usage};

/// One step in the processing of a stream. It needs no runtime: call it with slices.
///
/// The output must not depend on how the input is cut into slices.
///
/// ```
/// use lowcrest::{Complex32, Result, Stage};
///
/// struct Conjugate;
///
/// impl Stage for Conjugate {
///     type Input = Complex32;
///     type Output = Complex32;
///
///     fn process(&mut self, input: &[Complex32], output: &mut Vec<Complex32>) -> Result<()> {
///         output.extend(input.iter().map(|x| x.conj()));
///         Ok(())
///     }
/// }
///
/// assert_eq!(Conjugate.process_all(&[Complex32::I])?, [-Complex32::I]);
/// # Ok::<(), lowcrest::Error>(())
/// ```
pub trait Stage: Send {
    /// The items that it takes.
    type Input;
    /// The items that it gives.
    type Output;

    /// Takes all of `input`, which may have any length, and appends to `output` whatever is ready.
    fn process(&mut self, input: &[Self::Input], output: &mut Vec<Self::Output>) -> Result<()>;

    /// Ends the stream, and appends all that was held back. Make a new stage for another stream.
    fn flush(&mut self, _output: &mut Vec<Self::Output>) -> Result<()> {
        Ok(())
    }

    /// Ends a burst, and appends all that was held back. What comes next is a stream of its own, and is counted from
    /// zero. Settings and readings go on.
    ///
    /// The default suits a stage that holds nothing back. For one with a [`Self::latency`] it is an error, at which a
    /// [`Runner`](crate::Runner) lets later items push the burst out.
    fn end_burst(&mut self, _output: &mut Vec<Self::Output>) -> Result<()> {
        match self.latency() {
            0 => Ok(()),
            _ => Err(cannot_end_bursts()),
        }
    }

    /// In place of [`Self::process`], takes items that lie between two bursts. They are not to be taken for a signal.
    /// [`Self::end_burst`] comes before and after them.
    fn pass_silence(
        &mut self,
        input: &[Self::Input],
        output: &mut Vec<Self::Output>,
    ) -> Result<()> {
        self.process(input, output)
    }

    /// The most input items that must follow an item before its output appears.
    fn latency(&self) -> usize {
        0
    }

    /// Where the input item with this index lies in the output. Hosts place tags by it.
    fn output_index(&self, input_index: u64) -> u64 {
        input_index
    }

    /// A hint to hosts: the stage is fastest on whole multiples of this many items, such as a symbol.
    fn preferred_multiple(&self) -> usize {
        1
    }

    /// A shortcut that saves hosts a copy, for a stage that gives one item for each.
    ///
    /// It processes the first items of `input` straight into the first items of `output`, and gives their number.
    /// Zero means that the host must call [`Self::process`] instead.
    fn process_into(
        &mut self,
        _input: &[Self::Input],
        _output: &mut [Self::Output],
    ) -> Result<usize> {
        Ok(0)
    }

    /// Processes a whole stream and flushes it.
    fn process_all(&mut self, input: &[Self::Input]) -> Result<Vec<Self::Output>> {
        let mut output = Vec::with_capacity(input.len());
        crate::interrupt::in_chunks(input, |chunk| self.process(chunk, &mut output))?;
        self.flush(&mut output)?;
        Ok(output)
    }
}

pub fn cannot_end_bursts() -> Error {
    usage!("this stage holds items back, and has no `end_burst` of its own")
}

/// Copies as many whole groups of `multiple` items as both slices have room for, and gives the copy.
pub fn copy_whole<'a, T: Copy>(input: &[T], output: &'a mut [T], multiple: usize) -> &'a mut [T] {
    let count = input.len().min(output.len()) / multiple * multiple;
    output[..count].copy_from_slice(&input[..count]);
    &mut output[..count]
}

/// Cuts a stream into whole symbols, and keeps the start of an incomplete one for the next call.
pub struct SymbolBuffer<T> {
    symbol_len: usize,
    partial: Vec<T>,
}

impl<T: Copy> SymbolBuffer<T> {
    pub fn new(symbol_len: usize) -> Self {
        Self {
            symbol_len,
            partial: Vec::with_capacity(symbol_len),
        }
    }

    pub fn symbol_len(&self) -> usize {
        self.symbol_len
    }

    /// The items of the incomplete symbol.
    pub fn partial(&self) -> &[T] {
        &self.partial
    }

    /// At the end of the stream: fails if a symbol is incomplete. `unit` names the items.
    pub fn check_complete(&self, unit: &str) -> Result<()> {
        if self.partial.is_empty() {
            return Ok(());
        }
        Err(failed!(
            "the stream ends inside a symbol, after {} of its {} {unit}: it is cut short, or the layout is not its own",
            self.partial.len(),
            self.symbol_len
        ))
    }

    pub fn take_partial(&mut self) -> Vec<T> {
        std::mem::take(&mut self.partial)
    }

    /// Calls `work` with runs of whole symbols.
    pub fn feed(
        &mut self,
        mut input: &[T],
        mut work: impl FnMut(&[T]) -> Result<()>,
    ) -> Result<()> {
        if !self.partial.is_empty() {
            let missing = self.symbol_len - self.partial.len();
            let (head, rest) = input.split_at(missing.min(input.len()));
            self.partial.extend_from_slice(head);
            if self.partial.len() < self.symbol_len {
                return Ok(());
            }
            work(&self.partial)?;
            self.partial.clear();
            input = rest;
        }
        let (whole, rest) = input.split_at(input.len() / self.symbol_len * self.symbol_len);
        self.partial.extend_from_slice(rest);
        if whole.is_empty() {
            Ok(())
        } else {
            work(whole)
        }
    }
}
