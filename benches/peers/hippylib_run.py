"""Solve a case on a unit box with hIPPYlib, and print its times and counts as one line of JSON.

The phases are those of `invero run`. Imports and meshing are not timed. Formulas are evaluated
as Python, so give it only case files that you trust.
"""

import argparse
import json
import math
import time
import tomllib
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import dolfin
import hippylib
import numpy
import ufl

Table = dict[str, Any]

VARIANCE_RANK = 200
SECONDS: dict[str, float] = {}


@contextmanager
def phase(name: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    SECONDS[name] = time.perf_counter() - start


class Box:
    """The unit square or cube, with its sides marked and named as in Invero."""

    def __init__(self, cells: list[int]) -> None:
        self.dimension = len(cells)
        flat = self.dimension == 2
        self.mesh = (dolfin.UnitSquareMesh if flat else dolfin.UnitCubeMesh)(*cells)
        self.sides = ["left", "right", *([] if flat else ["front", "back"]), "bottom", "top"]
        self.marks = dolfin.MeshFunction("size_t", self.mesh, self.dimension - 1, len(self.sides))
        for mark in range(len(self.sides)):
            dolfin.CompiledSubDomain(f"near(x[{mark // 2}], {mark % 2})").mark(self.marks, mark)

    def symbolic(self, formula: str, **fields: Any) -> Any:
        names = {name: getattr(ufl, name) for name in ("exp", "sqrt", "sin", "cos")}
        names.update(zip("xyz", ufl.SpatialCoordinate(self.mesh)), pi=math.pi, **fields)
        value = eval(formula.replace("^", "**"), names)
        return dolfin.Constant(value) if isinstance(value, int | float) else value

    def walls(self, space: Any, conditions: list[Table], scale: float) -> list[Any]:
        """Dirichlet conditions, whose values must be constants."""
        pairs = [(self.sides.index(each["boundary"]), float(each["value"])) for each in conditions]
        return [
            dolfin.DirichletBC(space, dolfin.Constant(scale * value), self.marks, mark)
            for mark, value in pairs
        ]


def direct_solver(box: Box, kind: str) -> Any:
    if kind != "cholmod":
        return hippylib.PETScLUSolver(box.mesh.mpi_comm(), kind)
    solver = hippylib.PETScLUSolver(box.mesh.mpi_comm(), "default")
    factor = solver.ksp().getPC()
    factor.setType("cholesky")
    factor.setFactorSolverType("cholmod")
    return solver


def residual(box: Box, keys: Table) -> Callable[[Any, Any, Any], Any]:
    def form(state: Any, parameter: Any, test: Any) -> Any:
        fields = {f"u_{'xyz'[axis]}": state.dx(axis) for axis in range(box.dimension)}
        fields.update(u=state, m=parameter)
        flux = ufl.exp(parameter) * ufl.grad(state)
        if "flux" in keys:
            flux = ufl.as_vector([box.symbolic(entry, **fields) for entry in keys["flux"]])
        source = box.symbolic(keys.get("source", "0"), **fields)
        total = (ufl.dot(flux, ufl.grad(test)) - source * test) * ufl.dx
        for inflow in keys.get("neumann", []):
            side = ufl.ds(box.sides.index(inflow["boundary"]), box.mesh, subdomain_data=box.marks)
            total -= box.symbolic(inflow["value"], **fields) * test * side
        return total

    return form


def steady(box: Box, spaces: list[Any], case: Table, rows: Any, solver: str) -> tuple[Any, Any]:
    keys = case["model"]
    walls = [box.walls(spaces[0], keys["dirichlet"], scale) for scale in (1.0, 0.0)]
    pde = hippylib.PDEVariationalProblem(
        spaces, residual(box, keys), *walls, is_fwd_linear=keys["kind"] == "diffusion"
    )
    for role in ("solver", "solver_fwd_inc", "solver_adj_inc"):
        setattr(pde, role, direct_solver(box, solver))
    misfit = hippylib.PointwiseStateObservation(spaces[0], rows[:, :-1].copy())
    misfit.d.set_local(rows[:, -1].copy())
    misfit.noise_variance = case["observations"]["sigma"] ** 2
    return pde, misfit


def infer(model: Any, case: Table) -> Table:
    prior, keys = model.prior, case["posterior"]
    with phase("map"):
        newton = hippylib.ReducedSpaceNewtonCG(model)
        newton.parameters["rel_tolerance"] = case["map"]["rel_tolerance"]
        newton.parameters["max_iter"] = 60
        newton.parameters["print_level"] = -1
        point = newton.solve([None, prior.mean.copy(), None])
    with phase("eigenpairs"):
        model.setPointForHessianEvaluations(point, keys["hessian"] != "full")
        probes = hippylib.MultiVector(prior.mean, keys["rank"] + keys["oversampling"])
        hippylib.parRandom.normal(1.0, probes)
        hessian = hippylib.ReducedHessian(model, misfit_only=True)
        pairs = hippylib.doublePassG(hessian, prior.R, prior.Rsolver, probes, keys["rank"])
        posterior = hippylib.GaussianLRPosterior(prior, *pairs, mean=point[hippylib.PARAMETER])
    with phase("variance"):
        posterior.pointwise_variance(method="Randomized", r=VARIANCE_RANK)
    with phase("samples"):
        white, outputs = dolfin.Vector(), [prior.mean.copy() for _ in range(2)]
        posterior.init_vector(white, "noise")
        for _ in range(keys["samples"]):
            hippylib.parRandom.normal(1.0, white)
            posterior.sample(white, *outputs)
    return {
        "converged": bool(newton.converged),
        "cost": newton.final_cost,
        "largest_eigenvalue": pairs[0][0],
        "newton_iterations": newton.it,
        "cg_iterations": newton.total_cg_iter,
        "pde_solves": sum(model.problem.n_calls.values()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("--solver", default="cholmod", help="cholmod, or a PETSc LU package")
    parser.add_argument("--cells", type=int, help="cells per side, in place of the case's")
    options = parser.parse_args()
    dolfin.set_log_active(False)
    dolfin.parameters["form_compiler"]["cpp_optimize_flags"] = "-O3 -march=native"
    case = tomllib.loads(options.case.read_text())
    table = options.case.parent / case["observations"]["file"]
    rows = numpy.loadtxt(table, delimiter=",", skiprows=1)
    box = Box([options.cells or count for count in case["mesh"]["box"]["cells"]])

    with phase("setup"):
        states, parameters = (
            dolfin.FunctionSpace(box.mesh, "CG", case["model"][f"{role}_degree"])
            for role in ("state", "parameter")
        )
        keys = case["prior"]
        tensor = dolfin.Constant(keys["anisotropy"]) if "anisotropy" in keys else None
        direct = {"solver_type": "lu", "lu_method": "petsc"}
        prior = hippylib.BiLaplacianPrior(
            parameters, keys["gamma"], keys["delta"], tensor, robin_bc=True, **direct
        )
        pde, misfit = steady(box, [states, parameters, states], case, rows, options.solver)
    summary = infer(hippylib.Model(pde, prior, misfit), case)
    print(json.dumps(summary | {"seconds": SECONDS | {"total": sum(SECONDS.values())}}))


if __name__ == "__main__":
    main()
