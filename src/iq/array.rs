//! A signal in an array of NumPy or MATLAB: which axes are time, channels, and I and Q, and where each number lies.

use std::fs::File;
use std::io::Write;

use super::encoding::{Encoding, Number};
use super::format::{CHUNK, Decoder, Destination, Opening};
use super::input::{MOST_IN_MEMORY, check_size, fill};
use crate::dsp::C32;
use crate::error::{About, Result, failed};
use crate::measure::{doubts, peaks::overs};
use crate::notice::{Host, Notice, notice};
use crate::signal::shape::channel_axis;

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Storage {
    /// NumPy's usual order. The last index runs fastest, in memory and in time.
    Rows,
    /// NumPy's Fortran order. The first index runs fastest in memory, but the last one in time.
    TransposedRows,
    /// MATLAB's. The first index runs fastest in both, and all real parts come before the imaginary ones.
    Columns,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
enum Role {
    Time,
    Channel,
    /// I and Q.
    Part,
}

#[derive(Debug, Clone)]
pub struct Array {
    pub shape: Vec<u64>,
    pub complex: bool,
    pub encoding: Encoding,
    pub storage: Storage,
    /// Of each axis.
    roles: Vec<Role>,
}

/// The axis of a real array that holds I and Q.
pub fn part_axis(shape: &[u64]) -> Option<usize> {
    match shape {
        [_, .., 2] => Some(shape.len() - 1),
        [2, _, ..] => Some(0),
        _ => None,
    }
}

pub fn element_count(shape: &[u64]) -> u64 {
    shape
        .iter()
        .fold(1, |count, &len| count.saturating_mul(len))
}

impl Array {
    /// Finds what each axis holds, and tells `opening` of the channels and their length.
    pub fn interpret(
        shape: Vec<u64>,
        complex: bool,
        encoding: Encoding,
        storage: Storage,
        opening: &mut Opening,
    ) -> Result<Self> {
        if shape.len() > 32
            || shape.iter().any(|&len| len > 1 << 56)
            || element_count(&shape) > 1 << 56
        {
            return Err(failed!("its shape is damaged"));
        }
        if shape.contains(&0) {
            return Err(failed!("it is empty: there are no samples"));
        }
        let mut roles = vec![Role::Time; shape.len()];
        if !complex {
            let axis = part_axis(&shape).ok_or_else(|| {
                failed!("it is real-valued, of shape {shape:?}; IQ data is a complex array, or has two columns")
            })?;
            roles[axis] = Role::Part;
        }
        let lens = shape.iter().zip(&roles);
        let lens: Vec<u64> = lens
            .map(|(&len, &role)| if role == Role::Time { len } else { 1 })
            .collect();
        let (axis, doubt) = channel_axis(
            &lens,
            opening.choice.channels,
            storage == Storage::Columns,
            Host::Command,
        )?;
        doubt.into_iter().for_each(|doubt| opening.warn(doubt));
        if let Some(axis) = axis {
            roles[axis] = Role::Channel;
            opening.set_channels(shape[axis])?;
        }
        let array = Self {
            shape,
            complex,
            encoding,
            storage,
            roles,
        };
        opening.set_samples(array.numbers() / 2);
        Ok(array)
    }

    /// The array for samples that came from no array: a column for each channel.
    pub fn plain(to: &Destination, number: Number, storage: Storage) -> Self {
        let mut shape = vec![to.samples_per_channel()];
        let mut roles = vec![Role::Time];
        if to.info.channels() > 1 || storage == Storage::Columns {
            shape.push(to.info.channels() as u64);
            roles.push(Role::Channel);
        }
        Self {
            shape,
            complex: true,
            encoding: number.little(),
            storage,
            roles,
        }
    }

    /// The same array, with its axes changed only as far as the number of samples and channels requires.
    pub fn fitted(&self, to: &mut Destination) -> Self {
        let mut array = self.clone();
        let with_role = |role| (0..self.shape.len()).filter(move |&axis| self.roles[axis] == role);
        with_role(Role::Channel).for_each(|axis| array.shape[axis] = to.info.channels() as u64);
        if array.numbers() != 2 * to.samples {
            let Some(longest) = with_role(Role::Time).max_by_key(|&axis| self.shape[axis]) else {
                return Self::plain(to, self.encoding.number, self.storage);
            };
            with_role(Role::Time).for_each(|axis| array.shape[axis] = 1);
            array.shape[longest] = to.samples_per_channel();
        }
        if array.shape != self.shape {
            to.warn(notice!(
                "shape-changed",
                "its shape is {:?}, where the input's is {:?}",
                array.shape,
                self.shape
            ));
        }
        array
    }

    /// Two for each sample.
    pub fn numbers(&self) -> u64 {
        element_count(&self.shape) * if self.complex { 2 } else { 1 }
    }

    pub fn bytes(&self) -> u64 {
        self.numbers() * self.encoding.number.bytes() as u64
    }

    /// Fails if its numbers, as stored or as floats, would take too much memory.
    pub fn check_size(&self) -> Result<()> {
        check_size(
            self.bytes().max(4 * self.numbers()),
            MOST_IN_MEMORY,
            "its array, which must be held in memory,",
        )
    }

    /// The length and the stride of each axis, from the one that runs fastest in a stream of samples.
    fn walk(&self) -> Vec<(u64, u64)> {
        let planar = self.storage == Storage::Columns;
        let unit = if self.complex && !planar { 2 } else { 1 };
        let stride = |axis: usize| match self.storage {
            Storage::Rows => unit * element_count(&self.shape[axis + 1..]),
            _ => unit * element_count(&self.shape[..axis]),
        };
        let mut axes: Vec<usize> = (0..self.shape.len()).collect();
        if !planar {
            axes.reverse();
        }
        axes.sort_by_key(|&axis| std::cmp::Reverse(self.roles[axis]));
        let to_imaginary = if planar {
            element_count(&self.shape)
        } else {
            1
        };
        let parts = self.complex.then_some((2, to_imaginary));
        let axes = axes.iter().map(|&axis| (self.shape[axis], stride(axis)));
        parts
            .into_iter()
            .chain(axes)
            .filter(|&(len, _)| len > 1)
            .collect()
    }

    /// Whether the numbers are stored in the order of the stream.
    pub fn is_in_order(&self) -> bool {
        let next = |expected, (len, stride)| (stride == expected).then_some(len * stride);
        self.walk().into_iter().try_fold(1, next).is_some()
    }

    /// Where each number of the stream is stored.
    fn places(&self) -> impl Iterator<Item = usize> + use<> {
        let axes = self.walk();
        let mut indices = vec![0; axes.len()];
        let mut next = 0;
        (0..self.numbers()).map(move |_| {
            let place = next;
            for (index, &(len, stride)) in indices.iter_mut().zip(&axes) {
                *index += 1;
                next += stride;
                if *index < len {
                    break;
                }
                *index = 0;
                next -= len * stride;
            }
            place as usize
        })
    }

    /// Gives the samples of the array whose numbers, in the order in which they are stored, are these.
    pub fn decoder(&self, numbers: Vec<f32>) -> Box<dyn Decoder> {
        Box::new(Held {
            numbers,
            places: self.places(),
        })
    }

    /// Writes the samples of a cf32 file as this array stores them. `before_imaginary` goes between the
    /// real and the imaginary parts of a complex MATLAB array.
    pub fn write(
        &self,
        to: &mut Destination,
        samples: &mut File,
        before_imaginary: &[u8],
        out: &mut dyn Write,
    ) -> Result<()> {
        let mut bytes = Vec::new();
        let mut send = |numbers: &[f32], out: &mut dyn Write| {
            numbers.chunks(CHUNK).try_for_each(|chunk| {
                bytes.clear();
                self.encoding.encode_numbers(chunk, &mut bytes);
                out.write_all(&bytes).about("writing")
            })
        };
        let streams = self.is_in_order() && before_imaginary.is_empty();
        let mut stored = Vec::new();
        if !streams {
            self.check_size()?;
            stored.resize(self.numbers() as usize, 0.0);
        }
        let mut places = self.places();
        let mut saturated = 0;
        let mut chunk = Vec::new();
        while next_samples(samples, &mut chunk)? {
            saturated += overs(&chunk);
            let numbers: &[f32] = bytemuck::cast_slice(&chunk);
            if streams {
                send(numbers, out)?;
            } else {
                numbers
                    .iter()
                    .zip(&mut places)
                    .for_each(|(&number, place)| stored[place] = number);
            }
        }
        let (real, imaginary) = stored.split_at(stored.len() / 2);
        send(real, out)?;
        out.write_all(before_imaginary).about("writing")?;
        send(imaginary, out)?;
        if self.encoding.number.is_integer() {
            to.notices.extend(doubts::saturated(saturated));
        }
        Ok(())
    }
}

/// Replaces `chunk` with the next samples of a cf32 file. Gives false at the end.
pub fn next_samples(file: &mut File, chunk: &mut Vec<C32>) -> Result<bool> {
    let mut bytes = vec![0; 8 * CHUNK];
    let len = fill(file, &mut bytes)?;
    chunk.clear();
    Number::F32.little().decode(&bytes[..len], chunk);
    Ok(len > 0)
}

struct Held<P> {
    numbers: Vec<f32>,
    places: P,
}

impl<P: Iterator<Item = usize> + Send> Decoder for Held<P> {
    fn read(&mut self, out: &mut Vec<C32>, _: &mut Vec<Notice>) -> Result<()> {
        let mut next = || Some(self.numbers[self.places.next()?]);
        out.extend(std::iter::from_fn(|| Some(C32::new(next()?, next()?))).take(CHUNK));
        Ok(())
    }
}
