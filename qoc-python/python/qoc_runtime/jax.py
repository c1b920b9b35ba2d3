"""A problem's final state as a function that JAX can differentiate, compile and map."""

from typing import Any

import jax
import jax.numpy as jnp
import numpy as np

from ._errors import Error
from ._problem import Problem


def evolve(problem: Problem, controls: Any, initial: Any = None) -> Any:
    """The final state, as a differentiable function of the controls and of the initial state.

    `initial` replaces the problem's own, and has the shape of the result: a vector, a matrix of columns, or for a step
    with jumps a density matrix. The problem's cost plays no part.

    It works under `jit`, `vmap`, `grad` and `jacrev`, but not in forward mode or for second derivatives. The gradient
    keeps no states, and for a complex input it follows JAX's convention. Everything is computed in double precision, so
    set `jax_enable_x64` to get all of the digits back.
    """
    if not isinstance(problem, Problem):
        raise TypeError(f"`problem` must be a Problem, not a {type(problem).__name__}")
    layout = problem._layout
    parts = [jnp.asarray(part) for part in layout.split(controls, "controls")]
    if any(jnp.iscomplexobj(part) and not kind[1] for part, kind in zip(parts, layout.parts, strict=True)):
        raise Error(f"`controls` must be real{layout.advice}")
    parts = [part.astype(complex if kind[1] else float) for part, kind in zip(parts, layout.parts, strict=True)]
    starts = (
        None if initial is None else [jnp.asarray(each, complex) for each, _ in problem._each_state(initial, "initial")]
    )

    # The shapes are checked here, where an error reaches the caller as it is.
    layout.pack(layout.join([np.zeros(part.shape) for part in parts]), "controls")
    for state, start in zip(problem._states, starts or [], strict=False):
        if start.shape != state.shape:
            raise Error(f"`initial` has shape {start.shape}, but the state has {state.shape}", "Shape")
    dtype = jax.dtypes.canonicalize_dtype(complex)
    finals = [jax.ShapeDtypeStruct(state.shape, dtype) for state in problem._states]

    def call(function: Any, like: Any, *arguments: Any) -> Any:
        shapes = jax.tree.map(lambda each: jax.ShapeDtypeStruct(each.shape, each.dtype), like)

        def on_host(*arrays: Any) -> Any:
            return jax.tree.map(lambda found, each: np.asarray(found, each.dtype), function(*arrays), shapes)

        return jax.pure_callback(on_host, shapes, *arguments, vmap_method="sequential")

    def push_forward(parts: Any, starts: Any) -> Any:
        return problem._push_forward(layout.join(parts), starts)

    def pull_back(parts: Any, starts: Any, cotangents: Any) -> Any:
        # JAX's cotangents are the conjugates of ours.
        gradient, of_initial = problem._pull_back(layout.join(parts), starts, [np.conj(each) for each in cotangents])
        return jax.tree.map(np.conj, (layout.split(gradient, "gradient"), None if starts is None else of_initial))

    @jax.custom_vjp
    def final(parts: Any, starts: Any) -> Any:
        return call(push_forward, finals, parts, starts)

    final.defvjp(
        lambda *inputs: (final(*inputs), inputs),
        lambda inputs, cotangents: call(pull_back, inputs, *inputs, cotangents),
    )
    return problem._one_or_all(final(parts, starts))
