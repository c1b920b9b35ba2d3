"""What the Python example promises beyond its own script. The module must be installed."""

import pickle
import threading
import time
import unittest

import numpy as np
import qoc_step
import scipy.sparse as sp
from scipy.linalg import expm

X, Z, ONE = np.array([[0, 1], [1, 0]]), np.diag([1.0, -1.0]), np.eye(2)


def problem(operators=(Z, X), steps=3, initial=ONE, **options):
    return qoc_step.Problem(operators, np.arange(steps + 1.0), initial, X, constants=[2.0], **options)


class Module(unittest.TestCase):
    def test_dense_and_sparse_inputs_match_scipy(self):
        expected = np.linalg.matrix_power(expm(-1j * (Z + 2 * np.tanh(0.2) * X)), 3)
        for kind in (np.asarray, np.asfortranarray, np.ndarray.tolist, sp.csr_array, sp.dia_matrix, sp.coo_array):
            found = problem([kind(Z), kind(X)], initial=kind(ONE)).forward(np.full((3, 1), 0.4))
            np.testing.assert_allclose(found, expected, atol=1e-14)

    def test_the_step_is_a_class_with_all_of_the_package(self):
        qoc, step = qoc_step.qoc_runtime, qoc_step.Evolve([Z, X], constants=[2.0])
        members = [qoc.Problem(step, scale * np.arange(5.0), ONE, qoc.gate_infidelity(X)) for scale in (0.99, 1)]
        result = qoc.Ensemble(members).optimise([[0.5], [0], [-0.5], [0]], method="gauss-newton", goal=1e-3)
        self.assertEqual(result.stop, "goal")
        self.assertLess(problem(steps=4).gradient(result.controls)[0], 2e-3)
        self.assertEqual(pickle.loads(pickle.dumps(result)).problem.value(result.controls), result.cost)
        self.assertIn("saturates", qoc_step.Evolve.__doc__)
        self.assertRaisesRegex(qoc.Error, r"`constants\[0\]` is NaN", qoc_step.Evolve, [Z, X], [np.nan])
        self.assertRaisesRegex(TypeError, "constants", qoc_step.Evolve, [Z, X])

    def test_the_controls_may_be_a_tuple(self):
        qoc, step = qoc_step.qoc_runtime, qoc_step.FreeDuration(0 * Z, lowering=np.triu(X))
        cost = qoc.state_infidelity([0, 1]) + qoc.roughness().of_part(0)
        problem, guess = qoc.Problem(step, np.linspace(0, 1, 4), [1, 0], cost), (np.full(3, 0.3j), 2.0)
        _, (by_pulse, by_duration) = problem.gradient(guess)
        # The infidelity is cos²(|u| T).
        np.testing.assert_allclose([*by_pulse, by_duration], -np.sin(1.2) * np.array([2j / 3] * 3 + [0.3]), atol=1e-13)
        result = problem.optimise(guess, bounds=((-0.4, 1), (0.4, 9)), freeze=(True, False), goal=1e-12)
        self.assertAlmostEqual(result.controls[1], np.pi / 0.6, 5)
        self.assertRaisesRegex(TypeError, r"a tuple \(pulse, duration\)", problem.value, guess[0])
        self.assertRaisesRegex(qoc.Error, "of_part", problem.replace, cost=qoc.roughness())

    def test_errors_are_exceptions(self):
        with self.assertRaisesRegex(qoc_step.Error, "step 0: .*Hermitian") as caught:
            problem([1j * Z, X], schedule="reversal").gradient(np.ones((3, 1)))
        self.assertEqual((caught.exception.kind, caught.exception.step), ("NotReversible", 0))
        self.assertRaisesRegex(qoc_step.Error, "NaN", problem().gradient, np.full((3, 1), np.nan))
        self.assertRaisesRegex(qoc_step.Error, "step 2", problem().gradient, np.ones((2, 1)))
        self.assertRaisesRegex(qoc_step.Error, "not a device", problem, device="gpu")
        self.assertRaisesRegex(ValueError, "real", problem().gradient, np.full((3, 1), 1j))
        self.assertRaisesRegex(ValueError, "steps × controls", problem().gradient, np.ones(3))
        self.assertRaisesRegex(ValueError, "square", problem, [sp.csr_array((2, 3))])

    def test_other_threads_run_during_a_call(self):
        long, controls, turns = problem(steps=20_000), np.ones((20_000, 1)), 0
        worker = threading.Thread(target=long.gradient, args=[controls])
        worker.start()
        while worker.is_alive():
            turns += 1
            time.sleep(0)
        # A call that held the lock would leave this thread a turn or two.
        self.assertGreater(turns, 20)


if __name__ == "__main__":
    unittest.main()
