"""The forward evaluation of the MCMC benchmark with SciPy's banded Cholesky solver.

All that does not depend on the coefficient is done once: the pattern, the map from the
coefficients to the matrix entries, the load and the sensors. It prints one line of JSON.
"""

import json
import time

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.linalg import solveh_banded

CELLS = 32
INNER = CELLS - 1
BATCH = 100
BANDS = INNER + 2

Array = NDArray[np.float64]


class Membrane:
    """Bilinear cells, with the boundary nodes taken out."""

    def __init__(self) -> None:
        stiffness, mass = np.array([[1, -1], [-1, 1]]), np.array([[2, 1], [1, 2]]) / 6
        local = np.kron(stiffness, mass) + np.kron(mass, stiffness)
        number = np.pad(np.arange(INNER**2).reshape(INNER, INNER), 1, constant_values=-1)
        y, x = np.divmod(np.arange(CELLS**2), CELLS)
        corners = np.stack([number[y + j, x + i] for j in (0, 1) for i in (0, 1)], axis=1)
        rows, columns = np.repeat(corners, 4, axis=1).ravel(), np.tile(corners, 4).ravel()
        blocks = np.repeat(8 * x // CELLS + 8 * (8 * y // CELLS), 16)
        kept = (columns >= 0) & (rows >= columns)
        # LAPACK stores the lower bands column by column.
        entry = (columns * BANDS + rows - columns)[kept]
        self.entries = sparse.csr_matrix(
            (np.tile(local.ravel(), CELLS**2)[kept], (entry, blocks[kept])),
            shape=(BANDS * INNER**2, 64),
        ).tocsc()
        self.load = np.full(INNER**2, 10 / CELLS**2)
        hats = np.maximum(0, 1 - abs(np.arange(1, 14)[:, None] * CELLS / 14 - np.arange(1, CELLS)))
        self.sensors = sparse.csr_matrix(np.einsum("ix,jy->ijyx", hats, hats).reshape(169, -1))

    def readings(self, m: Array) -> Array:
        """The readings for the logarithms `m` of the coefficients."""
        bands = (self.entries @ np.exp(m)).reshape(-1, BANDS).T
        state = solveh_banded(bands, self.load, overwrite_ab=True, lower=True, check_finite=False)
        return np.asarray(self.sensors @ state)


def main() -> None:
    """Reports the quickest of some batches."""
    membrane, inputs = Membrane(), np.random.default_rng(1).standard_normal((BATCH, 64))

    def seconds() -> float:
        start = time.perf_counter()
        for m in inputs:
            membrane.readings(m)
        return (time.perf_counter() - start) / BATCH

    best = min(seconds() for _ in range(15))
    truth = np.zeros(64)
    truth[[9, 10, 17, 18]], truth[[45, 46, 53, 54]] = np.log(0.1), np.log(10)
    print(json.dumps({"seconds": best, "check": membrane.readings(truth).sum()}))


if __name__ == "__main__":
    main()
