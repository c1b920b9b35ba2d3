"""Ready-made steps for H(t) = drift + Σₖ uₖ(t) drives[k], with ħ = 1 and frequencies in radians per unit of time."""

import inspect
from collections.abc import Sequence
from typing import Any

from ._arrays import Layout, flag, items, text
from ._errors import Error, warn
from ._native import ready_made
from ._operators import as_operator, check_dims, is_far_from_hermitian

__all__ = ["Step", "fourth_order", "piecewise_constant", "second_order", "sixth_order"]


class Step:
    """One time step with its operators. It comes from a function of this module, or from your own Rust code."""

    _is_open = False
    _dims: list[int] | None = None
    _dimension: int | None = None
    _shape: str | None = None
    _drives: int | None = None

    def __init__(self, native: Any, recipe: tuple[Any, tuple[Any, ...]]) -> None:
        self._native, self._recipe = native, recipe
        self._layout = Layout(native.parameters, native.parts)

    @property
    def _is_ready_made(self) -> bool:
        return self._drives is not None

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        return self._recipe

    def __repr__(self) -> str:
        return f"<{type(self).__name__} on {', '.join(self._native.states)} by {', '.join(self._layout.names)}>"


def _ready_made(drift: Any, drives: Any, jumps: Any, shape: str | None, order: int, is_complex: bool) -> Step:
    first = as_operator(drift, "drift")
    operators: dict[str, Any] = {"drift": first, "drives": [], "jumps": None if jumps is None else []}
    for kind, given in [("drives", drives), ("jumps", [] if jumps is None else jumps)]:
        if getattr(given, "ndim", 0) == 2:
            raise TypeError(f"`{kind}` must be a list of matrices; put a single one in brackets")
        for k, value in enumerate(items(given, kind)):
            name = f"{kind}[{k}]"
            operator = as_operator(value, name)
            if operator.dimension != first.dimension:
                raise Error(f"`{name}` has dimension {operator.dimension}, but `drift` has {first.dimension}", "Shape")
            check_dims(name, operator.dims, "drift", first.dims)
            operators[kind].append(operator)
    for k, drive in enumerate([] if flag(is_complex, "complex") else operators["drives"]):
        if is_far_from_hermitian(drive._tree):
            warn([f"`drives[{k}]` is not Hermitian; add its conjugate, or pass `complex=True` for u C + u* C†"])
    recipe = _ready_made, (first, operators["drives"], operators["jumps"], shape, order, is_complex)
    step = Step(ready_made(operators, shape, order, bool(is_complex)), recipe)
    step._is_open, step._dims, step._dimension = jumps is not None, first.dims, first.dimension
    step._shape, step._drives = shape, len(operators["drives"])
    step._layout.advice = ", unless the step is made with `complex=True`"
    return step


def piecewise_constant(
    drift: Any, drives: Sequence[Any], jumps: Sequence[Any] | None = None, *, complex: bool = False
) -> Step:
    """Holds row j of the controls throughout step j. They have a column for each drive.

    With `jumps`, which are QuTiP's `c_ops`, the step follows the Lindblad equation and evolves density matrices. With
    `complex=True` the controls are complex, and each drive C enters as u C + u* C†.
    """
    return _ready_made(drift, drives, jumps, None, 2, complex)


def second_order(
    drift: Any,
    drives: Sequence[Any],
    jumps: Sequence[Any] | None = None,
    *,
    shape: str = "spline",
    complex: bool = False,
) -> Step:
    """A smooth pulse, by the midpoint rule.

    The controls have a row for each coefficient of the `shape`, which is "spline", "linear" or "fourier", and a column
    for each drive. The other arguments are as for `piecewise_constant`.
    """
    return _ready_made(drift, drives, jumps, text(shape, "shape"), 2, complex)


def fourth_order(
    drift: Any,
    drives: Sequence[Any],
    jumps: Sequence[Any] | None = None,
    *,
    shape: str = "spline",
    complex: bool = False,
) -> Step:
    """A smooth pulse, by an integrator of order 4.

    The controls have a row for each coefficient of the `shape`, which is "spline", "linear" or "fourier", and a column
    for each drive. The other arguments are as for `piecewise_constant`.
    """
    return _ready_made(drift, drives, jumps, text(shape, "shape"), 4, complex)


def sixth_order(
    drift: Any,
    drives: Sequence[Any],
    jumps: Sequence[Any] | None = None,
    *,
    shape: str = "spline",
    complex: bool = False,
) -> Step:
    """A smooth pulse, by an integrator of order 6.

    The controls have a row for each coefficient of the `shape`, which is "spline", "linear" or "fourier", and a column
    for each drive. The other arguments are as for `piecewise_constant`.
    """
    return _ready_made(drift, drives, jumps, text(shape, "shape"), 6, complex)


def _define(description: Any, module: str) -> type[Step]:
    """Makes the class for a step of a user's Rust module."""
    kind = inspect.Parameter.POSITIONAL_OR_KEYWORD
    signature = inspect.Signature([inspect.Parameter(name, kind) for name in description.arguments])

    def initialise(self: Step, /, *arguments: Any, **named: Any) -> None:
        bound = signature.bind(*arguments, **named)
        Step.__init__(self, description.make(dict(bound.arguments)), (type(self), bound.args))

    members = {"__init__": initialise, "__signature__": signature, "__module__": module}
    return type(description.name, (Step,), {**members, "__doc__": inspect.cleandoc(description.doc)})
