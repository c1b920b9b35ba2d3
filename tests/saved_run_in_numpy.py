"""Checks that NumPy reads a saved run as the manual says."""

from pathlib import Path

import numpy as np

run = np.load(Path(__file__).parent / "data/runs/version-1.npz")
pulse = run["parameters"].reshape(run["shape"])
assert run["version"] == 1 and pulse.shape == (12, 4) and abs(pulse).max() <= 0.6
assert len(run["history"]) == 6 and run["cost"] == run["history"].min()
print("NumPy opens a saved run")
