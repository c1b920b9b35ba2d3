"""What a gradient and an optimisation give back."""

from collections.abc import Iterator
from dataclasses import dataclass, field
from typing import Any

import numpy as np

from ._arrays import Reals
from ._errors import Error


def by_name(terms: list[tuple[str, float]]) -> dict[str, float]:
    """Numbers the terms that share a name, so that none is lost."""
    named: dict[str, float] = {}
    for position, (name, value) in enumerate(terms):
        earlier = sum(other == name for other, _ in terms[:position])
        named[f"{name} {earlier + 1}" if earlier else name] = value
    return named


@dataclass(frozen=True, eq=False)
class Evaluation:
    """A cost and its gradient. It unpacks as `cost, gradient`."""

    cost: float
    gradient: Any = field(repr=False)
    """Shaped like the controls. For a complex one it is ∂J/∂Re u + i ∂J/∂Im u."""
    terms: dict[str, float]
    """Each term's value before its weight."""
    members: list[float]
    """The cost of each member of an ensemble."""
    schedule: str
    drift: float
    """How far undoing the steps missed the initial state."""
    trace_change: float | None
    """How far the trace of a density matrix has moved."""
    peak_bytes: int
    warnings: list[str]

    def __iter__(self) -> Iterator[Any]:
        return iter((self.cost, self.gradient))


@dataclass(frozen=True, eq=False, repr=False)
class Result:
    """The best point that an optimisation has seen. It can be pickled.

    controls, cost: that point and its cost.
    terms: each term's value there, before its weight.
    history: the cost of the guess, and then that after each iteration.
    evaluations, seconds: the gradients and the time that it took.
    stop: why it ended: "goal", "gradient", "iterations", "time", "callback", "stalled" or "interrupted".
    reason: the same in words.
    finer_cost: the cost on a finer time grid, if that was checked.
    problem: the problem or the ensemble, with the duration and the substeps that the cost is for.
    runs: from `multistart`, the result or the error of every start.
    tries: from `shortest`, the duration and the final cost of every try. A miss may be tried again from the guess.
    """

    controls: Any
    cost: float
    terms: dict[str, float]
    history: Reals
    evaluations: int
    seconds: float
    stop: str
    reason: str
    finer_cost: float | None
    warnings: list[str]
    problem: Any
    runs: list["Result | Exception"] = field(default_factory=list)
    tries: list[tuple[float, float]] = field(default_factory=list)

    @property
    def iterations(self) -> int:
        """The iterations taken, with those from before a resume."""
        return len(self.history) - 1

    @property
    def duration(self) -> float:
        """The length of the time grid."""
        return float(self.problem.times[-1] - self.problem.times[0])

    def __repr__(self) -> str:
        lines = [f"cost {self.cost:.1e} after {self.iterations} iterations: {self.reason}"]
        lines += [f"  {name}: {value:.1e}" for name, value in self.terms.items() if len(self.terms) > 1]
        if self.tries:
            lines.append(f"  the least duration of {len(self.tries)} tries: {self.duration:.6g}")
        if self.runs:
            costs = [f"{run.cost:.1e}" if isinstance(run, Result) else "failed" for run in self.runs]
            lines.append(f"  the best of {len(costs)} starts: {', '.join(costs)}")
        return "\n".join(lines + [f"  warning: {message}" for message in self.warnings])

    def plot(self, labels: str | list[str] | None = None) -> Any:
        """Draws the pulse and the convergence with Matplotlib, and gives the figure. `labels` name the controls."""
        from matplotlib import pyplot

        times, pulse, style = self.problem._drawn(self.controls)
        names = [labels] if isinstance(labels, str) else labels or [f"control {k}" for k in range(pulse.shape[1])]
        if len(names) != pulse.shape[1]:
            raise Error(f"there are {len(names)} `labels` for {pulse.shape[1]} controls", "Shape")
        figure, (left, right) = pyplot.subplots(1, 2, figsize=(10, 3.5), layout="constrained")
        for label, column in zip(names, pulse.T, strict=True):
            parts = {"Re ": column.real, "Im ": column.imag} if np.iscomplexobj(column) else {"": column}
            for prefix, values in parts.items():
                left.plot(
                    np.arange(len(values)) if times is None else times, values, drawstyle=style, label=prefix + label
                )
        left.set(xlabel="row" if times is None else "time", ylabel="amplitude")
        left.legend()
        right.plot(self.history)
        right.set(xlabel="iteration", ylabel="cost", yscale="log" if self.history.min() > -1e-12 else "linear")
        return figure
