//! Samples as bytes. Integers are scaled so that full scale is one; unsigned ones are centred on half their range.

use crate::dsp::conversion::Conversion;
use bytemuck::{cast_slice, cast_slice_mut};

use crate::dsp::{C32, append};

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Number {
    F64,
    F32,
    I32,
    I24,
    /// 32 bits of which 24 are used, as SDRangel has them.
    Q23,
    I16,
    /// 16 bits of which 12 are used, as bladeRF has them.
    Q11,
    I8,
    U32,
    U16,
    U8,
}

#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub struct Encoding {
    pub number: Number,
    pub big_endian: bool,
    /// A sample is one number, its real part.
    pub real: bool,
}

impl Number {
    pub const fn little(self) -> Encoding {
        Encoding {
            number: self,
            big_endian: false,
            real: false,
        }
    }

    /// From a letter (f, i or u) and a width in bits.
    pub fn find(letter: char, bits: usize) -> Option<Self> {
        use Number::*;
        [F64, F32, I32, I24, I16, I8, U32, U16, U8]
            .into_iter()
            .find(|known| known.letter() == letter && known.bytes() * 8 == bits)
    }

    pub fn letter(self) -> char {
        match self {
            Self::F64 | Self::F32 => 'f',
            Self::U32 | Self::U16 | Self::U8 => 'u',
            _ => 'i',
        }
    }

    pub fn bytes(self) -> usize {
        match self {
            Self::F64 => 8,
            Self::F32 | Self::I32 | Self::Q23 | Self::U32 => 4,
            Self::I24 => 3,
            Self::I16 | Self::Q11 | Self::U16 => 2,
            Self::I8 | Self::U8 => 1,
        }
    }

    pub fn is_integer(self) -> bool {
        !matches!(self, Self::F32 | Self::F64)
    }

    /// The stored value that stands for one, if all of its bits are used.
    pub fn full_scale(self) -> f64 {
        if self.is_integer() {
            2f64.powi(8 * self.bytes() as i32 - 1)
        } else {
            1.0
        }
    }
}

impl Encoding {
    pub fn sample_bytes(self) -> usize {
        self.number.bytes() * if self.real { 1 } else { 2 }
    }

    /// What writing does to samples, if it is more than a float's rounding.
    pub fn conversion(self) -> Option<Conversion> {
        let steps = match self.number {
            Number::Q11 => 2048.0,
            Number::Q23 => Number::I24.full_scale() as f32,
            number => number.full_scale() as f32,
        };
        self.number.is_integer().then_some(Conversion {
            steps,
            rounds: true,
            is_real: self.real,
        })
    }

    pub fn is_little_f32(self) -> bool {
        self.number == Number::F32 && !self.big_endian
    }

    /// Whether the bytes are those of [`C32`] in memory.
    fn is_native(self) -> bool {
        self.number == Number::F32 && self.big_endian == cfg!(target_endian = "big") && !self.real
    }

    /// Appends the whole samples in `bytes`.
    pub fn decode(self, bytes: &[u8], out: &mut Vec<C32>) {
        if let (true, Ok(samples)) = (self.is_native(), bytemuck::try_cast_slice(bytes)) {
            return append(out, samples);
        }
        let start = out.len();
        out.resize(start + bytes.len() / self.sample_bytes(), C32::ZERO);
        let samples = &mut out[start..];
        self.decode_numbers(bytes, cast_slice_mut(samples));
        // Real numbers now fill the first half. They are spread from the end, so that none is overwritten.
        for n in (0..samples.len()).rev().filter(|_| self.real) {
            samples[n] = cast_slice::<C32, f32>(samples)[n].into();
        }
    }

    /// Fills `out` from its start with the numbers in `bytes`.
    pub fn decode_numbers(self, bytes: &[u8], out: &mut [f32]) {
        fn convert<const N: usize>(
            bytes: &[u8],
            swap: bool,
            out: &mut [f32],
            value: impl Fn([u8; N]) -> f32,
        ) {
            let numbers = out.iter_mut().zip(bytes.as_chunks::<N>().0);
            if swap {
                numbers.for_each(|(out, bytes)| {
                    *out = value(std::array::from_fn(|i| bytes[N - 1 - i]))
                });
            } else {
                numbers.for_each(|(out, bytes)| *out = value(*bytes));
            }
        }
        const FULL: f32 = 2_147_483_648.0;
        let swap = self.big_endian;
        match self.number {
            Number::F64 => convert(bytes, swap, out, |b| f64::from_le_bytes(b) as f32),
            Number::F32 => convert(bytes, swap, out, f32::from_le_bytes),
            Number::I32 => convert(bytes, swap, out, |b| i32::from_le_bytes(b) as f32 / FULL),
            Number::I24 => convert(bytes, swap, out, |[a, b, c]| {
                i32::from_le_bytes([0, a, b, c]) as f32 / FULL
            }),
            Number::Q23 => convert(bytes, swap, out, |b| {
                i32::from_le_bytes(b) as f32 / (FULL / 256.0)
            }),
            Number::I16 => convert(bytes, swap, out, |b| {
                f32::from(i16::from_le_bytes(b)) / 32768.0
            }),
            Number::Q11 => convert(bytes, swap, out, |b| {
                f32::from(i16::from_le_bytes(b)) / 2048.0
            }),
            Number::I8 => convert(bytes, swap, out, |b| {
                f32::from(i8::from_le_bytes(b)) / 128.0
            }),
            Number::U32 => convert(bytes, swap, out, |b| {
                (i32::from_le_bytes(b) ^ i32::MIN) as f32 / FULL
            }),
            Number::U16 => convert(bytes, swap, out, |b| {
                f32::from(u16::from_le_bytes(b)) / 32768.0 - 1.0
            }),
            Number::U8 => convert(bytes, swap, out, |[b]| f32::from(b) / 128.0 - 1.0),
        }
    }

    /// Appends the samples. Integers saturate.
    pub fn encode(self, samples: &[C32], out: &mut Vec<u8>) {
        if self.is_native() {
            return out.extend_from_slice(cast_slice(samples));
        }
        if !self.real {
            return self.encode_numbers(cast_slice(samples), out);
        }
        for chunk in samples.chunks(256) {
            let parts: [f32; 256] = std::array::from_fn(|n| chunk.get(n).map_or(0.0, |x| x.re));
            self.encode_numbers(&parts[..chunk.len()], out);
        }
    }

    pub fn encode_numbers(self, values: &[f32], out: &mut Vec<u8>) {
        fn convert<const N: usize>(
            values: &[f32],
            swap: bool,
            out: &mut [u8],
            bytes: impl Fn(f32) -> [u8; N],
        ) {
            let out = out.as_chunks_mut::<N>().0;
            out.iter_mut()
                .zip(values)
                .for_each(|(out, &value)| *out = bytes(value));
            if swap {
                out.iter_mut().for_each(|bytes| bytes.reverse());
            }
        }
        // `as` saturates, and adding a half away from zero rounds.
        let scaled = |x: f32, full: f32| x * full + 0.5f32.copysign(x);
        let wide = |x: f32| (f64::from(x) * 2_147_483_648.0).round() as i32;
        let start = out.len();
        out.resize(start + values.len() * self.number.bytes(), 0);
        let out = &mut out[start..];
        let swap = self.big_endian;
        match self.number {
            Number::F64 => convert(values, swap, out, |x| f64::from(x).to_le_bytes()),
            Number::F32 => convert(values, swap, out, f32::to_le_bytes),
            Number::I32 => convert(values, swap, out, |x| wide(x).to_le_bytes()),
            Number::I24 => convert(values, swap, out, |x| {
                [8, 16, 24].map(|shift| (wide(x) >> shift) as u8)
            }),
            Number::Q23 => convert(values, swap, out, |x| {
                (wide(x).saturating_add(128) >> 8).to_le_bytes()
            }),
            Number::I16 => convert(values, swap, out, |x| {
                (scaled(x, 32768.0) as i16).to_le_bytes()
            }),
            Number::Q11 => convert(values, swap, out, |x| {
                (scaled(x, 2048.0) as i16).clamp(-2048, 2047).to_le_bytes()
            }),
            Number::I8 => convert(values, swap, out, |x| {
                (scaled(x, 128.0) as i8).to_le_bytes()
            }),
            Number::U32 => convert(values, swap, out, |x| (wide(x) ^ i32::MIN).to_le_bytes()),
            Number::U16 => convert(values, swap, out, |x| {
                (scaled(x, 32768.0) as i16 ^ i16::MIN).to_le_bytes()
            }),
            Number::U8 => convert(values, swap, out, |x| {
                (scaled(x, 128.0) as i8 ^ i8::MIN).to_le_bytes()
            }),
        }
    }
}

/// The value of one float (`f`), signed integer (`i`) or unsigned one (`u`) of up to eight bytes, with no scaling.
pub fn plain_value(letter: char, bytes: &[u8], big_endian: bool) -> f64 {
    let shift_in = |word: u64, byte: &u8| word << 8 | u64::from(*byte);
    let word = if big_endian {
        bytes.iter().fold(0, shift_in)
    } else {
        bytes.iter().rev().fold(0, shift_in)
    };
    let unused_bits = 64 - 8 * bytes.len().clamp(1, 8);
    match (letter, bytes.len()) {
        ('f', 4) => f32::from_bits(word as u32).into(),
        ('f', 8) => f64::from_bits(word),
        ('i', _) => ((word << unused_bits) as i64 >> unused_bits) as f64,
        ('u', _) => word as f64,
        _ => f64::NAN,
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_short_integer_survives_reading_and_writing() {
        let bytes: Vec<u8> = (0..=u16::MAX).flat_map(u16::to_le_bytes).collect();
        for (number, big_endian) in [Number::I16, Number::U16, Number::I8, Number::U8]
            .into_iter()
            .flat_map(|n| [(n, false), (n, true)])
        {
            for real in [false, true] {
                let encoding = Encoding {
                    number,
                    big_endian,
                    real,
                };
                let mut samples = Vec::new();
                let mut back = Vec::new();
                encoding.decode(&bytes, &mut samples);
                encoding.encode(&samples, &mut back);
                assert!(back == bytes, "{encoding:?}");
            }
        }
    }

    #[test]
    fn the_conversion_is_what_writing_and_reading_do() {
        use Number::*;
        let samples = crate::dsp::random::noise(1, 1003);
        for number in [I32, I24, Q23, I16, Q11, I8, U16, U8] {
            let (mut bytes, mut read, mut converted) = (Vec::new(), Vec::new(), Vec::new());
            number.little().encode(&samples, &mut bytes);
            number.little().decode(&bytes, &mut read);
            number
                .little()
                .conversion()
                .unwrap()
                .apply(&samples, &mut converted);
            assert!(
                read.iter()
                    .zip(&converted)
                    .all(|(a, b)| (a - b).norm() < 3e-7),
                "{number:?}"
            );
        }
    }

    #[test]
    fn values_over_full_scale_saturate_and_never_wrap() {
        let samples = [C32::new(1.01, -1.01), C32::new(1.1, -40_000.0)];
        for (number, high, low) in [
            (Number::I16, &[0xff, 0x7f][..], &[0, 0x80][..]),
            (Number::Q11, &[0xff, 0x07], &[0, 0xf8]),
            (Number::I8, &[127], &[128]),
            (Number::U8, &[255], &[0]),
        ] {
            let mut bytes = Vec::new();
            number.little().encode(&samples, &mut bytes);
            assert_eq!(bytes, [high, low, high, low].concat());
        }
    }
}
