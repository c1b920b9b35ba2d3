"""Benchmark problems, and the folder format that every solver reads them from.

A problem is H_j = drift + sum_k controls[j, k] * drive_k, held constant from
times[j] to times[j + 1], with the cost 1 - |Tr(target^H final) / columns|^2.

    python problems.py chain-gate-8 FOLDER

A folder holds drift, drive0, drive1, ..., initial and target, each as .npy or as .npz from
scipy.sparse.save_npz, and controls.npy and times.npy. `Problem` gives their shapes.
"""

import sys
from collections.abc import Iterable, Mapping, Sequence
from dataclasses import dataclass
from functools import reduce
from pathlib import Path
from typing import TypeAlias

import numpy as np
import scipy.sparse as sp
from numpy.typing import NDArray

Reals: TypeAlias = NDArray[np.floating]
Matrix: TypeAlias = np.ndarray | sp.sparray

X = sp.csr_array([[0, 1], [1, 0]], dtype=complex)
Y = sp.csr_array([[0, -1j], [1j, 0]], dtype=complex)
Z = sp.csr_array([[1, 0], [0, -1]], dtype=complex)


@dataclass
class Problem:
    drift: Matrix  # D x D
    drives: list[Matrix]  # m of the same
    controls: Reals  # N x m
    times: Reals  # N + 1
    initial: Matrix  # D x columns
    target: Matrix  # D x columns

    def save(self, folder: str | Path) -> None:
        folder = Path(folder)
        folder.mkdir(parents=True, exist_ok=True)
        arrays = {n: getattr(self, n) for n in ("drift", "controls", "times", "initial", "target")}
        arrays |= {f"drive{k}": drive for k, drive in enumerate(self.drives)}
        for name, array in arrays.items():
            if sp.issparse(array):
                sp.save_npz(folder / f"{name}.npz", sp.csr_array(array))
            else:
                np.save(folder / f"{name}.npy", array)

    @staticmethod
    def load(folder: str | Path) -> "Problem":
        def read(name: str) -> Matrix:
            path = Path(folder) / f"{name}.npy"
            return np.load(path) if path.exists() else sp.load_npz(path.with_suffix(".npz"))

        drives = [read(f"drive{k}") for k in range(len(list(Path(folder).glob("drive*"))))]
        return Problem(read("drift"), drives, *map(read, ("controls", "times", "initial", "target")))


def dense(array: Matrix) -> np.ndarray:
    return array if isinstance(array, np.ndarray) else array.toarray()


def embed(factors: Mapping[int, sp.sparray], dims: Iterable[int]) -> sp.csr_array:
    """The tensor product with factors[i] at site i and the identity elsewhere."""
    sites = [factors.get(i, sp.eye_array(d)) for i, d in enumerate(dims)]
    return sp.csr_array(reduce(lambda a, b: sp.kron(a, b, format="csr"), sites), dtype=complex)


def lower(levels: int) -> sp.dia_array:
    return sp.diags_array(np.sqrt(np.arange(1, levels)), offsets=1, dtype=complex)


def quadratures(a: sp.csr_array) -> list[Matrix]:
    return [a + a.conj().T, 1j * (a - a.conj().T)]


def pulses(steps: int, drives: int, amplitude: float) -> Reals:
    """Smooth, non-zero and different for every drive."""
    t = (np.arange(steps)[:, None] + 0.5) / steps
    k = np.arange(drives)
    return amplitude * np.sin(2 * np.pi * (1 + 0.37 * k) * t + 0.5 + k)


def basis(dim: int, indices: Sequence[int]) -> sp.csr_array:
    return sp.csr_array((np.ones(len(indices), complex), (indices, range(len(indices)))), (dim, len(indices)))


def chain(qubits: int, steps: int, gate: bool, dt: float = 0.1) -> Problem:
    """An Ising chain with an X and a Y drive on every qubit."""
    dims, dim = [2] * qubits, 2**qubits
    drift = sum(0.1 * (i + 1) / qubits * embed({i: Z}, dims) for i in range(qubits))
    drift += sum(0.25 * embed({i: Z, i + 1: Z}, dims) for i in range(qubits - 1))
    drives = [embed({i: pauli}, dims) for i in range(qubits) for pauli in (X, Y)]
    if gate:
        initial, target = basis(dim, range(dim)), basis(dim, [i ^ (i >> 1) for i in range(dim)])
    else:
        initial, target = basis(dim, [0]), (basis(dim, [0]) + basis(dim, [dim - 1])) / np.sqrt(2)
    return Problem(drift, drives, pulses(steps, len(drives), 0.5), np.arange(steps + 1) * dt, initial, target)


def random_dense(qubits: int, steps: int) -> Problem:
    """No structure to exploit: Gaussian Hermitian matrices with a spectral radius near 1."""
    rng, dim = np.random.default_rng(qubits), 2**qubits

    def gaussian() -> NDArray[np.complex128]:
        return rng.normal(size=(dim, dim)) + 1j * rng.normal(size=(dim, dim))

    drift, *drives = [(a + a.conj().T) / (4 * np.sqrt(dim)) for a in (gaussian() for _ in range(5))]
    target = np.linalg.qr(gaussian())[0]
    return Problem(drift, drives, pulses(steps, 4, 0.5), np.arange(steps + 1) * 0.5, np.eye(dim, dtype=complex), target)


def transmons(steps: int) -> Problem:
    """CNOT on two coupled three-level transmons, in rad/ns in one rotating frame."""
    a, b = (embed({i: lower(3)}, [3, 3]) for i in range(2))
    ad, bd = a.conj().T, b.conj().T
    drift = 2 * np.pi * (0.1 * bd @ b - 0.11 * ad @ ad @ a @ a - 0.105 * bd @ bd @ b @ b + 0.005 * (ad @ b + bd @ a))
    drives = quadratures(a) + quadratures(b)
    times = np.linspace(0, 100, steps + 1)
    return Problem(drift, drives, pulses(steps, 4, 0.03), times, basis(9, [0, 1, 3, 4]), basis(9, [0, 1, 4, 3]))


def cavity(levels: int, steps: int) -> Problem:
    """Two photons into a cavity through a dispersively coupled three-level transmon."""
    a, b = embed({0: lower(levels)}, [levels, 3]), embed({1: lower(3)}, [levels, 3])
    ad, bd = a.conj().T, b.conj().T
    drift = 2 * np.pi * (-2.2e-3 * ad @ a @ bd @ b - 2e-6 * ad @ ad @ a @ a - 0.118 * bd @ bd @ b @ b)
    drives, dim = quadratures(a) + quadratures(b), 3 * levels
    return Problem(drift, drives, pulses(steps, 4, 0.01), np.arange(steps + 1) * 1.0, basis(dim, [0]), basis(dim, [6]))


def fast_modes(levels: int, steps: int) -> Problem:
    """Two lossy modes at a frequency of 3e6, from an even superposition and back. H is i times the Liouvillian."""
    a, b = embed({0: lower(levels)}, [levels, 3]), embed({1: lower(3)}, [levels, 3])
    one, rho = sp.eye_array(3 * levels), np.full((9 * levels**2, 1), 1 / (3 * levels), complex)
    drift, drive = (
        sp.kron(one, h) - sp.kron(h.T, one) for h in (3e6 * (a.T @ a + b.T @ b) + 0.3 * (a.T @ b + b.T @ a), a.T @ a)
    )
    for jump in (0.1 * a, 0.2 * b):
        drift += 1j * (sp.kron(jump, jump) - (sp.kron(one, jump.T @ jump) + sp.kron(jump.T @ jump, one)) / 2)
    return Problem(drift, [drive], pulses(steps, 1, 0.5), np.arange(steps + 1.0), rho, rho)


def build(name: str) -> Problem:
    """`family-size` or `family-size-xSTEPS`, such as chain-gate-8 or dense-gate-6-x1000."""
    name, _, steps_text = name.partition("-x")
    family, size_text = name.rsplit("-", 1)
    size, steps = int(size_text), int(steps_text) if steps_text else None
    return {
        "chain-gate": lambda: chain(size, steps or 100, gate=True),
        "slow-gate": lambda: chain(size, steps or 200, gate=True, dt=0.3),  # long enough to reach its target
        "chain-state": lambda: chain(size, steps or 100, gate=False),
        "dense-gate": lambda: random_dense(size, steps or 100),
        "transmons": lambda: transmons(steps or 500),
        "cavity": lambda: cavity(size, steps or 500),
        "fast": lambda: fast_modes(size, steps or 10),
    }[family]()


if __name__ == "__main__":
    build(sys.argv[1]).save(sys.argv[2])
