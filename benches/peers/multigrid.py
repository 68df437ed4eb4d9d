"""Times hypre BoomerAMG, PETSc GAMG or PyAMG on a system that bench_multigrid has written.

Usage: multigrid.py SYSTEM.npz PEER DIMENSION. Prints one line of JSON. Each peer preconditions CG to the
same true residual. Reading the file and taking out prescribed rows and stored zeros are not timed.
"""

import json
import sys
import time
from typing import Any

import numpy as np
import scipy.sparse

TOLERANCE = 1e-8

# BoomerAMG's defaults are for 2-D. The second set is what its manual advises for 3-D.
HYPRE: list[dict[str, Any]] = [
    {},
    {
        "strong_threshold": 0.5,
        "coarsen_type": "HMIS",
        "interp_type": "ext+i",
        "P_max": 4,
        "agg_nl": 1,
    },
]


def load(path: str) -> tuple[Any, Any]:
    """The symmetric system of the free unknowns. The prescribed values are zero."""
    arrays = np.load(path)
    offsets = np.concatenate([[0], arrays["ends"]]).astype(np.int32)
    matrix = scipy.sparse.csr_matrix(
        (arrays["values"], arrays["columns"].astype(np.int32), offsets)
    )
    free = np.diff(offsets) > 1
    matrix = matrix[free][:, free]
    diagonal = np.repeat(matrix.diagonal(), np.diff(matrix.indptr))
    matrix.data[np.abs(matrix.data) < 1e-14 * diagonal] = 0.0
    matrix.eliminate_zeros()
    return matrix, arrays["b"][free]


def petsc(matrix: Any, b: Any, options: dict[str, Any]) -> tuple[float, int, Any]:
    from petsc4py import PETSc

    operator = PETSc.Mat().createAIJ(matrix.shape, csr=(matrix.indptr, matrix.indices, matrix.data))
    operator.setOption(PETSc.Mat.Option.SPD, True)
    x, load_vector = operator.createVecs()
    load_vector.array = b
    settings = {
        "ksp_type": "cg",
        "ksp_rtol": TOLERANCE,
        "ksp_norm_type": "unpreconditioned",
        **options,
    }
    for key, value in settings.items():
        PETSc.Options()[key] = value
    solver = PETSc.KSP().create()
    solver.setOperators(operator)
    solver.setFromOptions()
    start = time.perf_counter()
    solver.solve(load_vector, x)
    return time.perf_counter() - start, solver.getIterationNumber(), x.array.copy()


def pyamg_solve(matrix: Any, b: Any, method: str) -> tuple[float, int, Any]:
    import pyamg

    residuals: list[float] = []
    start = time.perf_counter()
    x = getattr(pyamg, method)(matrix).solve(
        b, tol=TOLERANCE, accel="cg", maxiter=500, residuals=residuals
    )
    return time.perf_counter() - start, len(residuals) - 1, x


def main() -> None:
    path, peer, dimension = sys.argv[1:]
    matrix, b = load(path)
    if peer == "BoomerAMG":
        choices = [
            {f"pc_hypre_boomeramg_{key}": value for key, value in own.items()} for own in HYPRE
        ]
        runs = [
            petsc(matrix, b, {"pc_type": "hypre", **own}) for own in choices[int(dimension) - 2 :]
        ]
    elif peer == "GAMG":
        runs = [petsc(matrix, b, {"pc_type": "gamg"})]
    else:
        methods = ["ruge_stuben_solver", "smoothed_aggregation_solver"]
        runs = [pyamg_solve(matrix, b, method) for method in methods[int(dimension) - 2 :]]
    seconds, iterations, x = min(runs, key=lambda run: run[0])
    residual = np.linalg.norm(b - matrix @ x) / np.linalg.norm(b)
    print(json.dumps({"seconds": seconds, "iterations": iterations, "residual": residual}))


if __name__ == "__main__":
    main()
