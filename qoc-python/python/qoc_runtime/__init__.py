"""Quantum optimal control with exact gradients in almost no memory.

Choose a step from `steps`, and join it to a time grid, an initial state and a cost in a `Problem`. That gives
gradients, and optimises the pulse:

    step = qoc.steps.piecewise_constant(drift, drives)
    problem = qoc.Problem(step, np.linspace(0, 5, 101), initial, qoc.state_infidelity(target))
    result = problem.optimise(guess, goal=1e-6)

Operators and states may be QuTiP `Qobj`s, NumPy arrays or SciPy sparse matrices. The modules `jax` and `torch` make a
problem into a differentiable function in those frameworks.
"""

import importlib
from types import ModuleType

from . import lindblad, steps
from ._costs import (
    Cost,
    average_gate_infidelity,
    energy,
    expectation,
    gate_infidelity,
    gate_infidelity_up_to_z_phases,
    leakage,
    phase_sensitive_infidelity,
    population,
    power_outside_band,
    roughness,
    state_infidelity,
)
from ._errors import Error, ResultWarning
from ._native import __version__
from ._operators import Operator, on_subsystem, tensor
from ._problem import Ensemble, Problem
from ._results import Evaluation, Result
from .steps import Step

__all__ = [
    "Cost",
    "Ensemble",
    "Error",
    "Evaluation",
    "Operator",
    "Problem",
    "Result",
    "ResultWarning",
    "Step",
    "__version__",
    "average_gate_infidelity",
    "energy",
    "expectation",
    "gate_infidelity",
    "gate_infidelity_up_to_z_phases",
    "leakage",
    "lindblad",
    "on_subsystem",
    "phase_sensitive_infidelity",
    "population",
    "power_outside_band",
    "roughness",
    "state_infidelity",
    "steps",
    "tensor",
]


def __getattr__(name: str) -> ModuleType:
    """Imports JAX or PyTorch only when its module is used."""
    if name in ("jax", "torch"):
        return importlib.import_module(f".{name}", __name__)
    raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
