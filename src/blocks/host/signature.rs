//! What a kind of block is called, what its streams carry, and what part it plays in a flowgraph.

use crate::settings::Param;

/// What a stream carries.
#[derive(Debug, Clone, Copy, PartialEq, Eq, Default)]
pub enum Port {
    Bytes,
    Carriers,
    #[default]
    Samples,
}

impl Port {
    pub fn name(self) -> &'static str {
        match self {
            Self::Bytes => "bytes",
            Self::Carriers => "carriers",
            Self::Samples => "samples",
        }
    }
}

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
    Reducer,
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
}
