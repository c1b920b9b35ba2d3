"""Small models that the tests share, and SciPy's evolution of them."""

import numpy as np
import qoc_runtime as qoc
from scipy.linalg import expm

X, Y, Z = np.array([[0, 1], [1, 0]]), np.array([[0, -1j], [1j, 0]]), np.diag([1.0, -1.0])
LOWER, ZERO, ONE = np.array([[0, 1], [0, 0]]), np.array([1, 0]), np.array([0, 1])


def pulse(steps, drives=2):
    return 0.5 * np.sin(np.arange(steps * drives) + 1.0).reshape(steps, drives)


def qubit(steps=8, duration=4, initial=ZERO, cost=None, **options):
    step = qoc.steps.piecewise_constant(0.3 * Z, [X, Y])
    cost = cost or qoc.state_infidelity(ONE)
    return qoc.Problem(step, np.linspace(0, duration, steps + 1), initial, cost, **options)


def propagator(drift, drives, controls, dt):
    total = np.eye(len(drift))
    for row in controls:
        total = expm(-1j * dt * (drift + np.tensordot(row, drives, 1))) @ total
    return total


def slopes(function, point):
    """Central differences, as dJ/dRe + i dJ/dIm."""
    units = [1, 1j] if np.iscomplexobj(point) else [1]
    basis = np.eye(point.size).reshape(-1, *point.shape)
    found = [sum(u * (function(point + 1e-6 * u * e) - function(point - 1e-6 * u * e)) for u in units) for e in basis]
    return np.reshape(found, point.shape + np.shape(found[0])) / 2e-6
