"""Gradients through JAX and PyTorch, against a plain loop of matrix exponentials in the same framework."""

import os
import subprocess
import sys
import unittest
from pathlib import Path

import jax
import jax.numpy as jnp
import numpy as np
import qoc_runtime as qoc
from models import LOWER, ZERO, Y, Z, pulse
from numpy.testing import assert_allclose

jax.config.update("jax_enable_x64", True)
JUMP, DT = 0.3 * LOWER, 0.4
needs_torch = unittest.skipUnless(
    "QOC_THOROUGH" in os.environ, "PyTorch is large, so it is tested only with QOC_THOROUGH"
)


def cases():
    """A problem, its controls, an initial state, and whether it is open."""
    rho = np.array([[0.7, 0.1 - 0.2j], [0.1 + 0.2j, 0.3]])
    for controls, drive in [(pulse(4, 1), Y), (pulse(4, 1) * np.exp(0.7j), LOWER)]:
        for initial, jumps in [(np.array([0.6, 0.8j]), None), (rho + 0.1, None), (rho, [JUMP])]:
            step = qoc.steps.piecewise_constant(Z, [drive], jumps, complex=drive is LOWER)
            yield qoc.Problem(step, DT * np.arange(5), initial), controls, initial, drive, jumps is not None


def plain_loop(expm, array, kron, controls, state, drive, is_open):
    drift, drive, jump, one, is_complex = array(Z), array(drive), array(JUMP), array(np.eye(2)), drive is LOWER
    for (u,) in controls:
        h = drift + u * drive + (u.conj() * drive.T if is_complex else 0)
        if is_open:
            effective = -1j * h - 0.5 * jump.T @ jump
            generator = kron(effective, one) + kron(one, effective.conj()) + kron(jump, jump)
            state = (expm(DT * generator) @ state.reshape(4)).reshape(2, 2)
        else:
            state = expm(-1j * DT * h) @ state
    return state


def loss(state):
    """It tells a state from its conjugate and from its transpose."""
    flat = state.reshape(-1)
    return (flat[1] * (1 + 2j) + flat[0] ** 2).real + abs(flat[-1]) ** 4


def peak_growth(framework):
    """How many more bytes a process takes for a gradient of 10,000 steps than for one of 100."""
    script = f"""
import resource, sys, numpy as np, qoc_runtime as qoc, {framework}
ket = np.ones(256) / 16
step = qoc.steps.piecewise_constant(np.diag(np.linspace(0, 1, 256)), [np.diag(np.cos(np.arange(256)))])
def gradient(steps):
    problem = qoc.Problem(step, np.linspace(0, 1, steps + 1), ket)
    if "{framework}" == "jax":
        jax.grad(lambda u: qoc.jax.evolve(problem, u)[1].real)(np.ones((steps, 1))).block_until_ready()
    else:
        qoc.torch.evolve(problem, torch.ones(steps, 1, requires_grad=True))[1].real.backward()
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * (1 if sys.platform == "darwin" else 1024)
gradient(99)
first = gradient(100)
print(gradient(10_000) - first)
"""
    return int(
        subprocess.run([sys.executable, "-c", script], check=True, stdout=subprocess.PIPE, cwd=Path.home()).stdout
    )


# The states of 10,000 steps would take 39 MiB.
FLAT = 8 << 20


class Jax(unittest.TestCase):
    def test_gradients_match_a_plain_loop(self):
        for problem, controls, initial, drive, is_open in cases():

            def plain(u, state, drive=drive, is_open=is_open):
                return loss(plain_loop(jax.scipy.linalg.expm, jnp.asarray, jnp.kron, u, state, drive, is_open))

            def ours(u, state, problem=problem):
                return loss(qoc.jax.evolve(problem, u, state))

            found, expected = (jax.jit(jax.value_and_grad(f, (0, 1)))(controls, 0.9 * initial) for f in (ours, plain))
            jax.tree.map(lambda a, b: assert_allclose(a, b, atol=1e-9, rtol=0), found, expected)

    def test_it_maps_over_controls_and_states(self):
        problem, controls, initial, *_ = next(cases())
        gradient = jax.grad(lambda u, state: loss(qoc.jax.evolve(problem, u, state)))
        pulses, states = np.stack([controls, -2 * controls]), np.stack([initial, ZERO])
        assert_allclose(jax.jit(jax.vmap(gradient))(pulses, states), list(map(gradient, pulses, states)), atol=1e-14)
        assert_allclose(
            jax.grad(lambda u: loss(qoc.jax.evolve(problem, u)))(controls), gradient(controls, initial), atol=1e-14
        )
        self.assertRaisesRegex(qoc.Error, "`initial` has shape", qoc.jax.evolve, problem, controls, np.eye(2))
        self.assertRaisesRegex(qoc.Error, "a row for each of 4", jax.jit(gradient), controls.T, initial)
        self.assertRaisesRegex(qoc.Error, "must be real", qoc.jax.evolve, problem, 1j * controls)

    def test_memory_is_flat(self):
        self.assertLess(peak_growth("jax"), FLAT)


@needs_torch
class Torch(unittest.TestCase):
    def test_gradients_match_a_plain_loop(self):
        import torch

        def array(matrix):
            return torch.tensor(matrix, dtype=torch.complex128)

        def kron(a, b):
            return torch.kron(a.contiguous(), b.contiguous())

        for problem, controls, initial, drive, is_open in cases():
            inputs = [torch.tensor(each, requires_grad=True) for each in (controls, 0.9 * initial)]
            ours = loss(qoc.torch.evolve(problem, *inputs))
            plain = loss(plain_loop(torch.linalg.matrix_exp, array, kron, *inputs, drive, is_open))
            for found, expected in zip(*([f, *torch.autograd.grad(f, inputs)] for f in (ours, plain)), strict=True):
                assert_allclose(found.numpy(force=True), expected.numpy(force=True), atol=1e-9, rtol=0)

    def test_memory_is_flat(self):
        self.assertLess(peak_growth("torch"), FLAT)
