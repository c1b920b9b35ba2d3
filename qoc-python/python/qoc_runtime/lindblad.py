"""States and costs for open systems, whose steps are those of `steps` with `jumps`.

Such a step takes a ket or a density matrix as its initial state, and `process_basis(kets)` for a gate.
"""

from typing import Any

from ._costs import Cost, Term, of_state
from ._states import as_open_state, map_of, process_basis, vectorise

__all__ = [
    "average_gate_infidelity",
    "map_of",
    "process_basis",
    "process_infidelity",
    "purity",
    "squared_distance",
    "state_infidelity",
    "vectorise",
]


def state_infidelity(target: Any) -> Cost:
    """1 - ⟨target|ρ|target⟩, for a target that is a ket."""
    return of_state("lindblad.state_infidelity", target)


def process_infidelity(target: Any) -> Cost:
    """One minus the process fidelity. The target has the image of each ket of the initial `process_basis`."""
    return of_state("lindblad.process_infidelity", target)


def average_gate_infidelity(target: Any) -> Cost:
    """The infidelity averaged over all pure states of the subspace. The target is as for `process_infidelity`."""
    return of_state("lindblad.average_gate_infidelity", target)


def squared_distance(target: Any) -> Cost:
    """Half of the squared Frobenius distance from a density matrix, which may be mixed."""
    return Cost(Term("lindblad.squared_distance", as_open_state(target, "target")))


def purity() -> Cost:
    """Tr ρ². Give it a negative weight to raise it."""
    return Cost(Term("lindblad.purity"))
