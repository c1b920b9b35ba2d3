//! Counts the collective calls, by standing between the program and MPI's profiling interface.
#![allow(unsafe_code, reason = "it takes the place of three of the library's functions")]

use std::ffi::{c_int, c_void};
use std::sync::Mutex;

use qoc_runtime::Result;
use qoc_runtime::mpi::ffi::{MPI_Comm, MPI_Datatype, MPI_Op};
use qoc_runtime::mpi::traits::{AsRaw, Equivalence};
use qoc_runtime::prelude::*;

use crate::World;
use crate::results::{ensemble, members, running_cost};
use crate::support::models;

/// The bytes of each call.
static CALLS: Mutex<Vec<usize>> = Mutex::new(Vec::new());

unsafe extern "C" {
    fn PMPI_Allreduce(
        from: *const c_void,
        to: *mut c_void,
        count: c_int,
        kind: MPI_Datatype,
        op: MPI_Op,
        comm: MPI_Comm,
    ) -> c_int;
    fn PMPI_Reduce(
        from: *const c_void,
        to: *mut c_void,
        count: c_int,
        kind: MPI_Datatype,
        op: MPI_Op,
        root: c_int,
        comm: MPI_Comm,
    ) -> c_int;
    fn PMPI_Bcast(buffer: *mut c_void, count: c_int, kind: MPI_Datatype, root: c_int, comm: MPI_Comm) -> c_int;
}

#[unsafe(no_mangle)]
unsafe extern "C" fn MPI_Allreduce(
    from: *const c_void,
    to: *mut c_void,
    count: c_int,
    kind: MPI_Datatype,
    op: MPI_Op,
    comm: MPI_Comm,
) -> c_int {
    CALLS.lock().unwrap().push(8 * count as usize);
    // SAFETY: they are the caller's own arguments.
    unsafe { PMPI_Allreduce(from, to, count, kind, op, comm) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn MPI_Reduce(
    from: *const c_void,
    to: *mut c_void,
    count: c_int,
    kind: MPI_Datatype,
    op: MPI_Op,
    root: c_int,
    comm: MPI_Comm,
) -> c_int {
    CALLS.lock().unwrap().push(8 * count as usize);
    // SAFETY: they are the caller's own arguments.
    unsafe { PMPI_Reduce(from, to, count, kind, op, root, comm) }
}

#[unsafe(no_mangle)]
unsafe extern "C" fn MPI_Bcast(
    buffer: *mut c_void,
    count: c_int,
    kind: MPI_Datatype,
    root: c_int,
    comm: MPI_Comm,
) -> c_int {
    CALLS.lock().unwrap().push(count as usize * if kind == f64::equivalent_datatype().as_raw() { 8 } else { 1 });
    // SAFETY: they are the caller's own arguments.
    unsafe { PMPI_Bcast(buffer, count, kind, root, comm) }
}

fn calls_of(mut objective: impl Objective<Parameters = Array2<f64>>, at: &Array2<f64>) -> Result<Vec<usize>> {
    CALLS.lock().unwrap().clear();
    objective.gradient(at)?;
    Ok(CALLS.lock().unwrap().clone())
}

pub fn check(world: &World) -> Result<()> {
    // The ranks agree in one call, at the start and before each sum. A sum goes to rank 0, and comes back from there.
    let exchanges = |sums: &[usize]| -> Vec<_> {
        [136].into_iter().chain(sums.iter().flat_map(|&bytes| [136, bytes, bytes])).collect()
    };
    for steps in [10, 1000] {
        // Beside the gradient go the cost, three counts of work, and each term.
        let (model, sums) = (models::transmons(steps)?, 8 * (4 * steps + 4));
        assert_eq!(calls_of(model.problem().distributed(world), &model.controls)?, exchanges(&[16, sums + 8]));
        let running = model.problem().cost(running_cost(&model)).distributed(world);
        assert_eq!(calls_of(running, &model.controls)?, exchanges(&[16 * (steps + 1), sums + 8 * 4]));
        // Three members' costs, and two lists of four terms.
        assert_eq!(
            calls_of(ensemble(&members(3, steps)?)?.distributed(world), &model.controls)?,
            exchanges(&[sums + 8 * 11])
        );
    }
    Ok(())
}
