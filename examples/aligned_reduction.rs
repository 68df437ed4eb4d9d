//! Reduced models of shocks whose places depend on the parameters, for two steady flows on `0 ≤ x ≤ 1`:
//!
//! - Burgers' equation `u u′ − ν u″ = −u exp(c (x − ½))`, with `u(0) = a` and `u(1) = −b`;
//! - a viscous gas in a nozzle of area `1 + k (x − 0.3)²`, with the pressure `p` at its outlet.
//!
//! The domain is mapped so that the shocks of all snapshots line up, and five modes are kept there. At new parameters, the modes'
//! coordinates and the map are found together, by minimizing the residual. The baseline is the best that plain POD can do with twenty
//! modes of the same snapshots: the projection of the true solution.
//!
//! Zahr's slides (2021) give the idea alone. The problems and the way of aligning the snapshots are this project's.

use std::sync::Arc;

use invero::fem::{Mapping, MeshMotion};
use invero::io::plot::{Chart, Panel};
use invero::models::conservation::{BoundaryCondition, Conservation, Euler, Viscous};
use invero::prelude::*;
use invero::rom::{Aligned, Alignment, Pod, Truncation};
use invero::solvers::{
    At, Direct, Function, LinearSolver, Newton, SparseMatrix, Substituted, Variable, random,
};
use invero_examples::{Example, Result, exit_code, json, say};

const GAMMA: f64 = 1.4;
const ALIGNED_MODES: usize = 5;
const PLAIN_MODES: usize = 20;

/// A map of the unit interval that keeps its ends. Its parameter is how far it moves the place `front`.
struct Slide {
    front: f64,
}

impl Mapping for Slide {
    fn parameters(&self) -> usize {
        1
    }

    fn position<S: Scalar>(&self, [x, ..]: Position, _: S, map: &[S]) -> Vec3<S> {
        let offset = x - self.front;
        let room = if offset < 0.0 { self.front } else { 1.0 - self.front };
        let bump = 1.0 - (offset / room).powi(2);
        Vec3([x + map[0] * bump, S::from(0.0), S::from(0.0)])
    }
}

/// A model on the mapped interval. Its last physical parameter is the viscosity.
struct Flow {
    name: &'static str,
    equations: Arc<Substituted<Pde>>,
    motion: MeshMotion<Slide>,
    /// That of each state.
    space: Space,
    /// The lowest and the highest value of each of the other parameters.
    ranges: Vec<[f64; 2]>,
}

fn burgers(mesh: &Mesh) -> Result<Flow> {
    let space = Space::new(mesh, 2)?;
    let mut pde = PdeBuilder::new(mesh);
    let [left, right, growth, viscosity] = [(); 4].map(|()| pde.parameter(&Space::number(mesh)));
    let motion = MeshMotion::new(&mut pde, &Space::new(mesh, 1)?, Slide { front: 0.5 })?;
    let u = pde.state(&space);
    pde.integrate(
        Domain::Cells,
        weak_form!(|at, terms, u: Field, growth: Field, viscosity: Field| {
            let drag = (at.value(growth) * (at.position()[0] - 0.5)).exp();
            terms.value(u, at.rate(u) + at.value(u) * (at.grad(u)[0] + drag));
            terms.flux(u, at.grad(u) * at.value(viscosity));
        }),
    );
    pde.dirichlet_expression(u, Domain::boundary("left"), left);
    pde.dirichlet_expression(u, Domain::boundary("right"), expression!(|at, right: Field| -at.value(right)));
    let equations = Arc::new(motion.drive(pde.build()?)?);
    Ok(Flow {
        name: "Burgers",
        equations,
        motion,
        space,
        ranges: vec![[1.35, 1.65], [1.35, 1.65], [-0.5, 0.5]],
    })
}

/// An end of the nozzle. Beyond the inlet, the gas has unit density and pressure, and moves at Mach 0.5.
enum End {
    Inlet,
    Outlet { pressure: Field },
}

fn upstream<S: Scalar>() -> [S; 3] {
    Euler::new(GAMMA).state(1.0, [0.5 * GAMMA.sqrt(); 3], 1.0).map(S::from)
}

impl<L> BoundaryCondition<L, 3> for End {
    fn outside<S: Scalar>(&self, _: &L, at: &Point<S>, inside: [S; 3]) -> [S; 3] {
        match *self {
            Self::Inlet => upstream(),
            Self::Outlet { pressure } => {
                Euler::new(GAMMA).state(inside[0], [inside[1] / inside[0]; 3], at.value(pressure))
            }
        }
    }
}

fn nozzle(mesh: &Mesh) -> Result<Flow> {
    let space = Space::discontinuous(mesh, 2)?;
    let mut pde = PdeBuilder::new(mesh);
    let [pressure, flare, viscosity] = [(); 3].map(|()| pde.parameter(&Space::number(mesh)));
    let motion = MeshMotion::new(&mut pde, &Space::new(mesh, 1)?, Slide { front: 0.62 })?;
    let gas = Euler::new(GAMMA).in_duct(expression!(|at, flare: Field| {
        let from_throat = at.position()[0] - 0.3;
        at.value(flare) * 2.0 * from_throat / (at.value(flare) * from_throat * from_throat + 1.0)
    }));
    let states = [(); 3].map(|()| pde.state(&space));
    for (state, value) in states.into_iter().zip(upstream::<f64>()) {
        pde.initial(state, move |_| value);
    }
    Conservation::new(Viscous::new(gas, viscosity), upstream())
        .with_boundary("left", End::Inlet)
        .with_boundary("right", End::Outlet { pressure })
        .integrate(&mut pde, states);
    let equations = Arc::new(motion.drive(pde.build()?)?);
    Ok(Flow { name: "Nozzle", equations, motion, space, ranges: vec![[0.8, 1.0], [3.5, 4.5]] })
}

impl Flow {
    /// The parameters at some `points` of the unit cube.
    fn parameters(&self, points: &Block, viscosity: f64) -> Block {
        let value = |k: usize, column: usize| match self.ranges.get(k) {
            Some([low, high]) => low + (high - low) * points[(k, column)],
            None => viscosity,
        };
        Block::from_fn(self.ranges.len() + 1, points.ncols(), value)
    }

    /// The solution on the mesh at rest, by Newton's method from `guess`.
    fn unmapped(&self, parameter: &[f64], guess: Vector) -> Result<Vector> {
        let whole = [parameter, &[0.0]].concat();
        let solver = Direct::new();
        let residual = |state: &Vector| self.equations.value(&At::new(state.as_slice(), &whole));
        let invert = |state: &Vector| {
            let jacobian = self.equations.jacobian(&At::new(state.as_slice(), &whole), Variable::State)?;
            Ok(solver.prepare(&jacobian)? as Arc<dyn Operator>)
        };
        Ok(Newton::default().solve_with_inverse(
            "the solve on the mesh at rest",
            &residual,
            &invert,
            guess,
        )?)
    }

    /// The alignment to the solution in the middle of the ranges. That is reached from a very viscous flow that has come to rest.
    fn alignment(&self, viscosity: f64) -> Result<Alignment> {
        let middle =
            |viscosity: f64| self.parameters(&Block::from_element(self.ranges.len(), 1, 0.5), viscosity);
        let mut present = 0.03;
        let settling = Transient::unobserved(
            self.equations.clone(),
            Timeline::new(Scheme::implicit_euler(), 0.25, 5.0)?,
        )?;
        let mut state =
            settling.solve(&[middle(present).as_slice(), &[0.0]].concat().into(), None)?.state(0).clone();
        while present > viscosity {
            present = viscosity.max(0.7 * present);
            state = self.unmapped(middle(present).as_slice(), state)?;
        }
        let guess = Aligned::new(middle(viscosity).column(0).into(), Vector::zeros(1), state);
        Ok(Alignment::new(self.equations.clone(), Direct::new(), guess)?)
    }

    /// An aligned solution at the nodes of the mesh at rest.
    fn pushed_forward(&self, solution: &Aligned) -> Result<Vector> {
        let mesh = self.motion.mesh_at(0.0, solution.map.as_slice())?;
        let moved =
            if self.space.is_continuous() { Space::new(&mesh, 2)? } else { Space::discontinuous(&mesh, 2)? };
        let values = self.space.interpolation_from(&moved)?;
        let by_state = Block::from_column_slice(
            moved.size(),
            solution.state.len() / moved.size(),
            solution.state.as_slice(),
        );
        Ok(Vector::from_column_slice(values.apply(&by_state)?.as_slice()))
    }

    /// The true solutions: those of the full model on the mesh at rest. The `aligned` ones are only their first guesses.
    fn truths(&self, aligned: &[Aligned]) -> Result<Block> {
        let solve = |own: &Aligned| self.unmapped(own.parameter.as_slice(), self.pushed_forward(own)?);
        Ok(Block::from_columns(&aligned.iter().map(solve).collect::<Result<Vec<_>>>()?))
    }

    /// The first of the states, along x.
    fn profile(&self, state: &[f64]) -> Vec<(f64, f64)> {
        let value =
            |x: f64| self.space.value_at(&state[..self.space.size()], [x, 0.0, 0.0]).unwrap_or(f64::NAN);
        (0..=600).map(|k| f64::from(k) / 600.0).map(|x| (x, value(x))).collect()
    }
}

fn main() -> std::process::ExitCode {
    exit_code(run())
}

fn run() -> Result {
    let example = Example::new("aligned_reduction");
    let mesh = Mesh::unit_box(Shape::Interval, &[example.size(1200, 400)])?;
    let mut summary = json!({});
    let mut panels = Vec::new();
    for (flow, viscosity) in
        [(burgers(&mesh)?, example.size(1e-3, 3e-3)), (nozzle(&mesh)?, example.size(3e-4, 1e-3))]
    {
        panels.extend(compare(&example, &flow, viscosity, &mut summary)?);
    }
    example.finish(summary, &panels)
}

/// Trains both kinds of model, and tests them at other parameters.
fn compare(
    example: &Example,
    flow: &Flow,
    viscosity: f64,
    summary: &mut serde_json::Value,
) -> Result<[Panel; 3]> {
    let sample = |count: usize, seed: u64| {
        flow.parameters(&random::uniform(flow.ranges.len(), 0..count, seed), viscosity)
    };
    let alignment = flow.alignment(viscosity)?;
    let snapshots = alignment.snapshots(&sample(example.size(100, 30), 1))?;
    let plain_snapshots = flow.truths(&snapshots)?;
    let tests = alignment.snapshots(&sample(example.size(30, 5), 3))?;
    let truths = flow.truths(&tests)?;

    // Both bases are centred, and both errors are in L² on the physical domain.
    let mass = SparseMatrix::block_diagonal(vec![flow.space.mass()?; truths.nrows() / flow.space.size()])?;
    let pod = |modes: usize| {
        let mut pod = Pod::new(Truncation::Rank(modes));
        pod.center = true;
        pod.inner_product = Some(&mass);
        pod
    };
    let norms = |block: &Block| -> Result<Vec<f64>> {
        Ok(mass.apply(block)?.component_mul(block).row_sum().iter().map(|square| square.sqrt()).collect())
    };
    let sizes = Vector::from(norms(&truths)?);
    let mean_and_worst = |found: &Block| -> Result<[f64; 2]> {
        let errors = Vector::from(norms(&(found - &truths))?).component_div(&sizes);
        Ok([errors.mean(), errors.max()])
    };
    let aligned = |modes: usize| -> Result<Block> {
        let model = alignment.reduce(&snapshots, pod(modes))?;
        let predict = |test: &Aligned| flow.pushed_forward(&model.solve(&test.parameter)?);
        Ok(Block::from_columns(&tests.iter().map(predict).collect::<Result<Vec<_>>>()?))
    };
    let plain = |modes: usize| -> Result<Block> {
        let basis = pod(modes).compute(&plain_snapshots)?;
        Ok(basis.expand(&basis.compress(&truths)?)?)
    };

    let of_aligned = aligned(ALIGNED_MODES)?;
    let of_plain = plain(PLAIN_MODES)?;
    let [aligned_error, aligned_worst] = mean_and_worst(&of_aligned)?;
    let [plain_error, plain_worst] = mean_and_worst(&of_plain)?;
    let name = flow.name;
    let key = name.to_lowercase();
    say!(
        "{name}: {ALIGNED_MODES} aligned modes miss by {aligned_error:.2e}, and {PLAIN_MODES} plain ones by {plain_error:.2e}"
    );
    summary[format!("{key}_aligned_error")] = aligned_error.into();
    summary[format!("{key}_aligned_worst")] = aligned_worst.into();
    summary[format!("{key}_plain_error")] = plain_error.into();
    summary[format!("{key}_plain_worst")] = plain_worst.into();
    summary[format!("{key}_gain")] = (plain_error / aligned_error).into();

    let decay = |model: &dyn Fn(usize) -> Result<Block>, ranks: &[usize]| -> Result<Vec<(f64, f64)>> {
        ranks.iter().map(|&modes| Ok((modes as f64, mean_and_worst(&model(modes)?)?[0]))).collect()
    };
    let quantity = if flow.space.is_continuous() { "u" } else { "density" };
    let lined_up = Chart::new(&format!("{name}: aligned snapshots"), "reference x", quantity);
    Ok([
        snapshots[..6]
            .iter()
            .fold(lined_up, |chart, own| chart.line("", flow.profile(own.state.as_slice())))
            .draw(),
        Chart::new(&format!("{name}: a new parameter"), "x", quantity)
            .line("20 plain modes", flow.profile(of_plain.column(0).as_slice()))
            .line("5 aligned modes", flow.profile(of_aligned.column(0).as_slice()))
            .dots("full", flow.profile(truths.column(0).as_slice()).into_iter().step_by(20))
            .draw(),
        Chart::new(&format!("{name}: mean error"), "modes", "relative L² error")
            .log_y()
            .line("plain, projected", decay(&plain, &[1, 2, 3, 5, 8, 12, 16, 20])?)
            .line("aligned", decay(&aligned, example.size(&[2, 3, 4, 5, 6, 8, 10, 12][..], &[3, 5]))?)
            .draw(),
    ])
}
