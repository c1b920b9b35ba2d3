"""Problems whose results other projects have published, in the folder format of problems.py.

    python published.py iswap FOLDER

The SciPy figures below are from optimize.py with the numpy-eigh peer.
"""

import sys

import numpy as np
from problems import Problem, Reals, X, Y, Z, basis, embed, lower


def flattop(times: Reals, rise: float) -> Reals:
    """One with Blackman edges, sampled mid-slot but for the two end slots, as QuantumControl.jl does."""
    t = np.r_[times[0], (times[1:-2] + times[2:-1]) / 2, times[-1]]
    x = np.pi * np.minimum(np.minimum(t, times[-1] - t) / rise, 1)
    return 0.42 - 0.5 * np.cos(x) + 0.08 * np.cos(2 * x)


def flip() -> Problem:
    """GRAPE.jl's two-level example, which reports a cost of 0.95145905 at the start and 1.65e-5 after 5 iterations.

    SciPy needs 4 iterations to get below 1e-4.
    """
    times = np.linspace(0, 5, 500)
    return Problem(-0.5 * Z, [X], 0.2 * flattop(times, 0.3)[:, None], times, basis(2, [0]), basis(2, [1]))


def iswap() -> Problem:
    """QuantumControl.jl's square root of iSWAP on two transmons.

    It reports a cost of 0.9156372510987 at the start and 7.06e-4 after 38 iterations. SciPy needs 37 to get below 1e-3.
    """
    a, b = (embed({i: lower(6)}, [6, 6]) for i in range(2))
    ad, bd, drive = a.conj().T, b.conj().T, a + 1.03 * b
    drift = -0.118 * ad @ a - 0.105 * ad @ ad @ a @ a + 0.116 * bd @ b - 0.1075 * bd @ bd @ b @ b
    drift = 2 * np.pi * (drift - 0.003 * (ad @ b + bd @ a))
    drives = [(drive + drive.conj().T) / 2, 0.5j * (drive.conj().T - drive)]
    times, logical, s = np.linspace(0, 400, 4001), basis(36, [0, 1, 6, 7]), 0.5**0.5
    gate = np.array([[1, 0, 0, 0], [0, s, 1j * s, 0], [0, 1j * s, s, 0], [0, 0, 0, 1]])
    return Problem(drift, drives, np.outer(flattop(times, 15), [2 * np.pi * 0.035, 0]), times, logical, logical @ gate)


def hadamard() -> Problem:
    """QuTiP's Hadamard notebook, which gets down to 1e-10. SciPy needs 7 iterations to get below that."""
    controls = np.random.default_rng(0).uniform(-1, 1, (10, 1))
    return Problem(Z, [X], controls, np.linspace(0, 10, 11), basis(2, [0, 1]), (X + Z) / np.sqrt(2))


def saddle() -> Problem:
    """A CNOT from GRAPE.jl on which L-BFGS-B stalls if its tolerances are loose.

    GRAPE.jl gets below 1e-2 within 50 iterations. SciPy needs 41 to get below 1e-6.
    """
    drives = [embed({i: pauli}, [2, 2]) for i in range(2) for pauli in (X, Y, Z)]
    drift, times = np.pi / 2 * embed({0: Y, 1: Y}, [2, 2]), np.linspace(0, 1, 1001)
    return Problem(drift, drives, np.full((1000, 6), 0.1), times, basis(4, range(4)), basis(4, [0, 1, 3, 2]))


PUBLISHED = {build.__name__: build for build in (flip, iswap, hadamard, saddle)}

if __name__ == "__main__":
    PUBLISHED[sys.argv[1]]().save(sys.argv[2])
