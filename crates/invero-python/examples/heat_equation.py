"""Operator Inference for a heat equation, as one would do it with opinf.

A rod of unit length is heated at its left end, and held at zero at its right. The model
q̇ = A q + B u is learnt from one synthetic run, and predicts another with a new heating.
"""

import invero
import numpy as np
import scipy.sparse
import scipy.sparse.linalg
from numpy.typing import NDArray

NODES = 400
STEP = 1e-3
times = STEP * np.arange(1001)


def simulate(heating: NDArray[np.float64]) -> NDArray[np.float64]:
    """Finite differences and implicit Euler steps. It gives a column for each time."""
    coupling = STEP * (NODES + 1) ** 2
    bands = [-coupling, 1 + 2 * coupling, -coupling]
    matrix = scipy.sparse.diags(bands, [-1, 0, 1], (NODES, NODES), "csc")
    solve = scipy.sparse.linalg.factorized(matrix)
    states = np.zeros((NODES, len(heating)))
    for k in range(1, len(heating)):
        load = states[:, k - 1].copy()
        load[0] += coupling * heating[k]
        states[:, k] = solve(load)
    return states


heating = np.sin(12 * times**2) + times
snapshots = simulate(heating)

basis = invero.pod(snapshots, rank=6)
model = invero.operator_inference(
    snapshots,
    basis,
    step=STEP,
    terms=["linear", "input"],
    inputs=heating,
    derivatives="backward-1",
    regularization=1e-6,
)

new_heating = 1 - np.cos(7 * times)
prediction = model.predict(inputs=new_heating)
exact = simulate(new_heating)
error = np.linalg.norm(prediction.states - exact) / np.linalg.norm(exact)

print(f"singular values {basis.singular_values}")
print(f"relative error of the prediction {error:.3e}")
