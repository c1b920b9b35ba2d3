//! Ranks with a GPU each, which is the stand-in, beside one that has none.

use qoc_runtime::mpi::traits::Communicator;
use qoc_runtime::prelude::*;
use qoc_runtime::{ErrorKind, Result};

use crate::World;
use crate::results::{assert_same, running_cost};
use crate::stand_in::StandIn;
use crate::support::models;

pub fn check(world: &World) -> Result<()> {
    let (stand_in, has_gpu) = (StandIn::new(), world.rank() != 1);
    let model = models::chain(3, 3, true)?;
    let problem = || model.problem().cost(running_cost(&model));
    let shared = || problem().device(if has_gpu { Device::Cuda(0) } else { Device::Cpu }).distributed(world);
    assert_same(&shared().gradient(&model.controls)?, &problem().gradient(&model.controls)?);
    assert_eq!(stand_in.counts().launches > 0, has_gpu);

    if world.rank() == 2 {
        stand_in.fail_launch(1);
    }
    let error = shared().gradient(&model.controls).unwrap_err();
    assert!(error.kind() == ErrorKind::Device && error.to_string().contains("rank 2"), "{error}");
    Ok(())
}
