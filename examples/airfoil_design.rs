//! Recovers a cambered airfoil from its pressure in an inviscid flow at Mach 0.5, starting from NACA 0012.
//!
//! The design moves the surface up and down, by four shapes for the camber and four for the thickness. The objective is
//! `½ ∫ (cₚ − cₚ*)² ds` over the surface. A trust region on reduced models minimizes it, and then the same method on the full model.
//! The reduced basis holds the states, their adjoints and their sensitivities.
//!
//! The target's pressure is synthetic, and from states of a higher degree. Its shape is not among the designs.
//! Zahr's slides (2021) have RAE 2822 as the target. Here it has the camber line and the thickness of NACA 2410, added vertically.

use std::sync::Arc;

use invero::fem::{Blended, Mapping, MeshMotion};
use invero::io::plot::{Chart, Map};
use invero::models::conservation::{Conservation, Euler, Given, Wall};
use invero::optim::{Bounds, TrustRegion};
use invero::prelude::*;
use invero::rom::{DesignModel, Fidelity};
use invero::solvers::krylov::Stopping;
use invero::solvers::{BlockIterative, Direct, Substituted, Variable, dense};
use invero_examples::design::{Run, convergence, costs};
use invero_examples::{Example, Result, airfoil, exit_code, json};

const GAMMA: f64 = 1.4;
const MACH: f64 = 0.5;
const AMBIENT: f64 = 1.0 / (GAMMA * MACH * MACH);

/// The number of shapes for the camber, and for the thickness.
const SHAPES: usize = 4;

/// The places of the density, the two momenta and the energy among the state's fields. The direct solver wants the density last.
const ORDER: [usize; 4] = [3, 0, 1, 2];

/// A change of NACA 0012.
#[derive(Clone, Copy)]
enum Section {
    Target,
    /// Bernstein polynomials, with the parameters as their weights. A unit weight moves the surface by a few hundredths of the chord.
    Design,
}

impl Mapping for Section {
    fn parameters(&self) -> usize {
        if matches!(self, Self::Design) { 2 * SHAPES } else { 0 }
    }

    fn position<S: Scalar>(&self, [x, y, _]: Position, _: S, design: &[S]) -> Vec3<S> {
        let along = x.clamp(0.0, 1.0);
        let bernstein = |weights: &[S]| {
            let term =
                |k: usize| [1.0, 3.0, 3.0, 1.0][k] * along.powi(k as i32) * (1.0 - along).powi(3 - k as i32);
            (0..SHAPES).map(|k| weights[k] * term(k)).sum::<S>()
        };
        let (camber, thickening) = match self {
            Self::Design => (
                bernstein(&design[..SHAPES]) * (0.1 * along * (1.0 - along)),
                bernstein(&design[SHAPES..]) * 0.3,
            ),
            Self::Target => {
                let reach = if along < 0.4 { 0.4 } else { 0.6 };
                (S::from(0.02 * (1.0 - ((along - 0.4) / reach).powi(2))), S::from(-1.0 / 6.0))
            }
        };
        // The thickening fades away from the surface.
        Vec3([S::from(x), y + camber + thickening * (y / (1.0 + (y / 0.3).powi(2))), S::from(0.0)])
    }
}

/// The Euler equations around a section.
struct Flow {
    equations: Arc<Substituted<Pde>>,
    /// The objective.
    misfit: Substituted<Observation>,
    motion: MeshMotion<Blended<Section>>,
    space: Space,
    /// A solver for rough solves.
    by_blocks: BlockIterative,
}

/// The pressure coefficient of a state.
fn pressure_coefficient<S: Scalar>(state: [S; 4]) -> S {
    (Euler::new(GAMMA).pressure(state) - AMBIENT) * 2.0
}

impl Flow {
    /// The flow with states in `space`. The pressure that is `wanted` is a field on the same mesh.
    ///
    /// Newton's method fails from the free stream. So the first guess is the flow of one degree less, down to degree 0.
    fn new(section: Section, space: &Space, wanted: (&Space, &Vector)) -> Result<Self> {
        if space.degree() == 0 {
            return Self::with_guess(section, space, wanted, None);
        }
        let lower = Self::new(section, &Space::discontinuous(space.mesh(), space.degree() - 1)?, wanted)?;
        let states = Block::from_column_slice(lower.space.size(), 4, lower.solve()?.as_slice());
        let guess = space.interpolation_from(&lower.space)?.apply(&states)?;
        Self::with_guess(section, space, wanted, Some(&guess))
    }

    /// The state when all parameters are zero.
    fn solve(&self) -> Result<Vector> {
        let steady = Steady::unobserved(self.equations.clone())?.with_solver(self.by_blocks.clone());
        Ok(steady.solve(&Vector::zeros(steady.size(Variable::Parameter)), None)?.state(0).clone())
    }

    fn with_guess(
        section: Section,
        space: &Space,
        wanted: (&Space, &Vector),
        guess: Option<&Block>,
    ) -> Result<Self> {
        let mesh = space.mesh();
        let gas = Euler::new(GAMMA);
        let free_stream: [f64; 4] = gas.state(1.0, [1.0, 0.0, 0.0], AMBIENT);
        let mut pde = PdeBuilder::new(mesh);
        let mapping = Blended::new(section, [0.5, 0.0, 0.0], [0.6, 3.0])?;
        let motion = MeshMotion::new(&mut pde, &Space::new(mesh, mesh.degree())?, mapping)?;
        let declared = [(); 4].map(|()| pde.state(space));
        let states = ORDER.map(|place| declared[place]);
        for ((state, value), place) in states.into_iter().zip(free_stream).zip(ORDER) {
            let uniform = vec![value; space.size()];
            let values = guess.map_or(&uniform[..], |guess| dense::column(guess, place));
            let initial = pde.known(space, values);
            pde.initial_expression(state, initial);
        }
        let wanted = pde.known(wanted.0, wanted.1.as_slice());
        Conservation::new(gas, free_stream)
            .with_boundary("far", Given(free_stream))
            .with_boundary("airfoil", Wall)
            .integrate(&mut pde, states);
        let pde = pde.build()?;

        let squared_miss = expression!(|at, states: [Field; 4], wanted: Field| {
            (pressure_coefficient(states.map(|state| at.value(state))) - at.value(wanted)).powi(2) * 0.5
        });
        let surface = Points::quadrature(mesh, &Domain::boundary("airfoil"), 6)?;
        let misfit = motion.drive(Observation::integral(&pde, &surface, squared_miss)?)?;
        let by_blocks = BlockIterative::new(pde.cells_of_unknowns()).stopping(Stopping::new(1e-3, 2000));
        Ok(Self { equations: Arc::new(motion.drive(pde)?), misfit, motion, space: space.clone(), by_blocks })
    }

    /// The pressure coefficient at the nodes.
    fn pressure(&self, state: &Vector) -> Vector {
        let size = self.space.size();
        Vector::from_fn(size, |node, _| pressure_coefficient(ORDER.map(|place| state[place * size + node])))
    }

    fn map(&self, title: &str, design: &Vector, pressure: &Vector) -> Result<Map> {
        let moved = Space::discontinuous(&self.motion.mesh_at(0.0, design.as_slice())?, self.space.degree())?;
        let value =
            |x: f64, y: f64| moved.value_at(pressure.as_slice(), [x, y, 0.0]).map(|own| own.clamp(-0.7, 0.7));
        Ok(Map::new(title, [-0.3, 1.3], [-0.6, 0.6], value).range(-0.7, 0.7))
    }
}

/// The outline of a section.
fn outline(section: Section, design: &Vector) -> Vec<(f64, f64)> {
    let point = |k: i32| {
        let [x, y] = airfoil::upper_side(f64::from(k.abs()) / 60.0);
        (x, section.position([x, y * f64::from(k.signum()), 0.0], 0.0, design.as_slice())[1])
    };
    (-60..=60).map(point).collect()
}

fn main() -> std::process::ExitCode {
    exit_code(run())
}

fn run() -> Result {
    let example = Example::new("airfoil_design");
    let degree = example.size(2, 1);
    let mesh = airfoil::mesh(example.size(0.04, 0.1), 2, 30.0, &[])?;
    let none = Vector::zeros(0);

    // The target's pressure.
    let finer = Space::discontinuous(&mesh, degree + 1)?;
    let target = Flow::new(Section::Target, &finer, (&finer, &Vector::zeros(finer.size())))?;
    let wanted = target.pressure(&target.solve()?);

    let flow = Flow::new(Section::Design, &Space::discontinuous(&mesh, degree)?, (&finer, &wanted))?;
    let model = |fidelity: Fidelity| -> Result<DesignModel> {
        Ok(DesignModel::new(flow.equations.clone(), flow.misfit.clone(), fidelity)?
            .with_solver(Direct::new()))
    };
    let start = Vector::zeros(2 * SHAPES);
    let bounds = Bounds::uniform(2 * SHAPES, -2.0, 2.0)?;
    let mut method = TrustRegion::default();
    method.radius = 0.5;
    method.bounds = Some(&bounds);

    Run::header();
    let reduced =
        Run::new("reduced", &method, model(Fidelity::Reduced { modes: 30 })?.with_sensitivities(), &start)?;
    let full = Run::new("full, quasi-Newton", &method, model(Fidelity::Full)?, &start)?;

    let design = &reduced.found.design;
    let judge = Steady::new(flow.equations.clone(), flow.misfit.clone())?.with_solver(Direct::new());
    let before = judge.solve(&start, None)?;
    let after = judge.solve(design, Some(&*before))?;
    let distance = |design: &Vector| {
        let pairs = outline(Section::Design, design).into_iter().zip(outline(Section::Target, &none));
        pairs.map(|(found, wanted)| (found.1 - wanted.1).abs()).fold(0.0, f64::max)
    };
    let summary = json!({
        "initial_objective": before.readings()[0],
        "objective": after.readings()[0],
        "quasi_newton_objective": full.found.outputs.values[0],
        "initial_shape_error": distance(&start),
        "shape_error": distance(design),
        "design_difference": (design - &full.found.design).norm() / design.norm(),
        "full_solves": reduced.work.full_solves,
        "sensitivities": reduced.work.sensitivities,
        "quasi_newton_full_solves": full.work.full_solves,
        "seconds": reduced.seconds,
        "quasi_newton_seconds": full.seconds,
        "cells": mesh.cell_count(),
        "design": design.as_slice(),
    });
    let sections = Chart::new("Sections", "x", "y")
        .line("start", outline(Section::Design, &start))
        .line("found", outline(Section::Design, design))
        .dots("target", outline(Section::Target, &none).into_iter().step_by(4));
    let runs = [&reduced, &full];
    let panels = [
        flow.map("Pressure coefficient at the start", &start, &flow.pressure(before.state(0)))?.draw(),
        flow.map("That of the design", design, &flow.pressure(after.state(0)))?.draw(),
        target.map("That of the target", &none, &wanted)?.draw(),
        sections.draw(),
        convergence(&runs).draw(),
        costs(&runs),
    ];
    example.finish(summary, &panels)
}
