//! The choice of back end.

use std::fmt;
use std::str::FromStr;

use super::cpu::Cpu;
use super::interface::Backend;
use crate::error::{Error, Result, error};

/// What holds the states and does the work.
///
/// As text, they are `cpu`, `cuda:N`, and `cuda` for `cuda:0`.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum Device {
    /// This machine's cores.
    #[default]
    Cpu,
    /// The NVIDIA GPU with this number. It needs the feature `cuda`, and CUDA 12 or 13 at run time.
    ///
    /// This back end has been tested against a stand-in on the CPU, and has not yet run on a GPU.
    Cuda(usize),
}

impl Device {
    /// A number that is the same for any two processes of one machine that use the same hardware.
    #[cfg(feature = "mpi")]
    pub(crate) fn hardware_id(self) -> u64 {
        #[cfg(feature = "cuda")]
        if let Self::Cuda(ordinal) = self
            && let Ok(gpu) = super::cuda::Cuda::new(ordinal)
        {
            return crate::fingerprint::Fingerprint::of(gpu.uuid().map(u64::from)).value();
        }
        u64::from(self != Self::Cpu)
    }

    pub(crate) fn open(self, threads: usize) -> Result<Box<dyn Backend + Send + Sync>> {
        match self {
            Self::Cpu => Ok(Box::new(Cpu::new(threads))),
            #[cfg(feature = "cuda")]
            Self::Cuda(ordinal) => Ok(Box::new(super::cuda::Cuda::new(ordinal)?)),
            #[cfg(not(feature = "cuda"))]
            Self::Cuda(_) => Err(error!(Device, "the device `{self}` needs qoc-runtime's feature `cuda`; turn it on")),
        }
    }
}

impl fmt::Display for Device {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        match self {
            Self::Cpu => f.write_str("cpu"),
            Self::Cuda(ordinal) => write!(f, "cuda:{ordinal}"),
        }
    }
}

impl FromStr for Device {
    type Err = Error;

    fn from_str(text: &str) -> Result<Self> {
        match text {
            "cpu" => Some(Self::Cpu),
            "cuda" => Some(Self::Cuda(0)),
            _ => text.strip_prefix("cuda:").and_then(|ordinal| ordinal.parse().ok()).map(Self::Cuda),
        }
        .ok_or_else(|| error!(InvalidArgument, "`{text}` is not a device; use cpu, cuda or cuda:N"))
    }
}
