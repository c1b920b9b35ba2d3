"""A problem's final state as a function that PyTorch can differentiate."""

from typing import Any

import numpy as np
import torch

from ._errors import Error
from ._problem import Problem


def _split(problem: Problem, tensors: Any) -> tuple[Any, list[Any] | None]:
    """The controls and any initial states, as NumPy arrays."""
    arrays, count = [tensor.numpy(force=True) for tensor in tensors], len(problem._layout.parts)
    return problem._layout.join(arrays[:count]), arrays[count:] or None


class _Evolve(torch.autograd.Function):
    @staticmethod
    def forward(context: Any, problem: Problem, *tensors: Any) -> Any:
        context.problem = problem
        context.save_for_backward(*tensors)
        finals = problem._push_forward(*_split(problem, tensors))
        return tuple(torch.tensor(final, device=tensors[0].device) for final in finals)

    @staticmethod
    @torch.autograd.function.once_differentiable
    def backward(context: Any, *cotangents: Any) -> Any:
        problem, tensors = context.problem, context.saved_tensors
        # PyTorch's convention for complex gradients is ours.
        arrays = [cotangent.numpy(force=True) for cotangent in cotangents]
        gradient, of_initial = problem._pull_back(*_split(problem, tensors), arrays)
        found = zip([*problem._layout.split(gradient, "gradient"), *of_initial], tensors, strict=False)
        return None, *(
            torch.tensor(np.array(each if like.is_complex() else each.real)).to(like) for each, like in found
        )


def evolve(problem: Problem, controls: Any, initial: Any = None) -> Any:
    """The final state, as a `complex128` tensor that is differentiable by the controls and by the initial state.

    `initial` replaces the problem's own, and has the shape of the result: a vector, a matrix of columns, or for a step
    with jumps a density matrix. The problem's cost plays no part. The gradient keeps no states, and there are no second
    derivatives.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"`problem` must be a Problem, not a {type(problem).__name__}")
    starts = [] if initial is None else [each for each, _ in problem._each_state(initial, "initial")]
    inputs = [*problem._layout.split(controls, "controls"), *starts]
    tensors = [each if torch.is_tensor(each) else torch.tensor(np.asarray(each)) for each in inputs]
    for tensor, (_, is_complex) in zip(tensors, problem._layout.parts, strict=False):
        if tensor.is_complex() and not is_complex:
            raise Error(f"`controls` must be real{problem._layout.advice}")
    return problem._one_or_all(list(_Evolve.apply(problem, *tensors)))
