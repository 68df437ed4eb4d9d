"""Solve a case on a box with hIPPYlib, and print its times and counts as one line of JSON.

The phases are those of `invero run`. Imports and meshing are not timed. Formulas are evaluated
as Python, so give it only case files that you trust. Under mpirun, choose the solver `mumps`.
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

DEFAULTS: dict[str, Table] = {
    "model": {"state_degree": 2, "parameter_degree": 1},
    "map": {"rel_tolerance": 1e-9},
    "posterior": {"hessian": "gauss-newton", "rank": 50, "oversampling": 20, "samples": 10},
}
VARIANCE_RANK = 200
RANKS = dolfin.MPI.comm_world
SECONDS: dict[str, float] = {}


@contextmanager
def phase(name: str) -> Iterator[None]:
    start = time.perf_counter()
    yield
    SECONDS[name] = time.perf_counter() - start


class Box:
    """A box from the origin to `upper`, with its sides marked and named as in Invero."""

    def __init__(self, cells: list[int], upper: list[float] | float) -> None:
        self.dimension = len(cells)
        flat = self.dimension == 2
        self.mesh = (dolfin.UnitSquareMesh if flat else dolfin.UnitCubeMesh)(*cells)
        self.sides = ["left", "right", *([] if flat else ["front", "back"]), "bottom", "top"]
        self.marks = dolfin.MeshFunction("size_t", self.mesh, self.dimension - 1, len(self.sides))
        for mark in range(len(self.sides)):
            dolfin.CompiledSubDomain(f"near(x[{mark // 2}], {mark % 2})").mark(self.marks, mark)
        self.mesh.coordinates()[:] *= upper

    def symbolic(self, formula: str, **fields: Any) -> Any:
        names = {name: getattr(ufl, name) for name in ("exp", "sqrt", "sin", "cos")}
        names.update(zip("xyz", ufl.SpatialCoordinate(self.mesh)), pi=math.pi, **fields)
        value = eval(formula.replace("^", "**"), names)
        return dolfin.Constant(value) if isinstance(value, int | float) else value

    def walls(self, space: Any, conditions: list[Table], scale: float) -> list[Any]:
        """Dirichlet conditions, whose values must be constants."""
        values = [numpy.array(each["value"], dtype=float) for each in conditions]
        pairs = zip((self.sides.index(each["boundary"]) for each in conditions), values)
        return [
            dolfin.DirichletBC(space, dolfin.Constant(scale * value), self.marks, mark)
            for mark, value in pairs
        ]


def direct_solver(box: Box, kind: str) -> Any:
    """CHOLMOD, and MUMPS as `mumps-cholesky`, take the matrix as symmetric."""
    if kind not in ("cholmod", "mumps-cholesky"):
        return hippylib.PETScLUSolver(box.mesh.mpi_comm(), kind)
    solver = hippylib.PETScLUSolver(box.mesh.mpi_comm(), "default")
    factor = solver.ksp().getPC()
    factor.setType("cholesky")
    factor.setFactorSolverType(kind.removesuffix("-cholesky"))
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
            mark = box.sides.index(inflow["boundary"])
            side = ufl.ds(mark, domain=box.mesh, subdomain_data=box.marks)
            total -= box.symbolic(inflow["value"], **fields) * test * side
        return total

    return form


def elasticity(box: Box, keys: Table) -> Callable[[Any, Any, Any], Any]:
    """Plane strain or a solid, with constant tractions."""

    def form(state: Any, parameter: Any, test: Any) -> Any:
        strain = ufl.sym(ufl.grad(state))
        swelling = keys["poisson"] / (1 - 2 * keys["poisson"]) * ufl.tr(strain)
        shear = box.symbolic(keys["shear_modulus"], m=parameter)
        stress = 2 * shear * (strain + swelling * ufl.Identity(box.dimension))
        # The rule of Invero. FEniCS would choose a dearer one.
        total = ufl.inner(stress, ufl.grad(test)) * ufl.dx(degree=4)
        for load in keys["traction"]:
            mark = box.sides.index(load["boundary"])
            side = ufl.ds(mark, domain=box.mesh, subdomain_data=box.marks)
            total -= ufl.dot(dolfin.Constant(load["value"]), test) * side
        return total

    return form


class Problem(hippylib.PDEVariationalProblem):  # type: ignore[misc]
    """Clears the adjoint's load on Dirichlet nodes, which hIPPYlib leaves for sensors next to them."""

    def cleared(self, load: Any) -> Any:
        load = load.copy()
        for wall in self.bc0:
            wall.apply(load)
        return load

    def solveAdj(self, out: Any, point: list[Any], load: Any) -> None:
        super().solveAdj(out, point, self.cleared(load))

    def solveIncremental(self, out: Any, load: Any, is_adjoint: bool) -> None:
        super().solveIncremental(out, self.cleared(load) if is_adjoint else load, is_adjoint)


def own_rows(space: Any, matrix: Any, readings: Any, rows: Any) -> Any:
    """The rows of the sensors that this rank holds, in its order. Their positions reveal that."""
    axes = space.mesh().geometry().dim()
    components = rows.shape[1] - axes
    places = []
    for axis in range(axes):
        code = f"x[{axis}]" if components == 1 else [f"x[{axis}]"] * components
        coordinate = dolfin.interpolate(dolfin.Expression(code, degree=1), space)
        matrix.mult(coordinate.vector(), readings)
        places.append(readings.get_local()[::components])
    offsets = numpy.column_stack(places)[:, None] - rows[:, :axes]
    return rows[(offsets**2).sum(axis=2).argmin(axis=1)]


def sensors(space: Any, case: Table, rows: Any) -> Any:
    """A row has a position, and then a value for each component."""
    axes = space.mesh().geometry().dim()
    places = rows[:, :axes].copy()
    matrix = hippylib.assemblePointwiseObservation(space, places, prune_and_sort=RANKS.size > 1)
    data = dolfin.Vector()
    matrix.init_vector(data, 0)
    if RANKS.size > 1:
        rows = own_rows(space, matrix, data, rows)
    data.set_local(rows[:, axes:].flatten())
    data.apply("")
    return hippylib.DiscreteStateObservation(matrix, data, case["observations"]["sigma"] ** 2)


def steady(box: Box, spaces: list[Any], case: Table, rows: Any, solver: str) -> tuple[Any, Any]:
    keys = case["model"]
    walls = [box.walls(spaces[0], keys["dirichlet"], scale) for scale in (1.0, 0.0)]
    form = (elasticity if keys["kind"] == "elasticity" else residual)(box, keys)
    pde = Problem(spaces, form, *walls, is_fwd_linear=keys["kind"] != "formula")
    for role in ("solver", "solver_fwd_inc", "solver_adj_inc"):
        setattr(pde, role, direct_solver(box, solver))
    return pde, sensors(spaces[0], case, rows)


class Transport(hippylib.PDEProblem):  # type: ignore[misc]
    """Implicit Euler from the parameter as initial state, as a time-dependent hIPPYlib problem.

    hIPPYlib's variational class assembles and factors anew at each step. This one, like that of its
    advection-diffusion tutorial, factors the step's matrix and its transpose once.
    """

    def __init__(self, box: Box, space: Any, case: Table, solver: str) -> None:
        keys, step = case["model"], case["time"]["step"]
        self.Vh = [space] * 3
        self.times = step * numpy.arange(round(case["time"]["end"] / step) + 1)
        self.n_calls = {"forward": 0, "adjoint": 0}
        trial, test = dolfin.TrialFunction(space), dolfin.TestFunction(space)
        velocity = ufl.as_vector([box.symbolic(entry) for entry in keys["velocity"]])
        drift = ufl.dot(velocity, ufl.grad(trial)) * test
        spread = keys["diffusivity"] * ufl.dot(ufl.grad(trial), ufl.grad(test))
        form = (trial * test + step * (drift + spread)) * ufl.dx
        self.mass = dolfin.assemble(trial * test * ufl.dx)
        self.solvers = [direct_solver(box, solver) for _ in range(2)]
        for each, side in zip(self.solvers, (form, dolfin.adjoint(form))):
            each.set_operator(dolfin.assemble(side))
        self.load = self.generate_parameter()

    def generate_parameter(self) -> Any:
        return dolfin.Function(self.Vh[0]).vector()

    def generate_state(self) -> Any:
        state = hippylib.TimeDependentVector(self.times)
        state.initialize(self.Vh[0])
        return state

    def init_parameter(self, vector: Any) -> None:
        self.mass.init_vector(vector, 0)

    def march(self, out: Any, start: Any) -> None:
        self.n_calls["forward"] += 1
        out.store(start, 0.0)
        for old, new in zip(out.data, out.data[1:]):
            self.mass.mult(old, self.load)
            self.solvers[0].solve(new, self.load)

    def solveFwd(self, out: Any, point: list[Any]) -> None:
        self.march(out, point[hippylib.PARAMETER])

    def solveAdj(self, out: Any, point: list[Any] | None, loads: Any) -> None:
        self.n_calls["adjoint"] += 1
        self.load.zero()
        for multiplier, load in zip(out.data[:0:-1], loads.data[:0:-1]):
            self.load.axpy(1.0, load)
            self.solvers[1].solve(multiplier, self.load)
            self.mass.mult(multiplier, self.load)
        out.store(self.load + loads.data[0], 0.0)

    def evalGradientParameter(self, point: list[Any], out: Any) -> None:
        self.apply_ij(hippylib.PARAMETER, hippylib.ADJOINT, point[hippylib.ADJOINT], out)

    def setLinearizationPoint(self, point: list[Any], gauss_newton: bool) -> None:
        """The problem is linear, so nothing depends on the point."""

    def solveIncremental(self, out: Any, loads: Any, is_adjoint: bool) -> None:
        if is_adjoint:
            self.solveAdj(out, None, loads)
        else:
            self.march(out, loads.data[0])

    def apply_ij(self, row: int, column: int, direction: Any, out: Any) -> None:
        """The parameter enters through the first equation alone, u(0) - m = 0."""
        out.zero()
        if (row, column) == (hippylib.ADJOINT, hippylib.PARAMETER):
            out.data[0].axpy(-1.0, direction)
        elif (row, column) == (hippylib.PARAMETER, hippylib.ADJOINT):
            out.axpy(-1.0, direction.data[0])


def transport(box: Box, space: Any, case: Table, rows: Any, solver: str) -> tuple[Any, Any]:
    times = numpy.unique(rows[:, -2])
    groups = [numpy.delete(rows[rows[:, -2] == moment], -2, axis=1) for moment in times]
    misfits = [sensors(space, case, group) for group in groups]
    return Transport(box, space, case, solver), hippylib.MisfitTD(misfits, times)


def matern(space: Any, keys: Table) -> Any:
    dimension = space.mesh().geometry().dim()
    if "gamma" in keys:
        gamma, delta = keys["gamma"], keys["delta"]
    else:
        scales = keys["variance"], keys["correlation_length"], dimension
        gamma, delta = hippylib.BiLaplacianComputeCoefficients(*scales)
    tensor = dolfin.Constant(keys["anisotropy"]) if "anisotropy" in keys else None
    mean = dolfin.interpolate(dolfin.Constant(keys.get("mean", 0)), space).vector()
    direct = {"solver_type": "lu", "lu_method": "petsc" if RANKS.size == 1 else "mumps"}
    return hippylib.BiLaplacianPrior(space, gamma, delta, tensor, mean, robin_bc=True, **direct)


def infer(model: Any, case: Table, table: Path | None) -> Table:
    prior, keys = model.prior, case["posterior"]
    is_linear = isinstance(model.problem, Transport)
    with phase("map"):
        newton = hippylib.ReducedSpaceNewtonCG(model)
        newton.parameters["rel_tolerance"] = case["map"]["rel_tolerance"]
        newton.parameters["max_iter"] = 60
        newton.parameters["print_level"] = -1
        if is_linear:
            # One accurate Gauss-Newton step is the quickest way to the minimum of a quadratic.
            newton.parameters["cg_coarse_tolerance"] = case["map"]["rel_tolerance"]
            newton.parameters["cg_max_iter"] = 1000
        point = newton.solve([None, prior.mean.copy(), None])
    with phase("eigenpairs"):
        model.setPointForHessianEvaluations(point, keys["hessian"] != "full" or is_linear)
        probes = hippylib.MultiVector(prior.mean, keys["rank"] + keys["oversampling"])
        hippylib.parRandom.normal(1.0, probes)
        hessian = hippylib.ReducedHessian(model, misfit_only=True)
        pairs = hippylib.doublePassG(hessian, prior.R, prior.Rsolver, probes, keys["rank"])
        posterior = hippylib.GaussianLRPosterior(prior, *pairs)
        posterior.mean = point[hippylib.PARAMETER]
    with phase("variance"):
        posterior.pointwise_variance(method="Randomized", r=VARIANCE_RANK)
    with phase("samples"):
        white, outputs = dolfin.Vector(), [prior.mean.copy() for _ in range(2)]
        posterior.init_vector(white, "noise")
        for _ in range(keys["samples"]):
            hippylib.parRandom.normal(1.0, white)
            posterior.sample(white, *outputs)
    if table:
        nodes = prior.Vh.tabulate_dof_coordinates()
        numpy.savetxt(table, numpy.column_stack([nodes, posterior.mean.get_local()]), delimiter=",")
    return {
        "converged": bool(newton.converged),
        "cost": newton.final_cost,
        "largest_eigenvalue": pairs[0][0],
        "eigenvalues": pairs[0].tolist(),
        "newton_iterations": newton.it,
        "cg_iterations": newton.total_cg_iter,
        "pde_solves": sum(model.problem.n_calls.values()),
    }


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("case", type=Path)
    parser.add_argument("--solver", default="cholmod", help="cholmod, mumps-cholesky, or an LU")
    parser.add_argument("--cells", type=int, help="cells per side, in place of the case's")
    parser.add_argument("--map", type=Path, help="a file for the nodes and the MAP point")
    options = parser.parse_args()
    dolfin.set_log_active(False)
    dolfin.parameters["form_compiler"]["cpp_optimize_flags"] = "-O3 -march=native"
    case = tomllib.loads(options.case.read_text())
    for name, defaults in DEFAULTS.items():
        case[name] = defaults | case.get(name, {})
    table = options.case.parent / case["observations"]["file"]
    rows = numpy.loadtxt(table, delimiter=",", skiprows=1)
    shape = case["mesh"]["box"]
    box = Box([options.cells or count for count in shape["cells"]], shape.get("upper", 1.0))

    with phase("setup"):
        keys = case["model"]
        family = (
            dolfin.VectorFunctionSpace if keys["kind"] == "elasticity" else dolfin.FunctionSpace
        )
        states = family(box.mesh, "CG", keys["state_degree"])
        parameters = dolfin.FunctionSpace(box.mesh, "CG", keys["parameter_degree"])
        prior = matern(parameters, case["prior"])
        if "time" in case:
            pde, misfit = transport(box, states, case, rows, options.solver)
        else:
            pde, misfit = steady(box, [states, parameters, states], case, rows, options.solver)
    summary = infer(hippylib.Model(pde, prior, misfit), case, options.map)
    if RANKS.rank == 0:
        print(json.dumps(summary | {"seconds": SECONDS | {"total": sum(SECONDS.values())}}))


if __name__ == "__main__":
    main()
