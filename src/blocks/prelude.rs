//! What the module of a block needs.

pub(crate) use futuresdr::runtime::Pmt;
pub(crate) use futuresdr::runtime::dev::prelude::{
    Block, BlockMeta, CpuBufferReader, CpuBufferWriter, DefaultCpuReader, DefaultCpuWriter, Kernel,
    MessageOutputs, WorkIo,
};

#[cfg(any(feature = "files", feature = "radio"))]
pub(crate) use super::host::define::endpoint;
pub(crate) use super::host::define::{Kind, StreamFacts, applied, block};
pub(crate) use super::host::driver::Driver;
pub(crate) use super::host::endpoint::{Consumer, Endpoint, Producer};
pub(crate) use super::host::monitor::{Commit, Monitor, Setup};
pub(crate) use super::host::run::RunOptions;
pub(crate) use super::host::signature::{Role, SAMPLES, Signature};
pub(crate) use super::host::sink::Sink;
pub(crate) use super::host::source::Source;
pub(crate) use crate::dsp::C32;
pub(crate) use crate::error::{About, Result, failed, usage};
pub(crate) use crate::job::control::{Control, Effect, hosts};
pub(crate) use crate::job::facts::Port;
pub(crate) use crate::job::readings::Readings;
pub(crate) use crate::notice::{Notice, notice};
pub(crate) use crate::ofdm::Layout;
pub(crate) use crate::settings::{Domain, Key, Settings, key};
pub(crate) use crate::stage::Stage;
