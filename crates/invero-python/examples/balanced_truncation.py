"""Balanced truncation and IRKA of a sparse system, as one would do them with pyMOR.

Heat drifts and spreads over a square plate, with 1,600 states. Two edges are heated, and the
outputs are the mean temperatures of the plate and of its far quarter.
"""

import invero
import numpy as np
import scipy.sparse

SIDE = 40
spacing = 1 / (SIDE + 1)
line = scipy.sparse.diags([1.0, -2.0, 1.0], [-1, 0, 1], (SIDE, SIDE)) / spacing**2
upwind = scipy.sparse.diags([1.0, -1.0], [-1, 0], (SIDE, SIDE)) / spacing
x, y = (own.ravel() for own in np.meshgrid(*2 * [spacing * np.arange(1, SIDE + 1)]))

E = scipy.sparse.diags(1 + x * y).tocsc()
A = scipy.sparse.kronsum(line + 10 * upwind, line).tocsc()
B = np.column_stack([x == x.min(), y == y.min()]) / spacing**2
quarter = (x > 0.5) & (y > 0.5)
C = np.vstack([np.full(SIDE**2, 1 / SIDE**2), quarter / quarter.sum()])

truncated = invero.balanced_truncation(A, B, C, E=E, order=8)
optimized = invero.irka(A, B, C, E=E, order=8)

print(f"Hankel singular values {truncated.summary['hankel_singular_values'][:4]}")
print(f"bound on the H∞ error {truncated.summary['error_bound']:.4e}")
print(f"relative H₂ error, truncated {truncated.summary['relative_h2_error']:.4e}")
print(f"relative H₂ error, by IRKA   {optimized.summary['relative_h2_error']:.4e}")
