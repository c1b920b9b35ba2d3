"""States from any source, and how to give results back in the same form."""

import math
from dataclasses import dataclass, replace
from typing import Any, Literal

import numpy as np

from ._arrays import Complexes, complexes
from ._errors import Error
from ._operators import Operator, Tree, as_operator, entries, is_qobj, matrix


@dataclass(frozen=True)
class State:
    """Columns that evolve together."""

    tree: Tree
    rows: int
    columns: int
    form: Literal["vector", "columns", "list", "density matrix", "map"]
    dims: list[int] | None = None
    """The sizes of the subsystems, if it came from QuTiP."""

    @property
    def is_open(self) -> bool:
        return self.form in ("density matrix", "map")

    @property
    def could_be_density_matrix(self) -> bool:
        """Whether it is a square matrix of trace 1 that is too small for its columns to be kets."""
        if self.form != "columns" or not 1 < self.rows == self.columns or (found := entries(self.tree)) is None:
            return False
        rows, columns, values = found
        return bool(abs(values[rows == columns].sum() - 1) < 1e-2 and np.linalg.norm(values) < 1.01)

    @property
    def shape(self) -> tuple[int, ...]:
        """Its shape as an array."""
        if self.form == "density matrix":
            return (math.isqrt(self.rows),) * 2
        return (self.rows,) if self.form == "vector" else (self.rows, self.columns)

    def to_array(self, columns: Complexes) -> Complexes:
        """Gives some columns from Rust this state's shape. Any axes before theirs stay."""
        if self.form == "density matrix":
            return columns.reshape(*columns.shape[:-2], *self.shape).swapaxes(-1, -2)
        return columns[..., 0] if self.form == "vector" else columns

    def from_array(self, value: Any, name: str) -> Tree:
        """Describes an array of this state's shape as its columns."""
        array = complexes(_dense(value), name)
        if array.shape != self.shape and (self.columns > 1 or array.shape not in [(self.rows,), (self.rows, 1)]):
            raise Error(f"`{name}` has shape {array.shape}, but the state has {self.shape}", "Shape")
        return "dense", (array.T if self.form == "density matrix" else array).reshape(self.rows, self.columns)

    def restore(self, columns: Complexes) -> Any:
        """Gives some columns from Rust the form in which this state came."""
        array = self.to_array(columns)
        if self.form == "list":
            return [replace(self, form="vector", columns=1).restore(column[:, None]) for column in array.T]
        if self.dims is None or self.form == "map":
            return array
        from qutip import Qobj

        right = [1] * len(self.dims) if array.size == len(array) else [array.shape[1]]
        return Qobj(array, dims=[self.dims, self.dims if array.shape == (len(array),) * 2 else right])


def _dense(value: Any) -> Any:
    return value.full() if is_qobj(value) else value.toarray() if hasattr(value, "tocoo") else value


def as_state(value: Any, name: str) -> State:
    """A ket, a matrix whose columns are kets, or a list of kets."""
    if isinstance(value, State):
        return value
    if isinstance(value, Operator):
        return State(value._tree, value.dimension, value.dimension, "columns")
    if isinstance(value, list | tuple) and any(is_qobj(item) or getattr(item, "ndim", 0) > 0 for item in value):
        return _from_kets(value, name)
    if is_qobj(value) and not (value.isket or value.isoper):
        raise Error(f"`{name}` is a Qobj of type '{value.type}', but must be a ket or an operator")
    tree, shape = matrix(value, name)
    dims = list(value.dims[0]) if is_qobj(value) else None
    if len(shape) == 1 or (dims and shape[1] == 1):
        return State(tree, shape[0], 1, "vector", dims)
    return State(tree, shape[0], shape[1], "columns", dims)


def _from_kets(kets: Any, name: str) -> State:
    states = [as_state(ket, f"{name}[{k}]") for k, ket in enumerate(kets)]
    if any((state.rows, state.columns) != (states[0].rows, 1) for state in states):
        raise Error(
            f"`{name}` must be a list of kets of one size, but has the shapes {[s.shape for s in states]}", "Shape"
        )
    columns = np.stack([complexes(_dense(ket), name).ravel() for ket in kets], axis=1)
    return State(("dense", columns), states[0].rows, len(states), "list", states[0].dims)


def kets_of(value: Any, name: str) -> State:
    state = as_state(value, name)
    if state.is_open:
        raise Error(f"`{name}` must be kets, and not density matrices")
    return state


def map_of(kets: Any) -> State:
    """The density matrix of one ket. Of several, it is the map on their span, with a column for each |i⟩⟨j|."""
    state = kets_of(kets, "kets")
    form: Any = "density matrix" if state.columns == 1 else "map"
    return State(("map_of", state.tree), state.rows**2, state.columns**2, form, state.dims)


def process_basis(kets: Any) -> State:
    """The initial state for a gate on the span of some orthonormal kets, with the fewest columns that give its map."""
    state = kets_of(kets, "kets")
    return State(("process_basis", state.tree), state.rows**2, (state.columns**2 + 1) // 2, "map", state.dims)


def vectorise(density_matrix: Any) -> State:
    """A density matrix as a state."""
    operator = as_operator(density_matrix, "density_matrix")
    dims = operator.dims if is_qobj(density_matrix) else None
    return State(("vectorise", operator._tree), operator.dimension**2, 1, "density matrix", dims)


def as_open_state(value: Any, name: str) -> State:
    """Takes a ket or a density matrix, or a state from `lindblad`."""
    state = as_state(value, name)
    if state.is_open:
        return state
    if state.columns == 1:
        return map_of(state)
    if state.could_be_density_matrix:
        return replace(state, tree=("vectorise", state.tree), rows=state.rows**2, columns=1, form="density matrix")
    raise Error(
        f"`{name}` is neither a ket nor a density matrix of trace 1; for a gate, pass `lindblad.process_basis(kets)`"
    )
