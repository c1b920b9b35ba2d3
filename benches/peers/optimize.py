"""SciPy's L-BFGS-B on a peer's gradient, until the cost is under GOAL.

python optimize.py PEER FOLDER GOAL
"""

import json
import sys
import time

import numpy as np
from peers import PEERS
from problems import Problem, Reals
from scipy.optimize import OptimizeResult, minimize

problem, goal = Problem.load(sys.argv[2]), float(sys.argv[3])
run = PEERS[sys.argv[1]](problem)


def objective(flat: Reals) -> tuple[float, Reals]:
    problem.controls = flat.reshape(problem.controls.shape)
    cost, gradient = run()
    return float(cost), np.ravel(gradient)


def stop_at_goal(intermediate_result: OptimizeResult) -> None:
    if intermediate_result.fun < goal:
        raise StopIteration


first = objective(problem.controls.ravel())[0]
start = time.perf_counter()
options = {"maxiter": 1000, "ftol": 0, "gtol": 0}
end = minimize(objective, problem.controls.ravel(), jac=True, method="L-BFGS-B", callback=stop_at_goal, options=options)
report = {
    "first_cost": first,
    "cost": end.fun,
    "iterations": end.nit,
    "evaluations": end.nfev,
    "seconds": time.perf_counter() - start,
}
print(json.dumps(report))
