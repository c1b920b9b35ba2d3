//! Ranks on one node share its memory, and that of a GPU if they use the same one.

use qoc_runtime::Result;
use qoc_runtime::mpi::collective::SystemOperation;
use qoc_runtime::mpi::traits::{Communicator, CommunicatorCollectives};
use qoc_runtime::prelude::*;

use crate::World;
use crate::hungry::{assert_is_solved, hungry};
use crate::limit::peak_within;
use crate::stand_in::StandIn;

const LIMIT: usize = 100 << 20;

/// There are two ranks. Each has work that would take most of the memory if it could.
pub fn check(world: &World) -> Result<()> {
    let total = |bytes: usize| {
        let mut total = 0;
        world.all_reduce_into(&bytes, &mut total, SystemOperation::sum());
        total
    };
    let columns = hungry(144)?.distributed(world);
    assert!(total(peak_within(LIMIT, || assert_is_solved(columns)).0) < LIMIT);
    let members = Ensemble::new(vec![(1.0, hungry(72)?); 4])?.threads(2).distributed(world);
    assert!(total(peak_within(LIMIT, || assert_is_solved(members)).0) < LIMIT);

    // A budget is the user's own division, and here gives one rank the greater part.
    let budget = if world.rank() == 0 { 80 << 20 } else { 10 << 20 };
    let uneven = hungry(144)?.schedule(Schedule::Reversal).memory_budget(budget).distributed(world);
    assert!(total(peak_within(LIMIT, || assert_is_solved(uneven)).0) < LIMIT);

    // One rank may make its problem anew while the others keep theirs.
    let mut kept = hungry(2)?.distributed(world);
    kept.value(&0.3)?;
    assert_is_solved(if world.rank() == 0 { kept.into_inner().distributed(world) } else { kept });

    // The stand-in's memory is each process's own, so it would refuse neither rank.
    let (stand_in, capacity) = (StandIn::new(), 8 << 20);
    stand_in.set_capacity(capacity);
    for (ordinal, is_shared) in [(0, true), (world.rank() as usize, false)] {
        stand_in.counts();
        assert_is_solved(hungry(10)?.device(Device::Cuda(ordinal)).distributed(world));
        assert_eq!(total(stand_in.counts().peak_bytes) < capacity, is_shared);
    }
    Ok(())
}
