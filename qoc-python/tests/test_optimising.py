"""Optimisations, and their pulses replayed by QuTiP's own solvers."""

import _thread
import contextlib
import io
import pickle
import signal
import sys
import tempfile
import threading
import unittest
from pathlib import Path
from unittest import mock

import matplotlib
import numpy as np
import qoc_runtime as qoc
import qutip as qt
from models import LOWER, ONE, ZERO, X, Z, pulse, qubit
from numpy.testing import assert_allclose, assert_array_equal

matplotlib.use("Agg")
METHODS = [
    {"method": "lbfgsb"},
    {"method": "gauss-newton"},
    {"method": "adam", "rate": 0.05},
    {"method": "gradient-descent", "rate": 0.3},
]
EXACT = {"atol": 1e-12, "rtol": 1e-11, "nsteps": 10**6}


class Replays(unittest.TestCase):
    def test_a_gate_on_a_transmon(self):
        a, times = qt.destroy(3), np.linspace(0, 10, 21)
        drift, drives = -(a.dag() ** 2) * a**2, [a + a.dag(), 1j * (a.dag() - a)]
        kets = [qt.basis(3, 0), qt.basis(3, 1)]
        problem = qoc.Problem(qoc.steps.piecewise_constant(drift, drives), times, kets, qoc.gate_infidelity(kets[::-1]))
        result = problem.optimise(np.full((20, 2), 0.1), goal=1e-8, bounds=(-0.3, 0.3))
        terms = [[drive, column] for drive, column in zip(drives, problem.pulse(result.controls, times).T, strict=True)]
        hamiltonian = qt.QobjEvo([drift, *terms], tlist=times, order=0)
        finals = [qt.sesolve(hamiltonian, ket, times, options=EXACT).final_state for ket in kets]
        self.assertLess(1 - abs(kets[1].overlap(finals[0]) + kets[0].overlap(finals[1])) ** 2 / 4, 1e-8)

    def test_a_smooth_pulse_on_a_lossy_qubit(self):
        a, times = qt.destroy(2), np.linspace(0, 3, 13)
        drift, jumps = 0.5 * qt.sigmaz(), [0.03 * a, 0.02 * qt.sigmaz()]
        step = qoc.steps.fourth_order(drift, [a], jumps, complex=True)
        problem = qoc.Problem(step, times, qt.basis(2, 0), qoc.state_infidelity(qt.basis(2, 1)))
        result = problem.optimise(np.full((5, 1), 0.3), goal=2.5e-3, max_modulus=1)

        def hamiltonian(t):
            drive = problem.pulse(result.controls, t)[0] * a
            return drift + drive + drive.dag()

        rho = qt.mesolve(qt.QobjEvo(hamiltonian), qt.fock_dm(2, 0), times, jumps, options=EXACT).final_state
        self.assertLess(1 - rho[1, 1].real, 2.5e-3)
        self.assertLess((rho - problem.forward(result.controls)).norm(), 1e-4)


class Runs(unittest.TestCase):
    def test_every_method_keeps_its_bounds_and_resumes(self):
        frozen = np.arange(8)[:, None] == 0
        for method in METHODS:
            with self.subTest(method), tempfile.TemporaryDirectory() as folder:
                options = {"bounds": ([-0.6, -0.2], 0.6), "freeze": frozen, "file": Path(folder) / "run.npz", **method}
                first = qubit().optimise(pulse(8), max_iterations=2, **options)
                last = qubit().optimise(pulse(8), goal=1e-4, **options)
                self.assertEqual((first.stop, last.stop), ("iterations", "goal"))
                assert_array_equal(last.history[:3], first.history)
                assert_array_equal(last.controls[0], pulse(8)[0])
                self.assertTrue((last.controls[1:] >= [-0.6, -0.2]).all() and (last.controls <= 0.6).all())

    def test_a_callback_can_use_the_problem_and_stop_the_run(self):
        problem, seen = qubit(), []

        def callback(best):
            seen.append(problem.value(best.controls) - best.cost)
            return best.iterations == 2

        self.assertEqual((problem.optimise(pulse(8), callback=callback).stop, seen), ("callback", [0, 0]))
        self.assertEqual(problem.optimise(pulse(8), goal=1e-6, bounds=(None, 2), callback=str).stop, "goal")
        with self.assertRaises(ZeroDivisionError) as caught:
            problem.optimise(pulse(8), callback=lambda best: 1 / 0)
        self.assertLess(caught.exception.best.cost, problem.value(pulse(8)))

    def test_keyboard_interrupt_keeps_the_best_point(self):
        # A process that was started in the background ignores the signal, and the run would never end.
        self.addCleanup(signal.signal, signal.SIGINT, signal.signal(signal.SIGINT, signal.default_int_handler))
        problem, endless = qubit(), {"method": "adam", "rate": 1e-7, "max_iterations": 10**12}
        for run in (problem.optimise, lambda guess, **options: problem.multistart(guess, 4, **options)):
            threading.Timer(0.5, _thread.interrupt_main).start()
            with self.assertWarnsRegex(qoc.ResultWarning, "interrupted"):
                result = run(pulse(8), **endless)
            self.assertEqual((result.stop, result.cost), ("interrupted", problem.value(result.controls)))
            self.assertLess(result.cost, problem.value(pulse(8)))

    def test_progress_shows_in_a_notebook_and_not_when_it_is_turned_off(self):
        for progress in (True, False):
            with mock.patch.dict(sys.modules, ipykernel=sys), contextlib.redirect_stderr(io.StringIO()) as shown:
                qubit().optimise(
                    pulse(8), method="adam", rate=1e-7, max_iterations=10**12, time_limit=1.5, progress=progress
                )
            self.assertEqual("\riteration " in shown.getvalue(), progress)

    def test_several_starts_and_the_shortest_pulse(self):
        problem = qoc.Problem(qoc.steps.piecewise_constant(0 * Z, [X]), [0, 0.5, 1], ZERO, qoc.state_infidelity(ONE))
        found = problem.replace(cost=qoc.state_infidelity(ONE) + 1e-3 * qoc.energy()).multistart(
            [[8], [8]], 6, bounds=(0, 9)
        )
        self.assertEqual(len(found.runs), 6)
        assert_allclose(found.controls, np.pi / 2, atol=0.01)
        for objective in (problem, qoc.Ensemble([problem, problem])):
            found = objective.shortest([[0.1], [0.1]], (1, 6), 1e-3, goal=1e-8, bounds=(-0.5, 0.5))
            self.assertAlmostEqual(found.duration, np.pi, delta=1e-3)
            self.assertAlmostEqual(found.problem.value(found.controls), found.cost, 12)
        with self.assertRaisesRegex(qoc.Error, "at the longest duration") as caught:
            problem.shortest([[0.1], [0.1]], (1, 2), 1e-3, goal=1e-8, bounds=(-0.5, 0.5))
        self.assertEqual(caught.exception.best.duration, 2)
        copy = pickle.loads(pickle.dumps(found))
        self.assertEqual(copy.problem.value(copy.controls), found.problem.value(found.controls))
        self.assertEqual(copy.problem.pulse(copy.controls, 0.0), found.controls[0])
        self.assertIn("the least duration", repr(found))

    def test_a_result_prints_and_plots_itself(self):
        step = qoc.steps.fourth_order(Z, [LOWER], complex=True)
        smooth = qoc.Problem(step, np.linspace(0, 4, 21), ZERO, qoc.state_infidelity(ONE) + 1e-9 * qoc.energy())
        for problem, guess in [(qubit(), pulse(8)), (smooth, pulse(5, 1))]:
            result = problem.optimise(guess, goal=1e-3)
            self.assertRegex(str(result), r"cost .* iterations: the goal was reached")
            pulse_axes, cost_axes = result.plot().axes
            self.assertEqual((len(pulse_axes.lines), pulse_axes.lines[0].get_xdata()[-1]), (2, 4))
            assert_array_equal(cost_axes.lines[0].get_ydata(), result.history)
        self.assertIn("energy", str(result))

    def test_bad_options_are_named(self):
        for words, options in [
            ("`method` must be one of", {"method": "newton"}),
            ("`rate` is needed", {"method": "adam"}),
            ("`bounds` must be a tuple", {"bounds": [(-1, 1), (-2, 2)]}),
            ("`bounds` must be a tuple", {"bounds": ((0, 3), (0, 5))}),
            ("the same for every control", {"bounds": np.array([(-1, 1)] * 2)}),
            ("not a list of indices", {"freeze": [0, 7]}),
            ("`bounds` has shape", {"bounds": (np.zeros(3), 1)}),
            ("`bounds` is NaN", {"bounds": (np.nan, 1)}),
            ("the bounds go from 1 to 0", {"bounds": (1, 0)}),
            ("`time_limit` must not be negative", {"time_limit": -1}),
            ("`goal` is NaN", {"goal": np.nan}),
            ("no parameter is complex", {"max_modulus": 1}),
        ]:
            with self.subTest(words):
                self.assertRaisesRegex(qoc.Error, words, qubit().optimise, pulse(8), **options)
