//! The command line.

use std::path::PathBuf;
use std::str::FromStr;

use qoc_runtime::prelude::*;

use crate::Result;

pub const USAGE: &str = "usage: from_numpy FOLDER \
                     [--schedule auto | store-all | checkpoint:C | binomial:SLOTS | reversal | reversal:C] \
                     [--memory MIB] [--tolerance T] [--host | --compress BOUND | --disk DIR] \
                     [--algorithm auto | chebyshev | polynomial | eigen] [--accuracy ERROR] \
                     [--device cpu | cuda | cuda:N] [--threads N] [--mpi] \
                     [--repeat K] [--gradient OUT.npy] \
                     [--goal COST --out DIR [--method lbfgsb | gauss-newton] [--bounds LOW HIGH] [--resume]]";

pub struct Options {
    pub folder: PathBuf,
    pub schedule: Schedule,
    pub memory: Option<f64>,
    pub tolerance: Option<f64>,
    pub storage: Storage,
    pub algorithm: Algorithm,
    pub accuracy: f64,
    pub device: Device,
    pub threads: Option<usize>,
    pub mpi: bool,
    pub repeat: usize,
    pub gradient: Option<PathBuf>,
    pub goal: Option<(f64, PathBuf)>,
    pub method: Method,
    pub bounds: Option<(f64, f64)>,
    pub resume: bool,
}

impl Options {
    /// None if only help is wanted.
    pub fn parse() -> Result<Option<Self>> {
        use lexopt::Arg::{self, Long, Short};

        fn value<T: FromStr<Err: std::fmt::Display>>(parser: &mut lexopt::Parser, flag: &str) -> Result<T> {
            let text = parser.value()?.to_string_lossy().into_owned();
            text.parse().map_err(|cause| format!("--{flag} {text}: {cause}").into())
        }

        fn size(parser: &mut lexopt::Parser, flag: &str) -> Result<f64> {
            match value(parser, flag)? {
                size @ 0.0..=f64::INFINITY => Ok(size),
                other => Err(format!("--{flag} {other}: must be 0 or more").into()),
            }
        }

        /// Two numbers, either as two arguments or as one with a comma or a colon between them.
        fn range(parser: &mut lexopt::Parser) -> Result<(f64, f64)> {
            let mut text = parser.value()?.to_string_lossy().replace(':', ",");
            if !text.contains(',') {
                text = format!("{text},{}", parser.value().unwrap_or_default().to_string_lossy());
            }
            let numbers = text.split_once(',').and_then(|(low, high)| Some((low.parse().ok()?, high.parse().ok()?)));
            let advice =
                || format!("--bounds {text}: give the lower bound and then the upper one, as in --bounds -1 1");
            Ok(numbers.filter(|(low, high)| low <= high).ok_or_else(advice)?)
        }

        let (mut method, mut bounds, mut resume) = (None, None, false);
        let (mut folder, mut threads, mut gradient, mut goal, mut out) = (None, None, None, None, None);
        let (mut memory, mut tolerance, mut storage, mut repeat) = (None, None, None, 1);
        let (mut schedule, mut algorithm, mut accuracy, mut device, mut mpi) = Default::default();
        let mut parser = lexopt::Parser::from_env();
        while let Some(argument) = parser.next()? {
            match argument {
                Long("schedule") => schedule = value(&mut parser, "schedule")?,
                Long("memory") => memory = Some(size(&mut parser, "memory")?),
                Long("tolerance") => tolerance = Some(size(&mut parser, "tolerance")?),
                Long("host" | "compress" | "disk") if storage.is_some() => {
                    return Err("give one --host, --compress or --disk".into());
                }
                Long("host") => storage = Some(Storage::Host),
                Long("compress") => storage = Some(Storage::Compressed(value(&mut parser, "compress")?)),
                Long("disk") => storage = Some(Storage::Disk(parser.value()?.into())),
                Long("algorithm") => algorithm = value(&mut parser, "algorithm")?,
                Long("accuracy") => accuracy = size(&mut parser, "accuracy")?,
                Long("device") => device = value(&mut parser, "device")?,
                Long("threads") => threads = Some(value::<std::num::NonZero<usize>>(&mut parser, "threads")?.get()),
                Long("mpi") => mpi = true,
                Long("repeat") => repeat = value::<std::num::NonZero<usize>>(&mut parser, "repeat")?.get(),
                Long("gradient") => gradient = Some(parser.value()?.into()),
                Long("goal") => goal = Some(value(&mut parser, "goal")?),
                Long("out") => out = Some(parser.value()?.into()),
                Long("method") => {
                    method = Some(match value::<String>(&mut parser, "method")?.as_str() {
                        "lbfgsb" => Method::Lbfgsb,
                        "gauss-newton" => Method::GaussNewton,
                        other => return Err(format!("--method {other}: must be lbfgsb or gauss-newton").into()),
                    });
                }
                Long("bounds") => bounds = Some(range(&mut parser)?),
                Long("resume") => resume = true,
                Long("help") | Short('h') => return Ok(None),
                Arg::Value(path) if folder.is_none() => folder = Some(path.into()),
                other => return Err(format!("{}; {USAGE}", other.unexpected()).into()),
            }
        }
        if goal.is_some() != out.is_some() {
            return Err("--goal and --out go together".into());
        }
        if goal.is_none() && (method.is_some() || bounds.is_some() || resume) {
            return Err("--method, --bounds and --resume are for an optimisation, which needs --goal and --out".into());
        }
        let folder = folder.ok_or_else(|| format!("no folder is given; {USAGE}"))?;
        let (storage, goal) = (storage.unwrap_or_default(), goal.zip(out));
        Ok(Some(Self {
            folder,
            schedule,
            memory,
            tolerance,
            storage,
            algorithm,
            accuracy,
            device,
            threads,
            mpi,
            repeat,
            gradient,
            goal,
            method: method.unwrap_or_default(),
            bounds,
            resume,
        }))
    }
}
