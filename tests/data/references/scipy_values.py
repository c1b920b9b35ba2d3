"""Values that SciPy computes for the tests. Run it in this folder: python scipy_values.py > scipy_values.json"""

import json
import sys

import numpy as np
from scipy.integrate import solve_ivp
from scipy.linalg import expm, expm_frechet
from scipy.optimize import minimize

sys.path.insert(0, "../../../benches/peers")
import peers
import problems
import published


def damped_oscillator(levels, steps=6, dt=0.7):
    """||rho - target||^2 / 2 for an anharmonic oscillator that decays and dephases, from |0><0|."""
    a = np.diag(np.sqrt(np.arange(1, levels)), 1).astype(complex)
    n = a.T @ a
    drift, drives = 0.3 * n - 0.05 * n @ n, [a + a.T, 1j * (a - a.T)]
    jumps = [0.3 * a + 0.1j * n, 0.2 * n]
    controls = problems.pulses(steps, 2, 0.5)
    start, target = np.zeros((2, levels, levels), complex)
    start[0, 0], target[:2, :2] = 1, [[0.3, 0.2j], [-0.2j, 0.7]]

    def rate(rho, h, jumps):
        losses = sum(c @ rho @ c.conj().T - (c.conj().T @ c @ rho + rho @ c.conj().T @ c) / 2 for c in jumps)
        return -1j * (h @ rho - rho @ h) + losses

    def matrix(h, jumps):
        """Built by acting on each |i><j|, so that it shares no Kronecker convention with the library."""
        return np.array([rate(unit.reshape(levels, levels), h, jumps).ravel() for unit in np.eye(levels**2)]).T

    hamiltonians = [drift + np.tensordot(u, drives, 1) for u in controls]
    generators, states = [dt * matrix(h, jumps) for h in hamiltonians], [start.ravel()]
    for generator in generators:
        states.append(expm(generator) @ states[-1])
    costate = states[-1] - target.ravel()
    cost, gradient = np.vdot(costate, costate).real / 2, np.zeros((steps, 2))
    for j in reversed(range(steps)):
        for k, drive in enumerate(drives):
            gradient[j, k] = np.vdot(costate, expm_frechet(generators[j], dt * matrix(drive, []))[1] @ states[j]).real
        costate = expm(generators[j]).conj().T @ costate

    rho = start.ravel()
    for h in hamiltonians:
        equation = lambda _, y, h=h: rate(y.reshape(levels, levels), h, jumps).ravel()  # noqa: E731
        rho = solve_ivp(equation, (0, dt), rho, method="DOP853", rtol=1e-12, atol=1e-14).y[:, -1]
    assert np.allclose(rho, states[-1], rtol=0, atol=1e-10)
    return {"levels": levels, "cost": cost, "gradient": gradient.ravel().tolist()}


def bounded(problem, bound):
    """The cost at which L-BFGS-B stalls when every control is within +-bound."""
    run, shape = peers.numpy_eigh(problem), problem.controls.shape

    def objective(flat):
        problem.controls = flat.reshape(shape)
        cost, gradient = run()
        return cost, gradient.ravel()

    start, options = problem.controls.ravel().clip(-bound, bound), {"maxiter": 1000, "ftol": 0, "gtol": 0}
    end = minimize(
        objective, start, jac=True, method="L-BFGS-B", bounds=[(-bound, bound)] * start.size, options=options
    )
    return {"bound": bound, "cost": end.fun, "share_at_bound": np.mean(abs(end.x) == bound)}


values = {
    "lindblad": [damped_oscillator(3), damped_oscillator(16)],
    "bounded": {
        "flip": bounded(published.flip(), 0.25),
        "chain": bounded(problems.build("chain-gate-2"), 0.15),
        "transmons": bounded(problems.build("transmons-2-x100"), 0.02),
    },
}
print(json.dumps(values, indent=1))
