"""What problems and ensembles share: gradients and optimisation."""

import math
import os
import sys
import time
from collections.abc import Callable
from dataclasses import replace
from typing import Any, Self

import numpy as np

from ._arrays import Layout, count, flag, real, text
from ._errors import Error, warn
from ._results import Evaluation, Result, by_name

METHODS = ("lbfgsb", "gauss-newton", "adam", "gradient-descent")


class Progress:
    """One line on standard error that is rewritten in a terminal or a notebook, and repeated now and then in a log."""

    def __init__(self, is_shown: bool) -> None:
        self.is_live = "ipykernel" in sys.modules or (sys.stderr is not None and sys.stderr.isatty())
        self.interval = (0.2 if self.is_live else 10.0) if is_shown else math.inf
        self.began, self.status, self.width = time.monotonic(), "optimising", 0
        self.last = self.began + 0.5

    def update(self, best: dict[str, Any] | None) -> None:
        if best is not None:
            self.status = f"iteration {len(best['history']) - 1}, cost {best['cost']:.3e}"
        if (now := time.monotonic()) - self.last >= self.interval:
            line, self.last = f"{self.status}, {now - self.began:.0f} s", now
            self.width = max(self.width, len(line))
            print(f"\r{line:{self.width}}" if self.is_live else f"{line}\n", end="", file=sys.stderr, flush=True)

    def finish(self) -> None:
        if self.is_live and self.width:
            print(f"\r{'':{self.width}}\r", end="", file=sys.stderr, flush=True)


def _not_negative(value: Any, name: str) -> float:
    if (number := real(value, name, finite=False)) < 0:
        raise Error(f"`{name}` must not be negative, but is {value}")
    return number


class Objective:
    """Anything with a cost and a gradient. Every call releases the GIL."""

    _engine: Any
    _layout: Layout

    def _adjusted(self, substeps: int, duration: float | None) -> Self:
        raise NotImplementedError

    def _require_cost(self) -> None:
        raise NotImplementedError

    def value(self, controls: Any) -> float:
        """The cost alone."""
        self._require_cost()
        cost, warnings = self._engine.value(self._layout.pack(controls, "controls"))
        warn(warnings)
        return float(cost)

    def gradient(self, controls: Any) -> Evaluation:
        """The cost and its exact gradient. The result unpacks as `cost, gradient`."""
        self._require_cost()
        point = self._layout.pack(controls, "controls")
        found = self._engine.gradient(point)
        found["gradient"], found["terms"] = self._layout.unpack(point[0], found["gradient"]), by_name(found["terms"])
        warn(found["warnings"])
        return Evaluation(**found)

    def check_gradient(self, controls: Any, directions: int = 3) -> float:
        """The gradient's relative error against finite differences, along some random directions."""
        self._require_cost()
        point = self._layout.pack(controls, "controls")
        return float(self._engine.check_gradient(point, count(directions, "directions"))[0])

    def optimise(
        self,
        guess: Any,
        *,
        method: str = "lbfgsb",
        rate: float | None = None,
        goal: float | None = None,
        bounds: tuple[Any, Any] | None = None,
        max_modulus: float | None = None,
        freeze: Any = None,
        scales: Any = None,
        max_iterations: int = 1000,
        gradient_tolerance: float = 0.0,
        time_limit: float = math.inf,
        callback: Callable[[Result], bool | None] | None = None,
        file: str | os.PathLike[str] | None = None,
        save_interval: float = 10.0,
        check_grid: bool = True,
        refine_grid: bool = False,
        seed: int = 0,
        progress: bool = True,
        _search: dict[str, Any] | None = None,
    ) -> Result:
        """Minimises the cost from a guess, and gives the best point seen. Ctrl-C ends the run early with that point.

        method: "lbfgsb", "gauss-newton", "adam" or "gradient-descent". The last two need a `rate`.
        goal: stops once the cost is below this.
        bounds: `(lower, upper)`, each None, a number, or an array that broadcasts against the controls, so that a
            list has a bound for each drive. A real bound on a complex control limits both of its parts.
        max_modulus: keeps every complex control within this radius.
        freeze: holds the controls at their guess wherever this mask is true.
        scales: the size of a change that matters in each control, in place of the one that is found from the step.
        max_iterations, gradient_tolerance, time_limit: the other reasons to stop. The time is in seconds.
        callback: is given the best `Result` so far after each iteration, and stops the run by returning True.
        file: saves the run to this `.npz` file every `save_interval` seconds, and resumes from it if it exists. A
            resumed run takes only its shape and its frozen values from the guess.
        check_grid: ends by evaluating the pulse on a finer time grid, and warns if the cost does not hold there.
        refine_grid: goes on with more substeps until finer grids meet the goal too.
        seed: for the nudge off a guess whose gradient is zero, and for `multistart`.
        progress: shows a long run's progress on standard error.
        """
        self._require_cost()
        layout = self._layout
        shapes, _ = point = layout.pack(guess, "guess")
        if (text(method, "method", METHODS) in METHODS[2:]) != (rate is not None):
            raise Error("`rate` is needed by the methods 'adam' and 'gradient-descent', and only by those")
        mask = None if freeze is None else layout.spread(freeze, "freeze", shapes)
        if not set(mask or []) <= {0, 1}:
            raise Error("`freeze` must be a mask of True and False, and not a list of indices")
        if callback is not None and (_search or not callable(callback)):
            raise TypeError("`callback` must be a function, and is only for `optimise`")
        if file is not None and not isinstance(file, str | os.PathLike):
            raise TypeError(f"`file` must be a path, not {file!r}")
        options = {
            "method": method,
            "rate": 0.0 if rate is None else real(rate, "rate"),
            "bounds": None if bounds is None else self._bounds(bounds, shapes),
            "max_modulus": None if max_modulus is None else real(max_modulus, "max_modulus", finite=False),
            "freeze": mask,
            "scales": None if scales is None else layout.spread(scales, "scales", shapes),
            "goal": None if goal is None else real(goal, "goal", finite=False),
            "gradient_tolerance": _not_negative(gradient_tolerance, "gradient_tolerance"),
            "max_iterations": count(max_iterations, "max_iterations"),
            "time_limit": _not_negative(time_limit, "time_limit"),
            "seed": count(seed, "seed"),
            "file": file,
            "save_interval": _not_negative(save_interval, "save_interval"),
            "check_grid": flag(check_grid, "check_grid"),
            "refine_grid": flag(refine_grid, "refine_grid"),
            "has_callback": callback is not None,
            "starts": None,
            "durations": None,
            **(_search or {}),
        }
        display = Progress(flag(progress, "progress"))

        def monitor(best: dict[str, Any] | None) -> bool:
            display.update(best)
            answer = None if callback is None or best is None else callback(self._result(best, shapes))
            return isinstance(answer, bool | np.bool_) and bool(answer)

        try:
            outcome = self._engine.optimise(point, options, monitor)
        finally:
            display.finish()
        return self._conclude(outcome, shapes)

    optimize = optimise

    def multistart(self, guess: Any, starts: int, **options: Any) -> Result:
        """Optimises from the guess and from `starts - 1` seeded random points in parallel, and gives the best run.

        Its `runs` lists them all. The points are spread over the bounds, or around the guess where there are none.
        The options are those of `optimise`, apart from `callback`, and the `time_limit` is for all of the runs.
        """
        return self.optimise(guess, **options, _search={"starts": count(starts, "starts")})

    def shortest(self, guess: Any, durations: tuple[float, float], tolerance: float, **options: Any) -> Result:
        """Finds the least duration from `durations[0]` to `durations[1]` at which the `goal` is met, to a tolerance.

        It stretches the time grid and keeps the number of steps. The result has the `duration`, and its `problem` has
        that grid. The options are those of `optimise`, apart from `callback`.
        """
        if not hasattr(durations, "__len__") or len(durations) != 2:
            raise Error("`durations` must be a tuple (shortest, longest)")
        search = (*(real(each, "durations") for each in durations), real(tolerance, "tolerance"))
        return self.optimise(guess, **options, _search={"durations": search})

    def _bounds(self, bounds: Any, shapes: list[tuple[int, ...]]) -> tuple[list[float], ...]:
        def is_pair(side: Any) -> bool:
            is_like_scipy = isinstance(bounds, list) or (isinstance(side, tuple) and not self._layout.is_tuple)
            return is_like_scipy and isinstance(side, tuple | list) and len(side) == 2

        # SciPy's bounds, a pair for each control, would be misread if there were two controls.
        if not hasattr(bounds, "__len__") or len(bounds) != 2 or all(map(is_pair, bounds)):
            raise Error("`bounds` must be a tuple (lower, upper); to bound each drive, make each of those a list")
        sides = (
            infinity if side is None else side for side, infinity in zip(bounds, (-math.inf, math.inf), strict=True)
        )
        lower, upper = (self._layout.spread(side, "bounds", shapes) for side in sides)
        if lower and lower == upper:
            raise Error("`bounds` must be a tuple (lower, upper), and these are the same for every control")
        return lower, upper

    def _result(self, best: dict[str, Any], shapes: list[tuple[int, ...]], duration: float | None = None) -> Result:
        problem = self._adjusted(best.pop("substeps"), duration)
        best["controls"], best["terms"] = self._layout.unpack(shapes, best["controls"]), by_name(best["terms"])
        return Result(**best, problem=problem)

    def _conclude(self, outcome: dict[str, Any], shapes: list[tuple[int, ...]]) -> Result:
        duration, tries, stop = outcome["shortest"] or (None, [], None)
        runs: list[Any] = []
        for best, error in outcome["runs"]:
            result = None if best is None else self._result(best, shapes, duration)
            if error is not None:
                error.best = result
            runs.append(result if error is None else error)
        results = [run for run in runs if isinstance(run, Result)]
        raised = outcome["raised"]
        if raised is not None and not (results and isinstance(raised, KeyboardInterrupt)):
            raised.best = results[0] if results else runs[0].best
            raise raised
        if not results:
            raise runs[0]
        result = replace(min(results, key=lambda run: run.cost), runs=runs if len(runs) > 1 else [], tries=tries)
        if raised is not None:
            result = replace(result, stop="interrupted", reason="the run was interrupted")
            warn(["the optimisation was interrupted, and the result is its best point so far"])
        elif stop == "time":
            result = replace(result, stop=stop, reason="the time ran out before the least duration was found")
        warn(result.warnings)
        return result
