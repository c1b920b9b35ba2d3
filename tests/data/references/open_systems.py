"""Open systems, solved by SciPy and QuTiP. Run it in this folder: python open_systems.py > open_systems.json"""

import json
import sys

import numpy as np
import qutip as qt
from scipy.linalg import expm, expm_frechet

sys.path.insert(0, "../../../benches/peers")
from problems import pulses


def generic(size, seed):
    """A dense matrix with no structure, which the tests build in the same way."""
    j, k = np.indices((size, size))
    return np.exp(1j * (seed + 1.3 * j * j + 0.7 * k * (k + seed * j))) / np.sqrt(size)


def hermitian(size, seed):
    return generic(size, seed) + generic(size, seed).conj().T


def lowering(size):
    return qt.destroy(size).full()


def solve(idle, drive, controls, start, costate, dt=1):
    """The cost Re <costate, final>, its gradient, and the largest norm of a step's generator."""
    idle, drive = dt * idle, dt * drive
    generators, states, gradient = [idle + u * drive for u in controls], [start], []
    for generator in generators:
        states.append(expm(generator) @ states[-1])
    cost = np.vdot(costate, states.pop()).real
    for generator in reversed(generators):
        step, derivative = expm_frechet(generator, drive)
        gradient.insert(0, np.vdot(costate, derivative @ states.pop()).real)
        costate = step.conj().T @ costate
    return {"cost": cost, "gradient": gradient, "norm": max(np.linalg.norm(each, 2) for each in generators)}


def lindblad(drift, drive, jumps, amplitude):
    """The mean of a generic observable after four steps from a generic pure state."""
    size = len(drift)
    idle = qt.liouvillian(qt.Qobj(drift), [qt.Qobj(jump) for jump in jumps]).full()
    ket = generic(size, 1)[:, 0]
    start, observable = np.outer(ket, ket.conj()).ravel("F"), hermitian(size, 2).ravel("F")
    return solve(idle, qt.liouvillian(qt.Qobj(drive)).full(), pulses(4, 1, amplitude)[:, 0], start, observable)


def gradients():
    a, shift = lowering(8), np.eye(8, k=1)
    n, x = a.T @ a, a + a.T
    c, d = np.kron(lowering(4), np.eye(3)), np.kron(np.eye(4), lowering(3))
    hopping = -1j * (23 * np.eye(24, k=1) + 20 * np.eye(24, k=-1) - 3j * np.eye(24)), -1j * hermitian(24, 3)
    return {
        "stiff": lindblad(0.1 * n, x, [6 * (a @ a - 2 * np.eye(8)), 0.1 * a], 0.5),
        # With equal rates down a ladder and no drive, the populations form one Jordan block.
        "defective": lindblad(0 * n, x, [1.5 * shift], 0),
        "not normal": lindblad(0.2 * n, x, [np.diag(0.1 * 2.5 ** np.arange(7), 1), 3 * np.triu(np.ones((8, 8)), 1)], 1),
        "dense": lindblad(hermitian(7, 3), hermitian(7, 4), [0.4 * generic(7, 5)], 1),
        "fast": lindblad(3e6 * (c.T @ c + d.T @ d) + 0.3 * (c.T @ d + d.T @ c), c.T @ c, [0.1 * c, 0.2 * d], 0.5),
        "kets": solve(*hopping, pulses(4, 1, 0.5)[:, 0], generic(24, 1)[:, 0], generic(24, 2)[:, 1], 0.1),
    }


def costs():
    """Each cost after each of four steps, for a qutrit that decays and dephases."""
    a, gate = qt.destroy(3), qt.Qobj(expm(-1j * hermitian(3, 1)))
    drift, jumps, observable = 0.4 * a.dag() * a.dag() * a * a, [0.3 * a, 0.2 * a.dag() * a], qt.Qobj(hermitian(3, 2))
    zero, one = qt.basis(3, 0), qt.basis(3, 1)
    qubit, flip = zero.proj() + one.proj(), zero * one.dag() + 1j * one * zero.dag()
    # A mean over these six states is the mean over the whole Bloch sphere.
    axes = [zero, one, *((zero + phase * one).unit() for phase in (1, -1, 1j, -1j))]
    embedding = np.kron(np.eye(3, 2), np.eye(3, 2))
    whole, rows = qt.to_super(qt.qeye(3)), []
    for u in pulses(4, 1, 0.8)[:, 0]:
        whole = qt.liouvillian(drift + u * (a + a.dag()), jumps).expm() * whole
        rho = whole(zero.proj())
        part = qt.Qobj(embedding.T @ whole.full() @ embedding, dims=[[[2], [2]]] * 2, superrep="super")
        rows.append(
            {
                "state infidelity": 1 - qt.expect(rho, gate * zero),
                "expectation": qt.expect(observable, rho),
                "population": qt.expect(one.proj(), rho),
                "purity": rho.purity(),
                "process infidelity": 1 - qt.process_fidelity(whole, gate),
                "average gate infidelity": 1 - qt.average_gate_fidelity(whole, gate),
                "qubit's process infidelity": 1 - qt.process_fidelity(part, qt.Qobj(flip.full()[:2, :2])),
                "qubit's average gate infidelity": 1 - np.mean([qt.expect(whole(k.proj()), flip * k) for k in axes]),
                "qubit's leakage": 1 - qt.expect(qubit, whole(qubit / 2)),
            }
        )
    return {name: [float(np.real(row[name])) for row in rows] for name in rows[0]}


print(json.dumps({"gradients": gradients(), "costs": costs()}, indent=1))
