//! What the module of a block needs.

pub(crate) use futuresdr::runtime::Pmt;
pub(crate) use futuresdr::runtime::dev::prelude::{
    Block, BlockMeta, CpuBufferReader, CpuBufferWriter, DefaultCpuReader, DefaultCpuWriter, Kernel,
    MessageOutputs, WorkIo,
};
pub(crate) use serde_json::{Value, json};

pub(crate) use super::define::{block, sink, source};
pub(crate) use super::ends::{Drain, End, Feed, Sink, Source, with_warnings};
pub(crate) use super::kind::{Context, Kind, Port, SAMPLES};
pub(crate) use super::monitor::Control;
pub(crate) use super::stage::{Driver, OneForOne, Stage};
pub(crate) use crate::dsp::C32;
pub(crate) use crate::error::{About, Result, failed, usage};
pub(crate) use crate::ofdm::Layout;
pub(crate) use crate::settings::{Domain, Param, Settings};
