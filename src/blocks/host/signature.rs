//! What a kind of block is called, what its streams carry, and what part it plays in a flowgraph.

use crate::error::{About, Result};
use crate::job::configure::{METHOD, assign};
use crate::job::facts::Port;
use crate::reduce::Method;
use crate::settings::{Param, Settings, pairs};

/// A block's input and output. A source has no input, and a sink no output.
pub type Ports = (Option<Port>, Option<Port>);

pub const SAMPLES: &[Ports] = &[(Some(Port::Samples), Some(Port::Samples))];

/// The blocks that hosts treat in a way of their own.
#[derive(Debug, Clone, Copy, PartialEq, Eq)]
pub enum Role {
    /// One that they do not.
    Plain,
    /// It reads or writes a file or a pipe.
    File,
    Radio,
    Pace,
    Meter,
    SymbolMeter,

    /// It follows a standard's frames. Its readings are of use by themselves, as a meter's are.
    Standard,
    /// It holds a user's own stage.
    Custom,
}

pub struct Signature {
    /// Its `type` in a flowgraph file.
    pub name: &'static str,
    pub summary: &'static str,
    pub role: Role,
    pub params: &'static [Param],
    /// Each pairing of input and output that it works with.
    pub ports: &'static [Ports],
}

impl Signature {
    pub fn is_source(&self) -> bool {
        self.ports[0].0.is_none()
    }

    pub fn is_sink(&self) -> bool {
        self.ports[0].1.is_none()
    }

    /// With every key at its default.
    pub fn defaults(&self) -> Settings {
        Settings::new(self.params)
    }

    /// Reads `key=value,...`.
    pub fn parse(&self, text: &str) -> Result<Settings> {
        self.parse_after(self.defaults(), text)
    }

    /// Sets one key, and then reads `key=value,...`.
    pub fn parse_with(&self, param: &Param, value: &str, text: &str) -> Result<Settings> {
        let mut settings = self.defaults();
        assign(&mut settings, param.key, value).about(self.name)?;
        self.parse_after(settings, text)
    }

    pub fn with_method(&self, method: &Method) -> Result<Settings> {
        self.parse_with(&METHOD.param, &method.to_string(), "")
    }

    fn parse_after(&self, mut settings: Settings, text: &str) -> Result<Settings> {
        for (name, value) in pairs(text).about(self.name)? {
            assign(&mut settings, &name, &value).about(self.name)?;
        }
        Ok(settings)
    }
}
