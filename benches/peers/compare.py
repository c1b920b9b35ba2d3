"""Our programs side by side with the peers, as a Markdown table.

    python compare.py {accuracy,published,speed,threads,ranks,optimise,methods,python} [PROBLEM ...]

Exits with status 1 if any check fails. Only `speed` and `python` need more than NumPy and SciPy.
"""

import argparse
import importlib
import json
import math
import subprocess
import sys
import tempfile
import timeit
from collections.abc import Iterator
from dataclasses import replace
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np
from field import FAMILIES
from peers import PEERS
from problems import Reals, build
from published import PUBLISHED

HERE = Path(__file__).resolve().parent

BENCHMARKS = [
    "chain-gate-2",
    "transmons-2",
    "cavity-30",
    "chain-gate-8",
    "chain-state-12",
    "dense-gate-4",
    "dense-gate-6",
    "dense-gate-8",
]
CUSTOM_STEPS = [
    "spins-32-x500",
    "trotter-12-x20",
    "trotter-20-x4",
    "trap-1024-x1000",
    "tweezer-1024-x1000",
    "condensate-1024-x1000",
    "hop-18-x20",
    "lossy-10-x100",
    "lossy-30-x50",
    "cat-48-x40",
    "fast-10-x10",
]
GAUSS_NEWTON_WINS = ["transmons-2", "slow-gate-4", "iswap"]
SCHEDULES = ["store-all", "checkpoint:7", "reversal", "reversal:7", "binomial:5", "auto"]


class Target(NamedTuple):
    goal: float
    scipy_iterations: int
    starting_cost: float | None = None
    starting_tolerance: float = 0


TARGETS = {
    "flip": Target(1e-4, 4, starting_cost=0.95145905, starting_tolerance=5e-9),
    "hadamard": Target(1e-10, 7),
    "saddle": Target(1e-6, 41),
    # The last published digit is inexact: extended precision gives 0.915637251098995.
    "iswap": Target(1e-3, 37, starting_cost=0.9156372510987, starting_tolerance=1e-12),
}

Report = dict[str, Any]
Checks = dict[str, bool]  # each is written as the condition for passing, so that NaN fails
Rows = Iterator[tuple[dict[str, str], Checks]]


def run(*command: object) -> str:
    return subprocess.run([str(word) for word in command], stdout=subprocess.PIPE, text=True, check=True).stdout


def parse_report(line: str) -> Report:
    """JSON has no NaN, so a writer may put null in its place."""
    return {key: math.nan if value is None else value for key, value in json.loads(line).items()}


def report_of(*command: object) -> Report:
    return parse_report(run(*command).splitlines()[-1])


def report_and_peak_mib(*command: object) -> tuple[Report, float]:
    """A child's ru_maxrss starts at its parent's size, and even a bare Python is larger than our program.

    So a shell forks the command, and only then turns into the Python that waits for it.
    """
    waiter = (
        "import os, sys; _, status, usage = os.wait4(int(sys.argv[1]), 0);"
        "print(usage.ru_maxrss); sys.exit(os.waitstatus_to_exitcode(status))"
    )
    shell = 'python=$1 waiter=$2; shift 2; "$@" & exec "$python" -ISc "$waiter" $!'
    try:
        *_, report, peak = run("sh", "-c", shell, "sh", sys.executable, waiter, *command).splitlines()
    except subprocess.CalledProcessError as error:
        raise subprocess.CalledProcessError(error.returncode, [str(word) for word in command]) from None
    return parse_report(report), int(peak) / (2**20 if sys.platform == "darwin" else 2**10)


def build_program(name: str = "from_numpy", features: str = "") -> Path:
    cargo = f"cargo build --release --example {name} --message-format json-render-diagnostics".split()
    messages = map(
        json.loads, run(*cargo, "--features", features, "--manifest-path", HERE.parents[1] / "Cargo.toml").splitlines()
    )
    return next(Path(m["executable"]) for m in messages if m.get("executable") and m["target"]["name"] == name)


def exact_peer(name: str) -> str:
    return "scipy-sparse" if name == "chain-state-12" else "numpy-eigh"


def fastest_known_peers(name: str) -> list[str]:
    return ["dynamiqs", "numpy-eigh"] if name == "cavity-30" else [exact_peer(name)]


def relative_error(gradient: Reals, reference: Reals) -> float:
    if gradient.shape != reference.shape:
        return math.inf
    return float(np.linalg.norm(gradient - reference) / np.linalg.norm(reference))


def accuracy(name: str, folder: Path, options: argparse.Namespace) -> Rows:
    """Check the cost and gradient against an exact peer, under every schedule."""
    problem, peer = build(name), exact_peer(name)
    problem.save(folder)
    cost, gradient = PEERS[peer](problem)()
    for index, schedule in enumerate(SCHEDULES):
        our_gradient = folder / f"gradient{index}.npy"
        ours = report_of(options.program, folder, "--schedule", schedule, "--repeat", 1, "--gradient", our_gradient)
        cost_error, gradient_error = abs(ours["cost"] - cost), relative_error(np.load(our_gradient), gradient)
        cells = {
            "Schedule": schedule,
            "Peer": peer,
            "Cost error": f"{cost_error:.1e}",
            "Relative gradient error": f"{gradient_error:.1e}",
        }
        yield cells, {"cost": cost_error <= 1e-12, "gradient": gradient_error <= 1e-9}


def published(name: str, folder: Path, options: argparse.Namespace) -> Rows:
    """Reproduce results that other projects have published."""
    problem, target, out = PUBLISHED[name](), TARGETS[name], folder / "out"
    problem.save(folder)
    out.mkdir()
    start = report_of(options.program, folder, "--repeat", 1)
    end = report_of(options.program, folder, "--goal", target.goal, "--out", out)
    replayed_cost, _ = PEERS["numpy-eigh"](replace(problem, controls=np.load(out / "controls.npy")))()
    start_error = 0 if target.starting_cost is None else abs(start["cost"] - target.starting_cost)
    replay_error = abs(replayed_cost - end["cost"])
    cells = {
        "Starting cost": f"{start['cost']:.14f}",
        "Published": str(target.starting_cost or "-"),
        "Goal": f"{target.goal:.0e}",
        "Final cost": f"{end['cost']:.2e}",
        "Iterations": str(end["iterations"]),
        "SciPy's iterations": str(target.scipy_iterations),
        "Replay error": f"{replay_error:.1e}",
    }
    checks = {
        "starting cost": start_error <= target.starting_tolerance,
        "goal": end["cost"] < target.goal,
        "iterations": end["iterations"] <= 1.5 * target.scipy_iterations + 5,
        "replay": replay_error <= 1e-10,
    }
    yield cells, checks


def time_folder(name: str, folder: Path, options: argparse.Namespace) -> tuple[Report, float]:
    """Our report on a problem that fits a folder, and our peak memory."""
    command = [options.program, folder, "--schedule", "reversal"]
    command += ["--threads", options.threads, "--device", options.device]
    # Memory comes from the trial run, so that the waiter's start-up cannot disturb a short timed run.
    trial, peak_mib = report_and_peak_mib(*command, "--repeat", 2)
    repeat = max(2, math.ceil(1 / trial["seconds"]))  # one second of calls, as in peers.py
    return report_of(*command, "--repeat", repeat, "--gradient", folder / "ours.npy"), peak_mib


def speed(name: str, folder: Path, options: argparse.Namespace) -> Rows:
    """Time one cost and gradient against the fastest peer."""
    reports, peak_mib, exact_tolerance = {}, {}, 1e-9
    if name in CUSTOM_STEPS:
        peer, _, exact_tolerance = FAMILIES[name.partition("-")[0]]
        peer_command = [sys.executable, "-B", HERE / "field.py", name, folder / f"{peer}.npy"]
        reports[peer], peak_mib[peer] = report_and_peak_mib(*peer_command)
        command = [build_program("field"), name, folder / "ours.npy", "--threads", options.threads]
        ours, our_peak_mib = report_and_peak_mib(*command, "--device", options.device)
    else:
        build(name).save(folder)
        for peer in options.peers or fastest_known_peers(name):
            peer_command = [sys.executable, "-B", HERE / "peers.py", peer, folder, folder / f"{peer}.npy"]
            reports[peer], peak_mib[peer] = report_and_peak_mib(*peer_command)
        ours, our_peak_mib = time_folder(name, folder, options)

    fastest = min(reports, key=lambda peer: reports[peer]["seconds"])
    checks = {"faster": ours["seconds"] < reports[fastest]["seconds"]} if options.device == "cpu" else {}
    for peer, report in reports.items():
        tolerance = 1e-5 if peer == "dynamiqs" else exact_tolerance  # dynamiqs integrates to about 1e-6
        gradient_error = relative_error(np.load(folder / "ours.npy"), np.load(folder / f"{peer}.npy"))
        checks[f"agreement with {peer}"] = (
            abs(ours["cost"] - report["cost"]) <= tolerance and gradient_error <= tolerance
        )
    cells = {
        "Fastest peer": fastest,
        "Peer ms": f"{1e3 * reports[fastest]['seconds']:.3f}",
        "Our ms": f"{1e3 * ours['seconds']:.3f}",
        "Speed-up": f"{reports[fastest]['seconds'] / ours['seconds']:.2f}",
        "Peer MiB": f"{peak_mib[fastest]:.1f}",
        "Our MiB": f"{our_peak_mib:.1f}",
    }
    yield cells, checks


def threads(name: str, folder: Path, options: argparse.Namespace) -> Rows:
    """Time two threads against one, taking turns so that a busy machine slows both alike."""
    build(name).save(folder)
    command = [options.program, folder, "--schedule", "reversal", "--gradient", folder / "ours.npy"]
    repeat = math.ceil(0.3 / report_of(*command)["seconds"])
    best, results = {1: math.inf, 2: math.inf}, set()
    for count in [1, 2] * 4:
        best[count] = min(best[count], report_of(*command, "--repeat", repeat, "--threads", count)["seconds"])
        results.add((count, (folder / "ours.npy").read_bytes()))
    cells = {"One, ms": f"{1e3 * best[1]:.3f}", "Two, ms": f"{1e3 * best[2]:.3f}", "Gain": f"{best[1] / best[2]:.2f}"}
    yield cells, {"same bits": len(results) == 2}


def ranks(name: str, folder: Path, options: argparse.Namespace) -> Rows:
    """Time two MPI ranks of one thread against one, taking turns so that a busy machine slows both alike."""
    build(name).save(folder)
    command = [options.program, folder, "--mpi", "--schedule", "reversal", "--threads", 1, "--repeat", 3]
    reports = [report_of("mpirun", "--host", "localhost:2", "-n", count, *command) for count in [1, 2] * 5]
    one, two = (min(reports[first::2], key=lambda report: report["seconds"]) for first in (0, 1))
    gains = sorted(alone["seconds"] / pair["seconds"] for alone, pair in zip(reports[::2], reports[1::2], strict=True))

    # One rank's share of a gate on 16 qubits, if there were a thousand.
    large, columns = build("chain-gate-16-x2"), math.ceil(2**16 / 1000)
    (folder / "large").mkdir()
    replace(large, initial=large.initial[:, :columns], target=large.target[:, :columns]).save(folder / "large")
    share, share_mib = report_and_peak_mib(options.program, folder / "large", "--threads", 1, "--repeat", 2)
    cells = {
        "One, s": f"{one['seconds']:.2f}",
        "Two, s": f"{two['seconds']:.2f}",
        "Gain": f"{one['seconds'] / two['seconds']:.2f}",
        "In each turn": ", ".join(f"{gain:.2f}" for gain in gains),
        "One, MiB": f"{one['peak_bytes'] / 2**20:.1f}",
        "Each of two, MiB": f"{two['peak_bytes'] / 2**20:.1f}",
        "16 qubits, ms for a column's step": f"{1e3 * share['seconds'] / columns / 2:.0f}",
        "16 qubits, MiB": f"{share_mib:.0f}",
    }
    yield cells, {"agreement": abs(two["gradient_norm"] / one["gradient_norm"] - 1) <= 1e-12}


def optimise(name: str, folder: Path, options: argparse.Namespace) -> Rows:
    """Time a whole optimisation against SciPy's L-BFGS-B on the fastest peer."""
    PUBLISHED[name]().save(folder)
    goal = TARGETS[name].goal
    theirs = report_of(sys.executable, "-B", HERE / "optimize.py", "numpy-eigh", folder, goal)
    command = [options.program, folder, "--goal", goal, "--out", folder / "out", "--threads", 2]
    # The two settings take turns, so that a busy machine slows both alike.
    reports = [report_of("env", f"QOC_CHECKS={checks}", *command) for checks in ["sampled", "off"] * 3]
    ours, unchecked = (min(reports[first::2], key=lambda report: report["seconds"]) for first in (0, 1))
    cells = {
        "Goal": f"{goal:.0e}",
        "Peer s": f"{theirs['seconds']:.3f}",
        "Our s": f"{ours['seconds']:.3f}",
        "Speed-up": f"{theirs['seconds'] / ours['seconds']:.1f}",
        "Over our time without checks": f"{ours['seconds'] / unchecked['seconds']:.3f}",
    }
    yield cells, {"goal": ours["cost"] < goal, "faster": ours["seconds"] < theirs["seconds"]}


def methods(name: str, folder: Path, options: argparse.Namespace) -> Rows:
    """Time Gauss-Newton against our L-BFGS-B to a cost of 1e-8, and replay both pulses in NumPy."""
    problem, goal, names = PUBLISHED[name]() if name in PUBLISHED else build(name), 1e-8, ["lbfgsb", "gauss-newton"]
    problem.save(folder)
    reports: dict[str, list[Report]] = {method: [] for method in names}
    # The methods take turns, so that a busy machine slows both alike.
    while len(reports["lbfgsb"]) < 5 and sum(report["seconds"] for report in reports["lbfgsb"]) < 20:
        for method in names:
            flags = ["--goal", goal, "--out", folder / method, "--method", method, "--threads", 2]
            reports[method].append(report_of(options.program, folder, *flags))
    lbfgsb, gauss_newton = (min(reports[method], key=lambda report: report["seconds"]) for method in names)
    replayed = [
        PEERS["numpy-eigh"](replace(problem, controls=np.load(folder / m / "controls.npy")))()[0] for m in names
    ]
    gain = lbfgsb["seconds"] / gauss_newton["seconds"]
    cells = {
        "L-BFGS-B, gradients": str(lbfgsb["evaluations"]),
        "L-BFGS-B, ms": f"{1e3 * lbfgsb['seconds']:.1f}",
        "Gauss-Newton, iterations": str(gauss_newton["iterations"]),
        "Gauss-Newton, ms": f"{1e3 * gauss_newton['seconds']:.1f}",
        "Times sooner": f"{gain:.2f}",
        "Replayed costs": ", ".join(f"{cost:.1e}" for cost in replayed),
    }
    yield cells, {"replay": all(cost < goal for cost in replayed), "sooner": gain >= 3 or name not in GAUSS_NEWTON_WINS}


def python(name: str, folder: Path, options: argparse.Namespace) -> Rows:
    """Time a gradient from the Python package against one from Rust, taking turns."""
    qoc, problem = importlib.import_module("qoc_runtime"), build(name)
    problem.save(folder)
    step = qoc.steps.piecewise_constant(problem.drift, problem.drives)
    ours = qoc.Problem(step, problem.times, problem.initial, qoc.gate_infidelity(problem.target), threads=2)
    repeat = math.ceil(0.3 / report_of(options.program, folder, "--repeat", 2)["seconds"])
    rust, from_python = [], []
    for _ in range(7):
        rust.append(report_of(options.program, folder, "--repeat", repeat, "--threads", 2))
        from_python.append(min(timeit.repeat(lambda: ours.gradient(problem.controls), number=1, repeat=repeat)))
    fastest = min(report["seconds"] for report in rust)
    ratio = min(from_python) / fastest
    cells = {"Rust, ms": f"{1e3 * fastest:.3f}", "Python, ms": f"{1e3 * min(from_python):.3f}", "Ratio": f"{ratio:.2f}"}
    yield cells, {"agreement": abs(ours.value(problem.controls) - rust[0]["cost"]) <= 1e-12, "overhead": ratio <= 1.1}


class Table:
    """Prints Markdown a row at a time, and remembers whether every check passed."""

    def __init__(self) -> None:
        self.has_header, self.has_passed = False, True

    def add(self, cells: dict[str, str], checks: Checks) -> None:
        failed = ", ".join(check for check, passed in checks.items() if not passed)
        row = {**cells, "Checks": f"FAILED: {failed}" if failed else "ok"}
        if not self.has_header:
            print(f"| {' | '.join(row)} |\n|{'---|' * len(row)}")
        print(f"| {' | '.join(row.values())} |", flush=True)
        self.has_header, self.has_passed = True, self.has_passed and not failed


def parse_options() -> argparse.Namespace:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.set_defaults(peers=None)
    program_help = "an executable to use instead of building the from_numpy example"
    parser.add_argument("--program", type=Path, metavar="PATH", help=program_help)
    commands = parser.add_subparsers(dest="command", required=True)
    for compare in (accuracy, published, speed, threads, ranks, optimise, methods, python):
        known = list(TARGETS) if compare in (published, optimise) else BENCHMARKS
        known = ["chain-gate-10-x20"] if compare is ranks else known + CUSTOM_STEPS if compare is speed else known
        known = list(dict.fromkeys([*GAUSS_NEWTON_WINS, *TARGETS])) if compare is methods else known
        known = ["transmons-2"] if compare is python else known
        command = commands.add_parser(compare.__name__, help=compare.__doc__, description=compare.__doc__)
        command.set_defaults(compare=compare, known=known)
        command.add_argument("problems", nargs="*", default=known, metavar="PROBLEM", help=", ".join(known))
        command.add_argument("--program", type=Path, default=argparse.SUPPRESS, metavar="PATH", help=program_help)
        if compare is speed:
            command.add_argument("--peers", type=lambda text: text.split(","), metavar="A,B", help=", ".join(PEERS))
            command.add_argument("--threads", type=int, default=2, help="our thread count (default: 2)")
            command.add_argument("--device", default="cpu", help="cpu, cuda or cuda:N (default: cpu)")
    options = parser.parse_args()
    for kind, names, choices in (("problem", options.problems, options.known), ("peer", options.peers, list(PEERS))):
        for name in names or []:
            if name not in choices:
                parser.error(f"unknown {kind} {name!r}: choose from {', '.join(choices)}")
    return options


def main() -> int:
    options = parse_options()
    options.program = (options.program or build_program(features="mpi" if options.compare is ranks else "")).resolve()
    table = Table()
    for name in options.problems:
        with tempfile.TemporaryDirectory() as folder:
            for cells, checks in options.compare(name, Path(folder), options):
                table.add({"Problem": name, **cells}, checks)
    return 0 if table.has_passed else 1


if __name__ == "__main__":
    try:
        sys.exit(main())
    except subprocess.CalledProcessError as error:
        sys.exit(f"compare.py: `{' '.join(error.cmd)}` exited with status {error.returncode}")
    except OSError as error:
        sys.exit(f"compare.py: {error}")
