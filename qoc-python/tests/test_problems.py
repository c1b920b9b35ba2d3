"""Inputs in every form, costs, settings and errors."""

import threading
import time
import unittest

import numpy as np
import qoc_runtime as qoc
import qutip as qt
import scipy.sparse as sp
from models import LOWER, ONE, ZERO, X, Y, Z, propagator, pulse, qubit, slopes
from numpy.testing import assert_allclose


class HasArray:
    def __init__(self, array):
        self.array = array

    def __array__(self, dtype=None, copy=None):
        return self.array


class Inputs(unittest.TestCase):
    def test_every_kind_of_matrix_gives_scipys_propagator(self):
        expected = propagator(Z, [X, Y], pulse(3), 0.5)
        qobjs = [lambda m, kind=kind: qt.Qobj(m).to(kind) for kind in ("dense", "csr", "dia")]
        for kind in [np.asfortranarray, np.ndarray.tolist, HasArray, sp.csr_array, sp.dia_matrix, qoc.tensor, *qobjs]:
            step = qoc.steps.piecewise_constant(kind(Z), [kind(X), kind(Y)])
            found = qoc.Problem(step, [0, 0.5, 1, 1.5], kind(np.eye(2))).forward(pulse(3))
            assert_allclose(found.full() if isinstance(found, qt.Qobj) else found, expected, atol=1e-14)

    def test_states_come_back_in_their_own_form(self):
        drift, drive, ket = (
            qt.tensor(qt.sigmaz(), qt.num(3)),
            qt.tensor(qt.sigmax(), qt.qeye(3)),
            qt.basis([2, 3], [0, 1]),
        )
        gate = (-1j * (drift + 0.4 * drive)).expm()

        def final(initial, jumps=None):
            return qoc.Problem(qoc.steps.piecewise_constant(drift, [drive], jumps), [0, 1], initial).forward([[0.4]])

        self.assertEqual(final(ket), gate * ket)
        self.assertEqual(final(qt.qeye([2, 3])), gate)
        self.assertEqual(final([ket, drive * ket]), [gate * ket, gate * drive * ket])
        assert_allclose(final(ket.full().ravel()), (gate * ket).full().ravel(), atol=1e-14)
        for initial in (ket, ket.proj()):
            self.assertEqual(final(initial, []), (gate * ket).proj())
        self.assertEqual(len(qubit().trajectory(pulse(8))), 9)

    def test_tensor_factors_stay_small(self):
        def chain(qubits):
            on = [[qoc.on_subsystem(pauli, k, [2] * qubits) for k in range(qubits)] for pauli in (X, Z)]
            return sum(0.5 * a @ b for a, b in zip(on[1], on[1][1:], strict=False)) - 1, sum(on[0]).dag()

        drift, drive = chain(3)
        dense = 0.5 * (np.kron(np.kron(Z, Z), np.eye(2)) + np.kron(np.eye(2), np.kron(Z, Z))) - np.eye(8)
        dense_drive = sum(np.kron(np.kron(np.eye(2**k), X), np.eye(4 >> k)) for k in range(3))
        found = qoc.Problem(qoc.steps.piecewise_constant(drift, [drive]), [0, 1], np.eye(8)).forward([[0.3]])
        assert_allclose(found, propagator(dense, [dense_drive], [[0.3]], 1), atol=1e-13)
        # Written out, these would take gigabytes.
        drift, drive = chain(27)
        qoc.steps.piecewise_constant(drift, [drive])

    def test_a_shape_is_the_pulse_that_is_integrated(self):
        controls, times = pulse(5, 1) + 0.2j, np.linspace(1, 3, 41)
        for make, shape in [
            (qoc.steps.fourth_order, "spline"),
            (qoc.steps.sixth_order, "fourier"),
            (qoc.steps.second_order, "linear"),
        ]:
            problem = qoc.Problem(make(Z, [LOWER], shape=shape, complex=True), times, np.eye(2))
            samples = problem.pulse(controls, 1 + (np.arange(1000) + 0.5) / 500)
            expected = propagator(Z, [LOWER, LOWER.T], np.hstack([samples, samples.conj()]), 1 / 500)
            assert_allclose(problem.forward(controls), expected, atol=1e-3 if shape == "linear" else 1e-5)


class Costs(unittest.TestCase):
    def test_a_sum_of_terms_has_its_values_and_gradient(self):
        controls = pulse(8)
        cost = (
            qoc.gate_infidelity(X)
            + np.float64(0.1) * qoc.roughness()
            + qoc.energy().time_integrated().named("fluence") / 4
        )
        cost -= 0.2 * qoc.expectation(Z).time_averaged()
        for schedule in ("auto", "store-all", "binomial:2"):
            problem = qubit(initial=np.eye(2), cost=cost, schedule=schedule, memory_budget=1e7, threads=1)
            found = problem.gradient(controls)
            assert_allclose(found.gradient, slopes(problem.value, controls), atol=1e-8)
        overlap = np.vdot(X, propagator(0.3 * Z, [X, Y], controls, 0.5)) / 2
        expected = [1 - abs(overlap) ** 2, (np.diff(controls, axis=0) ** 2).sum(), 0.5 * (controls**2).sum(), 0]
        assert_allclose(list(found.terms.values()), expected, atol=1e-14)
        self.assertEqual((found.schedule, list(found.terms)[2]), ("binomial:2", "fluence"))

    def test_open_costs_match_qutip(self):
        jumps, controls = [0.3 * qt.destroy(2)], np.array([[0.7]])
        channel = qt.liouvillian(qt.sigmaz() + 0.7 * qt.sigmax(), jumps).expm()
        step, rho = qoc.steps.piecewise_constant(Z, [X], jumps), channel(qt.fock_dm(2, 0))
        gate = qoc.lindblad.process_basis(np.eye(2))
        for initial, cost, expected in [
            (ZERO, qoc.state_infidelity(ONE), 1 - rho[1, 1].real),
            (ZERO, qoc.lindblad.purity(), rho.purity()),
            (ZERO, qoc.lindblad.squared_distance(np.eye(2) / 2), (rho - 0.5).norm("fro") ** 2 / 2),
            (gate, qoc.average_gate_infidelity(X), 1 - qt.average_gate_fidelity(channel, qt.sigmax())),
            (gate, qoc.lindblad.process_infidelity(X), 1 - qt.process_fidelity(channel, qt.sigmax())),
        ]:
            self.assertAlmostEqual(qoc.Problem(step, [0, 1], initial, cost).value(controls), expected, 12)

    def test_an_ensemble_is_the_weighted_mean(self):
        members = [qubit(duration=duration) for duration in (3, 4)]
        found, each = qoc.Ensemble(members, [1, 3]).gradient(pulse(8)), [m.gradient(pulse(8)) for m in members]
        assert_allclose(found.members, [own.cost for own in each])
        assert_allclose(found.gradient, (each[0].gradient + 3 * each[1].gradient) / 4, atol=1e-15)

    def test_the_passes_and_the_jacobian_match_finite_differences(self):
        problem, controls, weights = qubit(), pulse(8), np.array([1 + 2j, -0.5j])
        expected = slopes(problem.forward, controls)
        assert_allclose(problem.jacobian(controls), expected.reshape(16, 2), atol=1e-8)
        assert_allclose(problem.backward(controls, weights), (expected @ weights.conj()).real, atol=1e-8)


class Errors(unittest.TestCase):
    def test_each_names_its_argument(self):
        make, step, nan = (
            qoc.steps.piecewise_constant,
            qoc.steps.piecewise_constant(Z, [X]),
            np.array([[0, np.nan], [0, 0]]),
        )
        swapped = [qt.tensor(qt.qeye(a), qt.qeye(b)) for a, b in [(2, 3), (3, 2)]]
        for kind, words, call in [
            (qoc.Error, r"`drives\[1\]\[0, 1\]` is NaN", lambda: make(Z, [X, nan])),
            (qoc.Error, r"`drift.data\[0\]` is NaN", lambda: make(sp.csr_array(nan), [X])),
            (qoc.Error, r"`jumps\[0\]` has dimension 3", lambda: make(Z, [X], [np.eye(3)])),
            (qoc.Error, r"`drives\[0\]` has subsystems of sizes \[3, 2\]", lambda: make(swapped[0], swapped[1:])),
            (qoc.Error, "`drift` must be a square", lambda: make(ZERO, [X])),
            (TypeError, "`drift` must hold numbers", lambda: make("Z", [X])),
            (TypeError, "`drift` cannot be read", lambda: make([[1, 2], [3]], [X])),
            (TypeError, "`drives` must be a list", lambda: make(Z, X)),
            (TypeError, "`drives` must be a list", lambda: make(Z, qt.sigmax())),
            (qoc.Error, "`shape` must be", lambda: qoc.steps.fourth_order(Z, [X], shape="cubic")),
            (qoc.Error, "`times` must be the N \\+ 1 edges", lambda: qoc.Problem(step, 5.0, ZERO)),
            (qoc.Error, "times decrease", lambda: qoc.Problem(step, [0, 2, 1], ZERO)),
            (qoc.Error, "`initial` has dimension 3", lambda: qoc.Problem(step, [0, 1], np.eye(3))),
            (qoc.Error, "`initial` is a Qobj of type 'bra'", lambda: qoc.Problem(step, [0, 1], qt.basis(2, 0).dag())),
            (qoc.Error, "process_basis", lambda: qoc.Problem(make(Z, [X], []), [0, 1], np.eye(2))),
            (qoc.Error, r"pass `jumps=\[\]`", lambda: qoc.Problem(step, [0, 1], qt.fock_dm(2, 0))),
            (qoc.Error, "not a density matrix or a projector", lambda: qubit(cost=qoc.population(np.diag([0, 1])))),
            (
                qoc.Error,
                "it has the trace 2",
                lambda: qoc.Problem(make(Z, [X], []), [0, 1], ZERO + ONE, qoc.state_infidelity(ONE)).value([[0]]),
            ),
            (
                qoc.Error,
                "needs samples",
                lambda: qubit(cost=qoc.power_outside_band(0, 1)).replace(step=qoc.steps.fourth_order(Z, [X])),
            ),
            (qoc.Error, "has no `cost`", lambda: qoc.Problem(step, [0, 1], ZERO).gradient([[1]])),
            (qoc.Error, "`controls` must be real, unless", lambda: qubit().gradient(pulse(8) * 1j)),
            (qoc.Error, r"`controls\[0, 0\]` is inf", lambda: qubit().value(np.full((8, 2), np.inf))),
            (qoc.Error, r"`controls` has shape \(7, 2\)", lambda: qubit().gradient(pulse(7))),
            (qoc.Error, r"`controls` has shape \(0, 2\)", lambda: qubit().gradient(pulse(0))),
            (qoc.Error, "`cotangent` has shape", lambda: qubit().backward(pulse(8), X)),
            (qoc.Error, r"`target` has shape \(2, 2\)", lambda: qubit(cost=qoc.gate_infidelity(X)).value(pulse(8))),
            (qoc.Error, "`threads` must be from 0", lambda: qubit(threads=-1)),
            (qoc.Error, "not a device", lambda: qubit(device="gpu")),
            (qoc.Error, "`storage` must be", lambda: qubit(storage="tape")),
            (qoc.Error, "the memory budget", lambda: qubit(memory_budget=10).gradient(pulse(8))),
            (qoc.Error, "`weights` has shape", lambda: qoc.Ensemble([qubit()], [1, 2])),
        ]:
            with self.subTest(words):
                self.assertRaisesRegex(kind, words, call)

    def test_an_error_in_a_step_has_its_kind_and_index(self):
        with self.assertWarnsRegex(qoc.ResultWarning, "pass `complex=True`"):
            step = qoc.steps.piecewise_constant(Z, [sp.csr_array(LOWER)])
        problem = qoc.Problem(step, [0, 1, 2], ZERO, qoc.energy(), schedule="reversal")
        with self.assertRaisesRegex(qoc.Error, r"not Hermitian, mostly through `drives\[0\]`") as caught:
            problem.gradient([[0], [1]])
        self.assertEqual((caught.exception.kind, caught.exception.step), ("NotReversible", 1))

    def test_a_warning_points_at_the_users_line(self):
        with self.assertWarnsRegex(qoc.ResultWarning, "not normalised") as caught:
            qubit(initial=np.array([0.707, 0.707])).value(pulse(8))
        self.assertEqual(caught.filename, __file__)

    def test_other_threads_run_during_a_call(self):
        worker, turns = threading.Thread(target=qubit(20_000).gradient, args=[pulse(20_000)]), 0
        worker.start()
        while worker.is_alive():
            turns += 1
            time.sleep(0)
        # A call that held the lock would leave this thread a turn or two.
        self.assertGreater(turns, 20)
