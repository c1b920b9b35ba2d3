"""Problems, and ensembles of them."""

import copy
import functools
import os
from collections.abc import Iterable
from typing import Any, Self

import numpy as np

from ._arrays import Complexes, Reals, count, items, real, reals, text
from ._costs import Cost
from ._errors import Error
from ._native import sample
from ._operators import Tree, check_dims
from ._optimise import Objective
from ._states import State, as_open_state, as_state
from .steps import Step


class Problem(Objective):
    """A step repeated over a time grid from an initial state, with a cost on the outcome.

    times: the edges of the steps, like QuTiP's `tlist`. N steps have N + 1 edges.
    initial: a ket, or for a gate a matrix with a ket in each column or a list of kets. A step with jumps takes a ket, a
        density matrix or `lindblad.process_basis(kets)`. States come back in the form that this has.
    cost: what is minimised. `forward` and `backward` need none.
    schedule: how the backward pass gets its states: "auto", "reversal", "reversal:C", "checkpoint:C", "binomial:SLOTS"
        or "store-all".
    memory_budget: the most bytes that a gradient may hold.
    device: "cpu", "cuda" or "cuda:N".
    threads: the most threads to use. The default is all of the cores.
    storage: where checkpoints go: "memory", "host", `("compressed", error)` or `("disk", folder)`.
    substeps: cuts each step into so many, which keep its row of controls.
    accuracy: the error that each exponential may have. The default asks for round-off.
    drift_tolerance: the most error that undoing the steps may bring.
    algorithm: "auto", "chebyshev", "polynomial" or "eigen".
    checks: when a step's generated derivative is checked: "sampled", "every-step" or "off".
    """

    def __init__(
        self,
        step: Step,
        times: Any,
        initial: Any,
        cost: Cost | None = None,
        *,
        schedule: str = "auto",
        memory_budget: int | None = None,
        device: str = "cpu",
        threads: int | None = None,
        storage: str | tuple[str, Any] = "memory",
        substeps: int = 1,
        accuracy: float = 0.0,
        drift_tolerance: float = 1e-6,
        algorithm: str = "auto",
        checks: str = "sampled",
    ) -> None:
        if not isinstance(step, Step):
            raise TypeError(
                f"`step` must come from `steps` or from your own Rust module, not be a {type(step).__name__}"
            )
        if not isinstance(cost, Cost | None):
            raise TypeError(f"`cost` must be a cost such as `gate_infidelity(target)`, not a {type(cost).__name__}")
        self._step, self._layout, self._cost, self._times = step, copy.copy(step._layout), cost, reals(times, "times")
        if self._times.ndim != 1 or len(self._times) < 2 or (step._is_ready_made and np.ptp(self._times) == 0):
            raise Error(
                "`times` must be the N + 1 edges of the steps, as `numpy.linspace(0, duration, N + 1)` gives", "Shape"
            )
        self._times.flags.writeable = False
        if step._drives is not None:
            self._layout.table = None if step._shape else len(self._times) - 1, step._drives
        self._states = [self._state(*each) for each in self._each_state(initial, "initial")]
        self._options = {
            "schedule": text(schedule, "schedule"),
            "memory_budget": None if memory_budget is None else count(memory_budget, "memory_budget"),
            "device": text(device, "device"),
            "threads": None if threads is None else count(threads, "threads"),
            "storage": storage,
            "substeps": count(substeps, "substeps"),
            "accuracy": real(accuracy, "accuracy"),
            "drift_tolerance": real(drift_tolerance, "drift_tolerance", finite=False),
            "algorithm": text(algorithm, "algorithm"),
            "checks": text(checks, "checks", ("sampled", "every-step", "off")),
        }
        terms = [term.for_states(self._states) for term in cost._terms] if cost else []
        for term in terms if step._shape else []:
            if term.kind == "power_outside_band" or (term.kind, term.timing) == ("energy", "integrated"):
                message = f"`{term.kind}` here needs samples of the pulse, but this step takes a shape's coefficients"
                raise Error(f"{message}; use `steps.piecewise_constant`")
        self._spec = {**self._options, **_storage(storage), "times": self._times.tolist(), "terms": terms}
        self._engine = step._native.engine({**self._spec, "initial": [state.tree for state in self._states]})
        self._other_start: tuple[list[Tree], Any] | None = None

    def _each_state(self, value: Any, name: str) -> list[tuple[Any, str]]:
        """Pairs each of the step's states with its name in errors."""
        names = self._step._native.states
        if len(names) == 1:
            return [(value, name)]
        if not isinstance(value, tuple | list) or len(value) != len(names):
            raise TypeError(f"`{name}` must be a tuple ({', '.join(names)})")
        return [(each, f"{name}[{k}]") for k, each in enumerate(value)]

    def _state(self, value: Any, name: str) -> State:
        step = self._step
        state = as_open_state(value, name) if step._is_open else as_state(value, name)
        if step._is_ready_made and (state.could_be_density_matrix or (state.is_open and not step._is_open)):
            raise Error(f"`{name}` is a density matrix, so the step needs `jumps`; with no losses, pass `jumps=[]`")
        size = round(state.rows**0.5) if step._is_open else state.rows
        if step._dimension not in (None, size):
            raise Error(f"`{name}` has dimension {size}, but the step's operators have {step._dimension}", "Shape")
        check_dims(name, state.dims, "drift", step._dims)
        return state

    def _one_or_all(self, each: list[Any]) -> Any:
        return each[0] if len(each) == 1 else tuple(each)

    def _require_cost(self) -> None:
        if self._cost is None:
            raise Error("the problem has no `cost`")

    @property
    def times(self) -> Reals:
        """The edges of the steps."""
        return self._times

    def replace(self, **changes: Any) -> Self:
        """The same problem with some of its arguments changed, as in `problem.replace(cost=other)`."""
        return type(self)(**{**self._arguments(), **changes})

    def _arguments(self) -> dict[str, Any]:
        initial = self._one_or_all(self._states)
        return {"step": self._step, "times": self._times, "initial": initial, "cost": self._cost, **self._options}

    def __reduce__(self) -> tuple[Any, tuple[()]]:
        return functools.partial(type(self), **self._arguments()), ()

    def _adjusted(self, substeps: int, duration: float | None) -> Self:
        if duration is None and substeps == self._options["substeps"]:
            return self
        first, last = self._times[[0, -1]]
        times = self._times if duration is None else first + (self._times - first) / (last - first) * duration
        return self.replace(substeps=substeps, times=times)

    def forward(self, controls: Any) -> Any:
        """The final state, in the form of the initial one. A step with jumps gives a density matrix."""
        found = self._engine.forward(self._layout.pack(controls, "controls"))
        return self._one_or_all([state.restore(each) for state, each in zip(self._states, found, strict=True)])

    def trajectory(self, controls: Any) -> list[Any]:
        """The state at each of the `times`, as a list like the `states` of a QuTiP result."""
        history = self._engine.trajectory(self._layout.pack(controls, "controls"))
        restore = [state.restore for state in self._states]
        return [self._one_or_all([own(each) for own, each in zip(restore, found, strict=True)]) for found in history]

    def backward(self, controls: Any, cotangent: Any) -> Any:
        """The gradient of a cost J of your own, given the array ∂J/∂Re ψ + i ∂J/∂Im ψ of the final state ψ."""
        return self._pull_back(controls, None, [each for each, _ in self._each_state(cotangent, "cotangent")])[0]

    def jacobian(self, controls: Any) -> Any:
        """The final state's derivative by each real control, along a new first axis. A complex one counts as two."""
        found = self._engine.jacobian(self._layout.pack(controls, "controls"))
        return self._one_or_all([state.to_array(each) for state, each in zip(self._states, found, strict=True)])

    def pulse(self, controls: Any, times: Any) -> Any:
        """A ready-made step's amplitudes at some times, with a row for each time and a column for each drive."""
        if not self._step._is_ready_made:
            raise Error("only a ready-made step has a known pulse shape")
        table, at = self._layout.unpack(*self._layout.pack(controls, "controls")), reals(times, "times")
        first, last = self._times[[0, -1]]
        if self._step._shape is None:
            values = table[np.searchsorted(self._times[1:-1], at.ravel(), side="right")]
        else:
            values = sample(
                self._step._shape, table + 0j, (at.ravel().clip(first, last) - first).tolist(), last - first
            )
        # Outside the grid the pulse keeps its end value, since a solver may look a little past the end.
        return (values if np.iscomplexobj(table) else values.real).reshape(*at.shape, table.shape[1])

    def _drawn(self, controls: Any) -> tuple[Reals | None, Any, str]:
        """The times if they are known, a column for each control, and Matplotlib's style for the line."""
        if self._step._shape is not None:
            times = np.linspace(self._times[0], self._times[-1], 1000)
            return times, self.pulse(controls, times), "default"
        pulse = np.atleast_1d(max(self._layout.split(controls, "controls"), key=np.size))
        table = pulse.reshape(len(pulse), -1)
        if len(table) == len(self._times) - 1:
            return self._times, np.vstack([table, table[-1]]), "steps-post"
        return None, table, "default"

    def _engine_from(self, initial: list[Any] | None) -> Any:
        """The engine for other initial states, each an array shaped like the final one. The last of those is kept."""
        if initial is None:
            return self._engine
        trees = [state.from_array(each, "initial") for state, each in zip(self._states, initial, strict=True)]
        known = self._other_start
        if known is None or not all(np.array_equal(a[1], b[1]) for a, b in zip(known[0], trees, strict=True)):
            known = self._other_start = trees, self._step._native.engine({**self._spec, "terms": [], "initial": trees})
        return known[1]

    def _push_forward(self, controls: Any, initial: list[Any] | None) -> list[Complexes]:
        found = self._engine_from(initial).forward(self._layout.pack(controls, "controls"))
        return [state.to_array(each) for state, each in zip(self._states, found, strict=True)]

    def _pull_back(
        self, controls: Any, initial: list[Any] | None, cotangents: list[Any]
    ) -> tuple[Any, list[Complexes]]:
        point = self._layout.pack(controls, "controls")
        trees = [state.from_array(each, "cotangent") for state, each in zip(self._states, cotangents, strict=True)]
        gradient, found = self._engine_from(initial).backward(point, trees)
        of_initial = [state.to_array(each) for state, each in zip(self._states, found, strict=True)]
        return self._layout.unpack(point[0], gradient), of_initial

    def __repr__(self) -> str:
        shapes = ", ".join(str(state.shape) for state in self._states)
        return f"Problem({len(self._times) - 1} steps, state of shape {shapes}, cost {self._cost!r})"


def _storage(storage: Any) -> dict[str, Any]:
    spec = {"on_host": storage == "host", "compression": None, "folder": None}
    match storage:
        case "memory" | "host":
            return spec
        case ("compressed", error):
            return {**spec, "compression": real(error, "storage")}
        case ("disk", str() | os.PathLike() as folder):
            return {**spec, "folder": folder}
    raise Error(f"`storage` must be 'memory', 'host', ('compressed', error) or ('disk', folder), not {storage!r}")


class Ensemble(Objective):
    """The weighted mean of several problems that share their controls, for a robust pulse.

    The members must have the same kind of step. They may differ in their operators, times, states and costs, and they
    run in parallel. Only the ratios of the `weights` matter, and by default they are equal.
    """

    def __init__(self, members: Iterable[Problem], weights: Any = None, *, threads: int | None = None) -> None:
        self._members: list[Problem] = items(members, "members")
        if not self._members or not all(isinstance(member, Problem) for member in self._members):
            raise TypeError("`members` must be a list of problems, with at least one")
        first = self._members[0]
        if any(type(member._step) is not type(first._step) for member in self._members):
            raise TypeError("`members` must all have the same class of step")
        self._weights = np.ones(len(self._members)) if weights is None else reals(weights, "weights")
        if self._weights.shape != (len(self._members),):
            raise Error(
                f"`weights` has shape {self._weights.shape}, but there are {len(self._members)} members", "Shape"
            )
        self._layout, self._threads = first._layout, None if threads is None else count(threads, "threads")
        engines = [
            (weight, member._engine) for weight, member in zip(self._weights.tolist(), self._members, strict=True)
        ]
        self._engine = first._engine.ensemble(engines, self._threads)
        self._without_cost = [k for k, member in enumerate(self._members) if member._cost is None]

    @property
    def members(self) -> list[Problem]:
        """The problems."""
        return list(self._members)

    def _longest(self) -> Problem:
        return max(self._members, key=lambda member: np.ptp(member.times))

    @property
    def times(self) -> Reals:
        """The edges of the steps of the member that takes longest."""
        return self._longest().times

    def pulse(self, controls: Any, times: Any) -> Any:
        """The amplitudes at some times, as the member that takes longest has them."""
        return self._longest().pulse(controls, times)

    def __reduce__(self) -> tuple[Any, tuple[Any, ...]]:
        return functools.partial(type(self), threads=self._threads), (self._members, self._weights)

    def _require_cost(self) -> None:
        if self._without_cost:
            raise Error(f"`members[{self._without_cost[0]}]` has no cost")

    def _adjusted(self, substeps: int, duration: float | None) -> Self:
        if duration is None and substeps == self._members[0]._options["substeps"]:
            return self
        factor = None if duration is None else duration / np.ptp(self.times)
        members = [each._adjusted(substeps, factor and float(factor * np.ptp(each.times))) for each in self._members]
        return type(self)(members, self._weights, threads=self._threads)

    def _drawn(self, controls: Any) -> tuple[Reals | None, Any, str]:
        return self._longest()._drawn(controls)

    def __repr__(self) -> str:
        return f"Ensemble({len(self._members)} members)"
