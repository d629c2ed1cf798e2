//! A signal in an array of NumPy or MATLAB: which axes are time, channels, and I and Q, and where each number lies.

use std::fs::File;
use std::io::{Read, Write};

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
    /// MATLAB's. The first index runs fastest in both.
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
    /// All real parts come before the imaginary ones, as in MATLAB, or in two arrays.
    pub split: bool,
    /// It is `real` if the signal is.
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

/// Whether at most one axis is longer than one.
pub fn is_vector(shape: &[u64]) -> bool {
    shape.iter().filter(|&&len| len > 1).count() <= 1
}

/// An empty vector with room for `len` items.
pub fn reserve<T>(len: u64) -> Result<Vec<T>> {
    let mut items = Vec::new();
    let room = usize::try_from(len).unwrap_or(usize::MAX);
    items.try_reserve_exact(room).map_err(|_| {
        let mib = len.saturating_mul(size_of::<T>() as u64).div_ceil(1 << 20);
        failed!("there is not enough memory for its array, which takes {mib} MiB")
    })?;
    Ok(items)
}

/// Appends `count` numbers of `width` bytes each, as `decode` makes them.
pub fn read_numbers(
    input: &mut impl Read,
    count: u64,
    width: usize,
    decode: impl Fn(&[u8], &mut [f32]),
    out: &mut Vec<f32>,
) -> Result<()> {
    let mut bytes = vec![0; CHUNK * width];
    for done in (0..count as usize).step_by(CHUNK) {
        let len = CHUNK.min(count as usize - done);
        let got = fill(input, &mut bytes[..len * width])? / width;
        if got < len {
            return Err(failed!(
                "it is cut short: its header promises {count} numbers, and it has {}",
                done + got
            ));
        }
        let start = out.len();
        out.resize(start + len, 0.0);
        decode(&bytes[..len * width], &mut out[start..]);
    }
    Ok(())
}

impl Array {
    /// Finds what each axis holds, and tells `opening` of the channels and their length.
    pub fn interpret(
        shape: Vec<u64>,
        complex: bool,
        mut encoding: Encoding,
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
        let channels = opening.choice.channels;
        let is_two_channels =
            channels == Some(2) && shape.iter().filter(|&&len| len == 2).count() == 1;
        match part_axis(&shape).filter(|_| !is_two_channels) {
            _ if complex => {}
            Some(axis) => roles[axis] = Role::Part,
            None if is_vector(&shape) || channels.is_some() => {
                encoding.real = true;
                opening.info.real_format = Some(opening.format.names[0]);
            }
            None => {
                return Err(failed!(
                    "it is real-valued, of shape {shape:?}; IQ data is a complex array, or has two columns; if these are real signals, --channels says how many"
                ));
            }
        }
        let lens = shape.iter().zip(&roles);
        let lens: Vec<u64> = lens
            .map(|(&len, &role)| if role == Role::Time { len } else { 1 })
            .collect();
        let (axis, doubt) =
            channel_axis(&lens, channels, storage == Storage::Columns, Host::Command)?;
        doubt.into_iter().for_each(|doubt| opening.warn(doubt));
        if let Some(axis) = axis {
            roles[axis] = Role::Channel;
            opening.set_channels(shape[axis])?;
        }
        let array = Self {
            shape,
            complex,
            split: storage == Storage::Columns,
            encoding,
            storage,
            roles,
        };
        opening.set_samples(array.samples());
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
            complex: !to.encoding.real,
            split: storage == Storage::Columns,
            encoding: Encoding {
                number,
                ..to.encoding
            },
            storage,
            roles,
        }
    }

    /// The same array, with its axes changed only as far as the number of samples and channels requires.
    pub fn fitted(&self, to: &mut Destination) -> Self {
        let mut array = self.clone();
        let with_role = |role| (0..self.shape.len()).filter(move |&axis| self.roles[axis] == role);
        with_role(Role::Channel).for_each(|axis| array.shape[axis] = to.info.channels() as u64);
        if array.samples() != to.samples {
            with_role(Role::Time).for_each(|axis| array.shape[axis] = 1);
            match with_role(Role::Time).max_by_key(|&axis| self.shape[axis]) {
                Some(longest) => array.shape[longest] = to.samples_per_channel(),
                None => {
                    array.shape.push(to.samples_per_channel());
                    array.roles.push(Role::Time);
                }
            }
        }
        // A change of rate is expected to change the length.
        let changes = |axis: &usize| array.shape[*axis] != self.shape[*axis];
        let is_expected =
            to.info.rate_ratio.is_some() && with_role(Role::Time).filter(changes).count() == 1;
        if array.shape != self.shape && !is_expected {
            to.warn(notice!(
                "shape-changed",
                "its shape is {:?}, where the input's is {:?}",
                array.shape,
                self.shape
            ));
        }
        array
    }

    /// In all channels together.
    pub fn samples(&self) -> u64 {
        self.numbers() / if self.encoding.real { 1 } else { 2 }
    }

    /// Two for each sample, unless the signal is real.
    pub fn numbers(&self) -> u64 {
        element_count(&self.shape) * if self.complex { 2 } else { 1 }
    }

    pub fn bytes(&self) -> u64 {
        self.numbers() * self.encoding.number.bytes() as u64
    }

    /// Fails if its numbers, as stored or as floats, would take too much memory.
    fn check_size(&self) -> Result<()> {
        check_size(
            self.bytes().max(4 * self.numbers()),
            MOST_IN_MEMORY,
            "its array, which must be held in memory,",
        )
    }

    /// The length and the stride of each axis, from the one that runs fastest in a stream of samples.
    fn walk(&self) -> Vec<(u64, u64)> {
        let unit = if self.complex && !self.split { 2 } else { 1 };
        let stride = |axis: usize| match self.storage {
            Storage::Rows => unit * element_count(&self.shape[axis + 1..]),
            _ => unit * element_count(&self.shape[..axis]),
        };
        let mut axes: Vec<usize> = (0..self.shape.len()).collect();
        if self.storage != Storage::Columns {
            axes.reverse();
        }
        axes.sort_by_key(|&axis| std::cmp::Reverse(self.roles[axis]));
        let to_imaginary = if self.split {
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
        !self.split && self.walk().into_iter().try_fold(1, next).is_some()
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

    /// Gives the array's samples. `load` appends its numbers in the order in which they are stored. They are held only
    /// from the first sample to the last, since a file may be open several times at once.
    pub fn decoder(
        &self,
        load: impl FnOnce(&mut Vec<f32>, &mut Vec<Notice>) -> Result<()> + Send + 'static,
    ) -> Result<Box<dyn Decoder>> {
        self.check_size()?;
        Ok(Box::new(Held {
            load: Some(load),
            count: self.numbers(),
            real: self.encoding.real,
            numbers: Vec::new(),
            places: self.places(),
        }))
    }

    /// Hands on the numbers in a file of cf32 or f32 samples, some at a time.
    fn each_chunk(
        &self,
        to: &mut Destination,
        samples: &mut File,
        mut take: impl FnMut(&[f32]) -> Result<()>,
    ) -> Result<()> {
        let mut saturated = 0;
        let mut chunk = Vec::new();
        while next_encoded(samples, to.encoding, &mut chunk)? {
            saturated += overs(&chunk);
            if self.encoding.real {
                take(&chunk.iter().map(|x| x.re).collect::<Vec<_>>())?;
            } else {
                take(bytemuck::cast_slice(&chunk))?;
            }
        }
        if self.encoding.number.is_integer() {
            to.notices.extend(doubts::saturated(saturated));
        }
        Ok(())
    }

    /// The numbers in a file of samples, in the order in which this array stores them.
    pub fn arrange(&self, to: &mut Destination, samples: &mut File) -> Result<Vec<f32>> {
        self.check_size()?;
        let mut stored = reserve(self.numbers())?;
        stored.resize(self.numbers() as usize, 0.0);
        let mut places = self.places();
        self.each_chunk(to, samples, |numbers| {
            let placed = numbers.iter().zip(&mut places);
            placed.for_each(|(&number, place)| stored[place] = number);
            Ok(())
        })?;
        Ok(stored)
    }

    /// Writes a file of samples as this array stores them.
    pub fn write(
        &self,
        to: &mut Destination,
        samples: &mut File,
        out: &mut dyn Write,
    ) -> Result<()> {
        let mut send = |numbers: &[f32]| write_numbers(numbers, self.encoding, out);
        if self.is_in_order() {
            self.each_chunk(to, samples, send)
        } else {
            send(&self.arrange(to, samples)?)
        }
    }
}

pub fn write_numbers(numbers: &[f32], encoding: Encoding, out: &mut dyn Write) -> Result<()> {
    let mut bytes = Vec::new();
    numbers.chunks(CHUNK).try_for_each(|chunk| {
        bytes.clear();
        encoding.encode_numbers(chunk, &mut bytes);
        out.write_all(&bytes).about("writing")
    })
}

fn next_encoded(file: &mut File, encoding: Encoding, chunk: &mut Vec<C32>) -> Result<bool> {
    let mut bytes = vec![0; 8 * CHUNK];
    let len = fill(file, &mut bytes)?;
    chunk.clear();
    encoding.decode(&bytes[..len], chunk);
    Ok(len > 0)
}

struct Held<L, P> {
    load: Option<L>,
    count: u64,
    real: bool,
    numbers: Vec<f32>,
    places: P,
}

impl<L, P> Decoder for Held<L, P>
where
    L: FnOnce(&mut Vec<f32>, &mut Vec<Notice>) -> Result<()> + Send,
    P: Iterator<Item = usize> + Send,
{
    fn read(&mut self, out: &mut Vec<C32>, notices: &mut Vec<Notice>) -> Result<()> {
        if let Some(load) = self.load.take() {
            self.numbers = reserve(self.count)?;
            load(&mut self.numbers, notices)?;
        }
        let start = out.len();
        let mut next = || self.numbers.get(self.places.next()?).copied();
        let sample = || Some(C32::new(next()?, if self.real { 0.0 } else { next()? }));
        out.extend(std::iter::from_fn(sample).take(CHUNK));
        if out.len() < start + CHUNK {
            self.numbers = Vec::new();
        }
        Ok(())
    }
}
