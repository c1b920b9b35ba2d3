"""One cost and gradient of a problem folder, by what a user would pick instead.

    python peers.py PEER FOLDER [GRADIENT.npy]

Prints one JSON line. `seconds` is the best of the timed calls, after a first call that
is not counted because it holds JAX's compilation (that one is `first_seconds`).
"""

import json
import os
import resource
import sys
import time
from collections.abc import Callable
from types import ModuleType
from typing import TYPE_CHECKING, TypeAlias

for forced_kernel in ("OPENBLAS_CORETYPE", "OPENBLAS_L2_SIZE"):
    os.environ.pop(forced_kernel, None)  # they would slow NumPy down

import numpy as np
import scipy.sparse as sp
from problems import Matrix, Problem, dense

if TYPE_CHECKING:  # JAX and dynamiqs load on demand, so that the other peers run without them
    from dynamiqs import QArray
    from jax import Array as JaxArray

Array: TypeAlias = "np.ndarray | JaxArray"
CostAndGradient: TypeAlias = "tuple[float | JaxArray, Array]"
Evaluation: TypeAlias = Callable[[], CostAndGradient]  # reads the problem's controls afresh on every call
ArrayPair: TypeAlias = "tuple[JaxArray, JaxArray]"


def load_jax() -> tuple[ModuleType, ModuleType]:
    import jax

    jax.config.update("jax_enable_x64", True)
    return jax, jax.numpy


def infidelity(xp: ModuleType, target: "JaxArray", final: "JaxArray") -> "JaxArray":
    return 1 - abs(xp.vdot(target, final) / target.shape[1]) ** 2


def jax_dense(p: Problem, reversible: bool) -> Evaluation:
    """The paper's set-up: Pade expm under JAX, stored whole or run backwards through U^H."""
    jax, jnp = load_jax()
    drift, drives = jnp.array(dense(p.drift)), jnp.array([dense(d) for d in p.drives])
    initial, target, dts = jnp.array(dense(p.initial)), jnp.array(dense(p.target)), jnp.diff(p.times)

    def unitary(u: "JaxArray", dt: "JaxArray") -> "JaxArray":
        return jax.scipy.linalg.expm(-1j * dt * (drift + jnp.tensordot(u, drives, 1)))

    def sweep(controls: "JaxArray") -> "JaxArray":
        return jax.lax.scan(lambda k, x: (unitary(*x) @ k, None), initial, (controls, dts))[0]

    def undo(carry: ArrayPair, x: ArrayPair) -> tuple[ArrayPair, "JaxArray"]:
        step, pullback = jax.vjp(lambda u: unitary(u, x[1]), x[0])
        before = step.conj().T @ carry[0]
        return (before, step.T @ carry[1]), pullback(carry[1] @ before.T)[0]

    def reverse(controls: "JaxArray") -> ArrayPair:
        final = sweep(controls)
        cost, seed = jax.value_and_grad(lambda k: infidelity(jnp, target, k))(final)
        return cost, jax.lax.scan(undo, (final, seed), (controls, dts), reverse=True)[1]

    run = jax.jit(reverse if reversible else jax.value_and_grad(lambda u: infidelity(jnp, target, sweep(u))))
    return lambda: jax.block_until_ready(run(p.controls))


def dynamiqs(p: Problem) -> Evaluation:
    """sesolve on sparse diagonals, with its tolerances set for a gradient good to about 1e-6."""
    jax, jnp = load_jax()
    import dynamiqs as dq

    dq.set_precision("double")

    def operator(a: Matrix) -> "QArray":
        if not sp.issparse(a):
            return dq.asqarray(a, layout=dq.dense)
        dia = sp.dia_array(a)
        data = np.pad(dia.data, ((0, 0), (0, a.shape[1] - dia.data.shape[1])))
        return dq.sparsedia_from_dict(
            {
                int(k): jnp.array(row[max(k, 0) : a.shape[1] + min(k, 0)])
                for k, row in zip(dia.offsets, data, strict=True)
            }
        )

    drift, drives = operator(p.drift), [operator(d) for d in p.drives]
    kets, target = jnp.array(dense(p.initial).T[:, :, None]), jnp.array(dense(p.target))
    method = dq.method.Tsit5(rtol=1e-8, atol=1e-8, max_steps=1_000_000)

    def cost(controls: "JaxArray") -> "JaxArray":
        h = sum((dq.pwc(p.times, controls[:, k], d) for k, d in enumerate(drives)), drift)
        result = dq.sesolve(h, kets, p.times[np.array([0, -1])], method=method, progress_meter=False)
        return infidelity(jnp, target, result.final_state.to_jax()[:, :, 0].T)

    run = jax.jit(jax.value_and_grad(cost))
    return lambda: jax.block_until_ready(run(p.controls))


def numpy_eigh(p: Problem) -> Evaluation:
    """Exact GRAPE with an analytic gradient: LAPACK eigh, every step stored."""
    drift, drives = dense(p.drift), np.array([dense(d) for d in p.drives])
    flat, dts = drives.reshape(len(drives), -1), np.diff(p.times)[:, None]
    initial, target = dense(p.initial), dense(p.target)

    def run() -> CostAndGradient:
        w, v = np.linalg.eigh(drift + (p.controls @ flat).reshape(-1, *drift.shape))
        vh, phase = v.conj().swapaxes(1, 2), np.exp(-1j * dts * w)
        state, forward, backward = initial, [], []
        for j in range(len(w)):
            forward.append(vh[j] @ state)
            state = v[j] @ (phase[j, :, None] * forward[j])
        overlap, costate = np.vdot(target, state) / target.shape[1], target
        for j in reversed(range(len(w))):
            backward.append(vh[j] @ costate)
            costate = v[j] @ (phase[j, :, None].conj() * backward[-1])
        half, gap = np.exp(-0.5j * dts * w), dts[:, :, None] * (w[:, :, None] - w[:, None, :])
        divided = -1j * dts[:, :, None] * half[:, :, None] * half[:, None, :] * np.sinc(gap / (2 * np.pi))
        outer = np.array(forward) @ np.array(backward[::-1]).conj().swapaxes(1, 2)
        slope = (v @ (outer * divided) @ vh).swapaxes(1, 2).reshape(len(w), -1) @ flat.T
        return 1 - abs(overlap) ** 2, -2 * (overlap.conj() * slope).real / target.shape[1]

    return run


def scipy_sparse(p: Problem) -> Evaluation:
    """GRAPE for large sparse systems: expm_multiply, run backwards, with Gauss quadrature for the slope."""
    from scipy.sparse.linalg import expm_multiply

    drift, drives = sp.csr_array(p.drift), [sp.csr_array(d) for d in p.drives]
    initial, target, dts = dense(p.initial), dense(p.target), np.diff(p.times)
    nodes, weights = np.polynomial.legendre.leggauss(5)
    hops, columns = np.diff([0, *(nodes + 1) / 2, 1]), target.shape[1]

    def generator(j: int) -> sp.csr_array:
        return -1j * dts[j] * sum((u * d for u, d in zip(p.controls[j], drives, strict=True)), drift)

    def run() -> CostAndGradient:
        state = initial
        for j in range(len(dts)):
            state = expm_multiply(generator(j), state)
        overlap, pair = np.vdot(target, state) / columns, np.hstack([state, target])
        slope = np.zeros(p.controls.shape, complex)
        for j in reversed(range(len(dts))):
            back = -generator(j)
            for hop, weight in zip(hops[:-1], weights, strict=True):
                pair = expm_multiply(hop * back, pair)
                state, costate = np.hsplit(pair, 2)
                slope[j] += [-0.5j * dts[j] * weight * np.vdot(costate, d @ state) for d in drives]
            pair = expm_multiply(hops[-1] * back, pair)
        return 1 - abs(overlap) ** 2, -2 * (overlap.conj() * slope).real / columns

    return run


def qutip_qtrl(p: Problem) -> Evaluation:
    """QuTiP's GRAPE. It minimises 1 - |overlap|, converted here to 1 - |overlap|^2."""
    from qutip import Qobj
    from qutip_qtrl.pulseoptim import create_pulse_optimizer

    drift, initial, target, *drives = (Qobj(dense(a)) for a in (p.drift, p.initial, p.target, *p.drives))
    dynamics = create_pulse_optimizer(
        drift, drives, initial, target, tau=np.diff(p.times), dyn_type="UNIT", fid_params={"phase_option": "PSU"}
    ).dynamics
    dynamics.initialize_controls(p.controls)

    def run() -> CostAndGradient:
        dynamics.flag_system_changed()
        overlap = 1 - dynamics.fid_computer.get_fid_err()
        return 1 - overlap**2, 2 * overlap * dynamics.fid_computer.get_fid_err_gradient()

    return run


PEERS: dict[str, Callable[[Problem], Evaluation]] = {
    "jax-reversible": lambda p: jax_dense(p, reversible=True),
    "jax-store-all": lambda p: jax_dense(p, reversible=False),
    "dynamiqs": dynamiqs,
    "numpy-eigh": numpy_eigh,
    "scipy-sparse": scipy_sparse,
    "qutip-qtrl": qutip_qtrl,
}


def timed(run: Evaluation) -> tuple[float, CostAndGradient]:
    start = time.perf_counter()
    result = run()
    return time.perf_counter() - start, result


def report(run: Evaluation, gradient_file: str | None = None) -> None:
    """Times about a second of calls, and prints the JSON line."""
    first, (cost, gradient) = timed(run)
    # Nothing that takes half a minute needs to be warmed up.
    times = [first if first > 30 else timed(run)[0]]
    while sum(times) < 1:
        times.append(timed(run)[0])
    if gradient_file:
        np.save(gradient_file, gradient)
    fields = {
        "cost": float(cost),
        "gradient_norm": float(np.linalg.norm(gradient)),
        "seconds": min(times),
        "first_seconds": first,
        "peak_rss_mib": resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // 1024,
    }
    print(json.dumps(fields))


if __name__ == "__main__":
    report(PEERS[sys.argv[1]](Problem.load(sys.argv[2])), *sys.argv[3:])
