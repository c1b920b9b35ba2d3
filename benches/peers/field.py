"""Problems that need a step of their own, each in the tool that its users would pick. `../field.rs` has ours.

    python field.py NAME [GRADIENT.npy]

A name is `family-size-xSTEPS`, such as spins-32-x500. Prints one JSON line, as peers.py does.
"""

import sys
from collections.abc import Callable
from dataclasses import replace
from typing import TYPE_CHECKING, Any, NamedTuple

# This comes first, since it frees NumPy's kernels.
from peers import PEERS, ArrayPair, CostAndGradient, Evaluation, load_jax, report

# isort: split
import numpy as np
from problems import Problem, Reals, cavity, dense, embed, fast_modes, lower, pulses
from scipy.linalg import expm, expm_frechet

if TYPE_CHECKING:
    from jax import Array as JaxArray


def spins(side: int, steps: int) -> Evaluation:
    """side x side spins under H = (offset Z + gain (u0 X + u1 Y)) / 2, by the closed form of a rotation.

    Each step takes 0.05, and the cost is the mean of |<0|psi>|^2.
    """
    jax, jnp = load_jax()
    gain, offset = (grid.ravel() for grid in np.meshgrid(np.linspace(0.9, 1.1, side), np.linspace(-2, 2, side)))

    def step(psi: ArrayPair, u: "JaxArray") -> tuple[ArrayPair, None]:
        x, y, z = 0.025 * gain * u[0], 0.025 * gain * u[1], 0.025 * offset
        angle = jnp.sqrt(x * x + y * y + z * z)
        s = jnp.sin(angle) / angle
        a, b = jnp.cos(angle) - 1j * s * z, s * (y - 1j * x)
        return (a * psi[0] - b.conj() * psi[1], b * psi[0] + a.conj() * psi[1]), None

    start = jnp.ones(side**2, complex), jnp.zeros(side**2, complex)
    run = jax.jit(jax.value_and_grad(lambda u: 1 - jnp.mean(abs(jax.lax.scan(step, start, u)[0][1]) ** 2)))
    return lambda: jax.block_until_ready(run(pulses(steps, 2, 1.0)))


def trotter(qubits: int, steps: int) -> Evaluation:
    """Layers of exp(-i u X / 2) on each qubit and exp(-i u ZZ / 2) on each bond, by PennyLane's adjoint method.

    The cost is <Z> of the middle qubit.
    """
    import pennylane as qml

    gates = []
    for row in pulses(steps, 2 * qubits - 1, 0.7):
        gates += [qml.RX(row[i], i) for i in range(qubits)]
        gates += [qml.IsingZZ(row[qubits + i], [i, i + 1]) for i in range(qubits - 1)]
    tape = qml.tape.QuantumScript(gates, [qml.expval(qml.Z(qubits // 2))])
    device = qml.device("lightning.qubit", wires=qubits)

    def run() -> CostAndGradient:
        costs, gradients = device.execute_and_compute_derivatives([tape])
        return float(costs[0]), np.array(gradients[0]).reshape(steps, -1)

    return run


Potential = Callable[[Any, Reals, "JaxArray"], "JaxArray"]


def split_operator(points: int, steps: int, potential: Potential, repulsion: float = 0) -> Evaluation:
    """A packet on 40 units of x, to be moved from 0 to 1 in a time of 5, with half of the potential at each end."""
    jax, jnp = load_jax()
    x, dt = 40 * (np.arange(points) / points - 0.5), 5 / steps
    kinetic = np.exp(-0.5j * dt * (2 * np.pi * np.fft.fftfreq(points, 40 / points)) ** 2)
    start, target = (wave / np.linalg.norm(wave) + 0j for wave in (np.exp(-0.5 * (x - at) ** 2) for at in (0, 1)))

    def step(psi: "JaxArray", u: "JaxArray") -> tuple["JaxArray", None]:
        v = potential(jnp, x, u)

        def half(psi: "JaxArray") -> "JaxArray":
            energy = v + repulsion * points / 40 * (psi * psi.conj()).real if repulsion else v
            moved: JaxArray = jnp.exp(-0.5j * dt * energy) * psi
            return moved

        return half(jnp.fft.ifft(kinetic * jnp.fft.fft(half(psi)))), None

    run = jax.jit(jax.value_and_grad(lambda u: 1 - abs(jnp.vdot(target, jax.lax.scan(step, start, u)[0])) ** 2))
    return lambda: jax.block_until_ready(run(pulses(steps, 2, 1.0)))


def trap(points: int, steps: int, repulsion: float = 0) -> Evaluation:
    """A harmonic trap."""
    return split_operator(points, steps, lambda _, x, u: (1 + 0.2 * u[1]) * (x * x / 2 - u[0] * x), repulsion)


def tweezer(points: int, steps: int) -> Evaluation:
    """A Gaussian well, which is no sum of a few fixed operators."""
    return split_operator(points, steps, lambda jnp, x, u: -(8 + u[1]) * jnp.exp(-((x - u[0]) ** 2) / 16))


def condensate(points: int, steps: int) -> Evaluation:
    """The Gross-Pitaevskii equation in the harmonic trap, with g = 2."""
    return trap(points, steps, repulsion=2)


def hop(qubits: int, steps: int) -> Evaluation:
    """One excitation sent from the last qubit of a chain to the first, reduced by hand to one level for each qubit."""
    sites, times = np.eye(qubits), np.linspace(0, qubits / 2, steps + 1)
    drift, drives = np.eye(qubits, k=1) + np.eye(qubits, k=-1), [np.diag(site) for site in sites]
    return PEERS["numpy-eigh"](Problem(drift, drives, pulses(steps, qubits, 0.5), times, sites[:, -1:], sites[:, :1]))


def lindblad_in_dynamiqs(problem: Problem, jumps: list[np.ndarray], absolute_tolerance: float) -> Evaluation:
    """The infidelity from the problem's target ket, which the solver gets to about 1e-6."""
    jax, _ = load_jax()
    import dynamiqs as dq

    dq.set_precision("double")
    drift, *drives = (dq.asqarray(dense(each), layout=dq.dia) for each in (problem.drift, *problem.drives))
    jumps = [dq.asqarray(jump, layout=dq.dia) for jump in jumps]
    initial, target, times = dense(problem.initial) + 0j, dense(problem.target)[:, 0], problem.times
    method = dq.method.Tsit5(rtol=1e-8, atol=absolute_tolerance, max_steps=1_000_000)

    def cost(u: "JaxArray") -> Any:
        h = sum((dq.pwc(times, u[:, k], drive) for k, drive in enumerate(drives)), drift)
        end = dq.mesolve(h, jumps, initial, times[[0, -1]], method=method, progress_meter=False)
        return 1 - (target.conj() @ end.final_state.to_jax() @ target).real

    run = jax.jit(jax.value_and_grad(cost))
    return lambda: jax.block_until_ready(run(problem.controls))


def lossy(levels: int, steps: int) -> Evaluation:
    """One photon into the cavity of problems.py, with photon loss, and with decay and dephasing of the transmon."""
    a, b = (dense(embed({i: lower(size)}, [levels, 3])) for i, size in enumerate([levels, 3]))
    problem = replace(cavity(levels, steps), controls=pulses(steps, 4, 0.03), target=np.eye(3 * levels)[:, 3:4])
    return lindblad_in_dynamiqs(problem, [0.01 * a, 0.02 * b, 0.015 * b.T @ b], 1e-8)


def cat(levels: int, steps: int) -> Evaluation:
    """From the even cat of amplitude 2 to the odd one in a time of 4, under the stiff jump operator a^2 - 4."""
    a, coherent = dense(lower(levels)), np.cumprod(np.r_[1, 2 / np.sqrt(np.arange(1, levels))])
    even, odd = (v[:, None] / np.linalg.norm(v) for v in (coherent * (np.arange(levels) % 2 == k) for k in (0, 1)))
    problem = Problem(0.09 * (a + a.T), [a + a.T], pulses(steps, 1, 0.02), np.linspace(0, 4, steps + 1), even, odd)
    return lindblad_in_dynamiqs(problem, [a @ a - 4 * np.eye(levels), 0.03 * a], 1e-10)


def fast(levels: int, steps: int) -> Evaluation:
    """The infidelity for problems.fast_modes, by SciPy's exponential of the whole Liouvillian."""
    problem = fast_modes(levels, steps)
    idle, drive = (-1j * dense(each) for each in (problem.drift, *problem.drives))

    def run() -> CostAndGradient:
        state, costate, history = dense(problem.initial), dense(problem.target), []
        for u in problem.controls[:, 0]:
            history.append((u, state))
            state = expm(idle + u * drive) @ state
        cost, gradient = 1 - np.vdot(costate, state).real, []
        for u, state in reversed(history):
            step, derivative = expm_frechet(idle + u * drive, drive)
            gradient.append([-np.vdot(costate, derivative @ state).real])
            costate = step.conj().T @ costate
        return cost, np.array(gradient[::-1])

    return run


class Family(NamedTuple):
    peer: str
    build: Callable[[int, int], Evaluation]
    tolerance: float = 1e-9


FAMILIES = {
    "spins": Family("jax", spins),
    "trotter": Family("lightning", trotter),
    "trap": Family("jax", trap),
    "tweezer": Family("jax", tweezer),
    "condensate": Family("jax", condensate),
    "hop": Family("numpy-eigh", hop),
    "lossy": Family("dynamiqs", lossy),
    "cat": Family("dynamiqs", cat),
    "fast": Family("scipy-dense", fast, 1e-6),
}

if __name__ == "__main__":
    family, size, steps = sys.argv[1].replace("-x", "-").split("-")
    report(FAMILIES[family].build(int(size), int(steps)), *sys.argv[2:])
