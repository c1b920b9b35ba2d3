"""Operators from any source, described as nested tuples from which Rust builds them."""

import math
import numbers
from collections.abc import Sequence
from typing import Any

import numpy as np

from ._arrays import complexes, count, items, number
from ._errors import Error

Tree = tuple[str, Any]


def is_qobj(value: Any) -> bool:
    return hasattr(value, "dims") and hasattr(value, "full") and hasattr(value, "isket")


def matrix(value: Any, name: str) -> tuple[Tree, tuple[int, ...]]:
    """The description and the shape of a `Qobj`, a sparse matrix or an array. A vector is described as one column."""
    if is_qobj(value):
        if hasattr(value.data, "tocoo"):
            value = value.data
        else:
            value = value.full() if type(value.data).__name__ == "Dense" else value.to("csr").data_as("csr_matrix")
    if hasattr(value, "tocoo"):
        shape = tuple(value.shape)
        coo = (value.reshape((-1, 1)) if len(shape) == 1 else value).tocoo()
        indices = (np.array(index, dtype=np.uintp) for index in (coo.row, coo.col))
        tree: Tree = ("sparse", (*coo.shape, *indices, complexes(coo.data, f"{name}.data")))
    else:
        array = complexes(value, name)
        tree, shape = ("dense", array[:, None] if array.ndim == 1 else array), array.shape
    if len(shape) not in (1, 2) or 0 in shape:
        raise Error(f"`{name}` has shape {shape}, but must be a vector or a matrix", "Shape")
    return tree, shape


def entries(tree: Tree) -> tuple[Any, Any, Any] | None:
    """The rows, columns and values of a matrix that was given whole, as arrays that broadcast together."""
    kind, content = tree
    if kind == "dense":
        return *np.indices(content.shape, sparse=True), content
    return content[2:] if kind == "sparse" else None


def is_far_from_hermitian(tree: Tree) -> bool:
    """Whether a matrix that was given whole has a complex expectation value in a state with generic phases."""
    if (found := entries(tree)) is None:
        return False
    rows, columns, values = found
    mean = (np.exp(-1j * rows**1.5) * values * np.exp(1j * columns**1.5)).sum()
    return bool(abs(mean.imag) > 1e-6 * np.linalg.norm(values))


def check_dims(name: str, dims: list[int] | None, other_name: str, other: list[int] | None) -> None:
    """Refuses subsystems in another order, which the sizes alone would not show."""
    if dims and other and min(len(dims), len(other)) > 1 and dims != other and math.prod(dims) == math.prod(other):
        raise Error(f"`{name}` has subsystems of sizes {dims}, but `{other_name}` has {other}", "Shape")


class Operator:
    """An operator that is kept as a sum of tensor products, so that it takes no more room in a large space.

    `tensor` and `on_subsystem` make one. It has `+`, `-`, multiplication by a number, `@` and `dag()`, and it can go
    wherever an array or a `Qobj` can.
    """

    __array_ufunc__ = None  # so that a NumPy number or array on the left leaves the operation to this class

    def __init__(self, tree: Tree, dimension: int, dims: list[int] | None) -> None:
        self._tree, self.dimension, self.dims = tree, dimension, dims

    def _beside(self, other: Any) -> "Operator":
        operand = as_operator(other, "the other operand")
        if operand.dimension != self.dimension:
            raise Error(
                f"operators of dimensions {self.dimension} and {operand.dimension} do not fit together", "Shape"
            )
        check_dims("the other operand", operand.dims, "this operator", self.dims)
        return operand

    def _terms(self) -> list[tuple[complex, Tree]]:
        return self._tree[1] if self._tree[0] == "sum" else [(1 + 0j, self._tree)]

    def _like(self, tree: Tree) -> "Operator":
        return Operator(tree, self.dimension, self.dims)

    def __add__(self, other: Any) -> "Operator":
        if isinstance(other, numbers.Number):  # a multiple of the identity, as in QuTiP, so that `sum` works
            return self + self._like(("identity", self.dimension)) * other if other != 0 else self
        return self._like(("sum", self._terms() + self._beside(other)._terms()))

    __radd__ = __add__

    def __mul__(self, factor: Any) -> "Operator":
        if isinstance(factor, Operator) or is_qobj(factor):
            return self @ factor
        weight = number(factor, "the factor")
        return self._like(("sum", [(weight * own, term) for own, term in self._terms()]))

    def __rmul__(self, factor: Any) -> "Operator":
        return self._beside(factor) @ self if is_qobj(factor) else self * factor

    def __truediv__(self, divisor: Any) -> "Operator":
        return self * (1 / number(divisor, "the divisor"))

    def __neg__(self) -> "Operator":
        return self * -1

    def __sub__(self, other: Any) -> "Operator":
        return -(-self + other)

    def __rsub__(self, other: Any) -> "Operator":
        return -self + other

    def __matmul__(self, other: Any) -> "Operator":
        return self._like(("product", [self._tree, self._beside(other)._tree]))

    def __rmatmul__(self, other: Any) -> "Operator":
        return self._beside(other) @ self

    def dag(self) -> "Operator":
        """The conjugate transpose."""
        return self._like(("adjoint", self._tree))

    def __repr__(self) -> str:
        return f"Operator(dims={self.dims or [self.dimension]}, terms={len(self._terms())})"


def as_operator(value: Any, name: str) -> Operator:
    if isinstance(value, Operator):
        return value
    tree, shape = matrix(value, name)
    if len(shape) != 2 or shape[0] != shape[1]:
        raise Error(f"`{name}` must be a square matrix, but has shape {shape}", "Shape")
    return Operator(tree, shape[0], list(value.dims[0]) if is_qobj(value) and value.isoper else None)


def tensor(*factors: Any) -> Operator:
    """The Kronecker product of some operators, kept as its factors. An integer stands for the identity of that size."""
    parts = [
        Operator(("identity", count(factor, "a factor")), int(factor), None)
        if isinstance(factor, int | np.integer)
        else as_operator(factor, f"factors[{k}]")
        for k, factor in enumerate(factors)
    ]
    dimension = math.prod(part.dimension for part in parts)
    if not parts or not 0 < dimension < 2**63:
        raise Error(f"`factors` must be some operators, whose dimensions here multiply to {dimension}", "Shape")
    dims = [size for part in parts for size in part.dims or [part.dimension]]
    return Operator(("kron", [part._tree for part in parts]), dimension, dims)


def on_subsystem(operator: Any, subsystem: int, dims: Sequence[int]) -> Operator:
    """An operator on one of several subsystems with the sizes `dims`, and the identity on the others."""
    own, position = as_operator(operator, "operator"), count(subsystem, "subsystem")
    sizes = [count(size, "dims") for size in items(dims, "dims")]
    if sizes[position : position + 1] != [own.dimension]:
        raise Error(
            f"`operator` has dimension {own.dimension}, which does not fit subsystem {position} of {sizes}", "Shape"
        )
    return tensor(*sizes[:position], own, *sizes[position + 1 :])
