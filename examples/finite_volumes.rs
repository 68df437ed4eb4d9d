//! A finite-volume code of one's own, with no derivative written by hand.
//!
//! The head `u` in a square aquifer solves `−∇·(eᵐ ∇u) = 1`, with `u = 0` on the left and the right and no flow through the
//! other sides. Each cell has one `u` and one log-conductivity `m`. From synthetic heads in 64 wells, made on the same cells,
//! the program finds the MAP point of `m` and its standard deviation, which is largest at the divide, where no water flows.

use invero::fem::local::{Entries, Equations, LocalResidual, LocalTerm};
use invero::prelude::*;
use invero_examples::{Example, Result, field, json, spectra};

/// The face between two square cells.
struct Face {
    left: usize,
    right: usize,
}

impl LocalTerm for Face {
    fn add_to<S: Scalar>(&self, at: &Entries<S>, equations: &mut Equations<S>) {
        let resistance = 0.5 * (-at.parameter(self.left)).exp() + 0.5 * (-at.parameter(self.right)).exp();
        let flow = (at.state(self.left) - at.state(self.right)) / resistance;
        equations.add(self.left, flow);
        equations.add(self.right, -flow);
    }
}

/// A face on which the head is zero, half a cell from the centre of `cell`.
struct Drain {
    cell: usize,
}

impl LocalTerm for Drain {
    fn add_to<S: Scalar>(&self, at: &Entries<S>, equations: &mut Equations<S>) {
        equations.add(self.cell, 2.0 * at.parameter(self.cell).exp() * at.state(self.cell));
    }
}

/// What a cell stores, less the recharge that falls on it.
struct Balance {
    cell: usize,
    area: f64,
}

impl LocalTerm for Balance {
    fn add_to<S: Scalar>(&self, at: &Entries<S>, equations: &mut Equations<S>) {
        equations.add(self.cell, self.area * (at.rate(self.cell) - 1.0));
    }
}

/// The residual on `n` by `n` cells, numbered by rows from the lower left.
fn aquifer(n: usize) -> Result<LocalResidual> {
    let cells = n * n;
    let area = 1.0 / cells as f64;
    let along_x = (0..cells).filter(|cell| cell % n < n - 1).map(|cell| Face { left: cell, right: cell + 1 });
    let along_y = (0..cells - n).map(|cell| Face { left: cell, right: cell + n });
    let drains = (0..n).flat_map(|row| [Drain { cell: row * n }, Drain { cell: row * n + n - 1 }]);
    let residual = LocalResidual::new(cells, cells)
        .with_terms(along_x.chain(along_y))?
        .with_terms(drains)?
        .with_terms((0..cells).map(|cell| Balance { cell, area }))?;
    Ok(residual)
}

fn main() -> Result {
    let example = Example::new("finite_volumes");
    let n = example.size(72, 24);

    // A box numbers its cells as the code above does. It serves the wells, the prior and the pictures.
    let mesh = Mesh::unit_box(Shape::Quadrilateral, &[n, n])?;
    let cells = Space::new(&mesh, 0)?;
    let wells = Points::grid(&mesh, &[8, 8])?;
    let forward = Steady::new(aquifer(n)?, wells.values(&cells)?)?;
    let prior = Elliptic::matern(0.3, 0.4).build(&cells)?;

    // With m = 0 the head is the parabola x (1 − x) / 2, which this scheme raises by h²/8.
    let uniform = forward.solve(&Vector::zeros(cells.size()), None)?;
    let parabola = cells.interpolate(|[x, _, _]| 0.5 * x * (1.0 - x) + 0.125 / (n * n) as f64);

    let truth = prior.samples(0..1, 3)?.column(0).into_owned();
    let noise = Noise::uniform(5e-4, forward.readings())?;
    let data = forward.solve(&truth, None)?.readings() + noise.sample(1);

    let problem = BayesianProblem::new(forward, data, noise, prior)?;
    let check = problem.check_derivatives()?;
    let posterior = problem.solve()?;

    let error = posterior.map_point() - &truth;
    let deviation = posterior.standard_deviation();
    let summary = json!({
        "parabola_error": (uniform.state(0) - parabola).amax(),
        "gradient_order": check.gradient_order,
        "hessian_order": check.hessian_order,
        "newton_iterations": posterior.minimum.report.last().iterations,
        "relative_error": error.norm() / truth.norm(),
        "within_two_deviations": error.zip_map(&deviation, |error, deviation| f64::from(error.abs() < 2.0 * deviation)).mean(),
        "prior_trace": posterior.prior_variance.trace,
        "posterior_trace": posterior.variance.trace,
    });
    let sensors = wells.positions();
    let panels = [
        field("Synthetic truth", &cells, truth.as_slice(), &[]).draw(),
        field("MAP point", &cells, posterior.map_point().as_slice(), &sensors)
            .range(truth.min(), truth.max())
            .draw(),
        field("Standard deviation", &cells, deviation.as_slice(), &sensors).draw(),
        spectra(&[("", posterior.laplace.eigenpairs().values())]).draw(),
    ];
    example.finish(summary, &panels)
}
