"""`Evolve` is the step in `src/step.rs`, for `qoc_runtime.Problem`, and `Problem` is a shorthand on arrays."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.typing import ArrayLike, NDArray

from ._steps import Evolve, FreeDuration, qoc_runtime

__all__ = ["Error", "Evolve", "FreeDuration", "Problem", "qoc_runtime"]

Error = qoc_runtime.Error


def _columns(state: Any) -> Any:
    array = state if hasattr(state, "tocoo") else np.asarray(state)
    return array.reshape(-1, 1) if array.ndim == 1 else array


class Problem:
    """The step over a time grid. With a target, the cost is 1 - |Tr(target† final) / columns|²."""

    def __init__(
        self,
        operators: Sequence[Any],
        times: ArrayLike,
        initial: Any,
        target: Any = None,
        *,
        constants: Sequence[float] = (),
        schedule: str = "auto",
        device: str = "cpu",
    ) -> None:
        step = Evolve(operators, constants)
        cost = None if target is None else qoc_runtime.gate_infidelity(_columns(target))
        self._problem = qoc_runtime.Problem(step, times, _columns(initial), cost, schedule=schedule, device=device)

    def gradient(self, controls: ArrayLike) -> tuple[float, NDArray[np.float64]]:
        """The cost and its gradient."""
        cost, gradient = self._problem.gradient(controls)
        return cost, gradient

    def forward(self, controls: ArrayLike) -> NDArray[np.complex128]:
        """The final state's columns."""
        return self._problem.forward(controls)

    def backward(self, controls: ArrayLike, cotangent: ArrayLike) -> NDArray[np.float64]:
        """The gradient of a cost J, from ∂J/∂Re ψ + i ∂J/∂Im ψ of the final state ψ."""
        return self._problem.backward(controls, cotangent)
