//! The kernels that the `.cu` files define.

use std::ffi::CStr;

macro_rules! kernels {
    ($($kernel:ident $name:literal,)*) => {
        #[derive(Clone, Copy)]
        pub(crate) enum CudaKernel {
            $($kernel,)*
        }

        impl CudaKernel {
            pub(crate) const NAMES: [&CStr; [$($name),*].len()] = [$($name),*];
        }
    };
}

kernels! {
    Combine c"combine",
    AddEntries c"add_entries",
    Overlap c"overlap",
    SquaredDistance c"squared_distance",
    Total c"total",
    Recur c"recur",
    Sample c"sample",
    Diagonal c"diagonal",
    Assemble c"assemble",
    TraceTerms c"trace_terms",
    AddIdentity c"add_identity",
    LinearCombination c"linear_combination",
    Regroup c"regroup",
    ListAddresses c"list_addresses",
    CheckInverse c"check_inverse",
    SmallSystems c"small_systems",
    CircuitPass c"circuit_pass",
    ComputedDiagonal c"computed_diagonal",
    NonlinearPhase c"nonlinear_phase",
    FourierPass c"fourier_pass",
}

/// The kernels' text.
pub(super) const SOURCE: &str = concat!(
    include_str!("../kernels/common.cuh"),
    include_str!("../kernels/action.cu"),
    include_str!("../kernels/circuit.cu"),
    include_str!("../kernels/dense.cu"),
    include_str!("../kernels/grid.cu"),
    include_str!("../kernels/small.cu"),
    include_str!("../kernels/vectors.cu"),
);
