"""Writes the NumPy and SciPy files that the tests read. Run it in this folder."""

from pathlib import Path

import numpy as np
import scipy.sparse as sp

REAL = np.array([[1, 0, 2, 0], [0, 0, 0, 3], [4, 0, 0, 0], [0, 5, 0, 6], [0, 0, 0, 0], [7, 0, 0, 8]])
SIGNED = REAL * np.array([1, -1, 1, -1])
COMPLEX = SIGNED * (1 - 0.5j)

for folder in ("real", "signed", "complex", "vector", "refused", "runs", "tables"):
    Path(folder).mkdir(exist_ok=True)

for folder, matrix, kinds in [
    ("real", REAL, ["u1", "u2", "u4", "u8"]),
    ("signed", SIGNED, ["i1", "i2", "i4", "i8", "f2", "f4", "f8"]),
    ("complex", COMPLEX, ["c8", "c16"]),
]:
    for kind in kinds:
        np.save(f"{folder}/{kind}-little-c.npy", matrix.astype(f"<{kind}"))
        np.save(f"{folder}/{kind}-big-fortran.npy", np.asfortranarray(matrix.astype(f">{kind}")))
for version in (2, 3):
    with open(f"complex/version-{version}.npy", "wb") as file:
        np.lib.format.write_array(file, COMPLEX, version=(version, 0))

for form in ("csr", "csc", "coo", "dia", "bsr"):
    sp.save_npz(f"complex/{form}.npz", sp.csr_array(COMPLEX).asformat(form), compressed=True)
    sp.save_npz(f"signed/{form}.npz", sp.csr_matrix(SIGNED).asformat(form), compressed=False)
sp.save_npz("complex/bsr-3x2.npz", sp.bsr_array(COMPLEX, blocksize=(3, 2)))

# Each entry twice, as halves, and in falling order.
rows, columns = (np.repeat(index, 2)[::-1] for index in np.nonzero(COMPLEX))
sp.save_npz("complex/coo-repeats.npz", sp.coo_array((COMPLEX[rows, columns] / 2, (rows, columns)), COMPLEX.shape))
order = np.argsort(rows, kind="stable")
starts = np.searchsorted(rows[order], np.arange(7))
halves = (COMPLEX[rows, columns][order] / 2, columns[order], starts)
sp.save_npz("complex/csr-repeats.npz", sp.csr_array(halves, COMPLEX.shape))

# A diagonal's padding may hold anything.
padded = sp.dia_array(COMPLEX)
for diagonal, offset in zip(padded.data, padded.offsets, strict=True):
    diagonal[: max(offset, 0)] = np.nan
sp.save_npz("complex/dia-padded.npz", padded)

np.save("vector/dense.npy", COMPLEX[:, 0])
for form in ("csr", "coo"):
    sp.save_npz(f"vector/{form}.npz", sp.coo_array(COMPLEX[:, 0]).asformat(form))

np.save("refused/nan.npy", np.array([[1, 0], [np.nan, 1]]))
np.save("refused/cube.npy", np.ones((2, 2, 2)))
np.save("refused/empty.npy", np.ones((0, 3)))
np.save("refused/text.npy", np.array(["a", "b"]))
np.save("refused/records.npy", np.zeros(2, dtype=[("a", "f8")]))
np.save("refused/objects.npy", np.array([None, 1]))
good = {"format": b"csr", "shape": [2, 2], "data": [1.0, 2.0], "indices": [0, 1], "indptr": [0, 1, 2]}
for name, change in {
    "index-outside": {"indices": [0, 2]},
    "index-negative": {"indices": [0, -1]},
    "pointers-fall": {"indptr": [0, 2, 1]},
    "pointers-short": {"indptr": [0, 2]},
    "data-short": {"data": [1.0]},
    "infinite": {"data": [1.0, np.inf]},
    "huge": {"shape": [2**40, 2**40]},
    "lil": {"format": b"lil"},
}.items():
    np.savez(f"refused/{name}.npz", **(good | change))

np.savez("runs/future.npz", version=99)
run = dict(np.load("runs/version-1.npz"))
np.savez("runs/nan-history.npz", **(run | {"history": np.append(run["history"], np.nan)}))
np.savez("runs/negative-moment.npz", **(run | {"second_moment": -np.ones_like(run["second_moment"])}))

# One small pulse, as NumPy's other writers save it.
pulse = np.array([[0.5, -1.25], [0, 0.003], [12, 7.5]])
np.save("tables/pulse.npy", pulse)
np.savetxt("tables/savetxt.txt", pulse)
np.savetxt("tables/savetxt-header.csv", pulse, delimiter=",", header="I,Q", footer="end")
np.savetxt("tables/savetxt-complex.txt", pulse.astype(complex))
np.savez("tables/savez.npz", pulse)
np.savez_compressed("tables/savez-compressed.npz", controls=pulse)
np.savez("tables/several.npz", times=np.arange(4), controls=pulse)
