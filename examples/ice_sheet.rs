//! Infers the friction under a glacier from the speed of its surface, and from that the outflow of ice with its error bar
//! (Ghattas and Willcox, 2021, section 6). The speeds are synthetic, with 10% noise.
//!
//! A flow line is inverted on four meshes, to show that the work does not grow with them. Then comes a glacier in 3-D,
//! whose speeds are made on the inversion's own mesh, so that its model has no error.

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Instant;

use invero::bayes::Moments;
use invero::io::plot::{Chart, Map, Panel};
use invero::models::{Exp, IceSheet};
use invero::prelude::*;
use invero::solvers::{Function, Newton};
use invero_examples::glacier::{Glacier, Profile, trough};
use invero_examples::{Example, Result, exit_code, field, json, say, spectra};

#[derive(clap::Args)]
struct Options {
    /// A flow line of your own, in place of both built-in glaciers: a table of distance, bed and surface, in metres
    #[arg(long, value_name = "FILE")]
    profile: Option<PathBuf>,
    /// The columns along each side of the 3-D glacier, or 0 to leave it out [default: 40, for 103,458 unknowns]
    #[arg(long, value_name = "N", conflicts_with = "profile", value_parser = clap::value_parser!(u16).range(..=200))]
    columns: Option<u16>,
}

/// The prior mean of `m`, the logarithm of the friction in Pa·yr/m.
const MEAN: f64 = 7.3;

struct Model {
    glacier: Glacier,
    pde: Arc<Pde>,
    bed: Space,
    along: Field,
    speeds: Observation,
}

impl Model {
    fn new(glacier: Glacier) -> Result<Self> {
        let mesh = &glacier.mesh;
        let mut pde = PdeBuilder::new(&glacier.mesh);
        let velocity = pde.vector_state(&Space::new(mesh, 2)?);
        let pressure = pde.state(&Space::new(mesh, 1)?);
        let bed = Space::on_boundary(mesh, "bed", 1)?;
        let m = pde.parameter(&bed);
        let ice = IceSheet::new(velocity, pressure, [0, 1, 2].map(|k| -f64::from(k + 1 == mesh.dimension())));
        // The 3-D glacier strains far faster than this, and Newton's method needs fewer steps the higher it is.
        let ice = ice.with_slowest_strain(if mesh.dimension() == 3 { 1e-3 } else { 1e-4 });
        pde.integrate(Domain::Cells, ice);
        pde.integrate(Domain::boundary("bed"), ice.bed(Exp(m)));
        for wall in ["bed", "divide", "sides"].into_iter().filter(|wall| mesh.boundary(wall).is_ok()) {
            pde.slip(velocity, Domain::boundary(wall));
        }
        if mesh.boundary("cut").is_ok() {
            pde.integrate(Domain::boundary("cut"), ice.cut(glacier.cut));
        }
        let pde = Arc::new(pde.build()?);
        let speeds = Observation::at(&pde, &Points::at(mesh, &glacier.stations)?, ice.speed())?;
        Ok(Self { glacier, pde, bed, along: velocity.component(0), speeds })
    }

    /// The ice that passes the gate in a year: in m² for a flow line, and in m³ in 3-D.
    fn outflow(&self) -> Result<Observation> {
        let gate = Points::quadrature(&self.glacier.mesh, &Domain::boundary("gate"), 4)?;
        let weights = gate.weights().iter().map(|weight| weight * self.glacier.direction).enumerate();
        let sum = invero::solvers::SparseMatrix::from_rows(1, gate.weights().len(), |_, row| {
            row.extend(weights.clone())
        })?;
        Ok(Observation::mixed(&self.pde, &gate, self.along, sum)?)
    }

    /// A factor is dear, so Newton's method keeps each for longer than it would.
    fn observing(&self, observation: Observation) -> Result<Steady> {
        let mut newton = Newton::default();
        newton.tolerance = 1e-9;
        newton.reuse = 0.3;
        newton.max_iterations = 500;
        Ok(Steady::new(self.pde.clone(), observation)?.with_newton(newton))
    }

    /// Noisy speeds, and the true outflow.
    fn measure(&self, truth: impl Fn(Position) -> f64) -> Result<(Vector, f64)> {
        let forward = self.observing(self.speeds.clone().and(self.outflow()?))?;
        let readings = forward.solve(&self.bed.interpolate(truth), None)?.readings().clone();
        let count = self.speeds.outputs();
        Ok((
            readings.rows(0, count).component_mul(&Noise::uniform(0.1, count)?.sample(1).map(f64::exp)),
            readings[count],
        ))
    }

    /// Inverts, and prints a row of the table.
    fn invert(&self, data: &Vector, length: f64, rank: usize) -> Result<Found> {
        let clock = Instant::now();
        let mean = Vector::from_element(self.bed.size(), MEAN);
        let prior = Elliptic::matern(1.0, length / 4.0).mean(mean).build(&self.bed)?;
        let forward = self.observing(self.speeds.clone())?;
        let noise = Noise::uniform(0.1, data.len())?.multiplicative();
        let problem = Problem::new(forward, data.clone(), noise, prior.clone())?;
        let mut newton = NewtonCg::default();
        newton.tolerances.relative = 1e-5;
        let minimum = newton.minimize(&problem, prior.mean())?;
        let last = minimum.report.last();
        let solves = problem.forward().counts().solves();
        let mut spectrum = Spectrum::new(rank);
        spectrum.hessian = Hessian::GaussNewton;
        let posterior = Laplace::new(&minimum.point, prior, &spectrum)?;
        let outflow = Moments::linearized(
            &self.observing(self.outflow()?)?,
            &posterior,
            Some(minimum.point.solution()),
        )?[0];

        let states = self.pde.outputs();
        let leading = &posterior.eigenpairs().values().as_slice()[..5];
        let seconds = clock.elapsed().as_secs_f64();
        let size = self.bed.size();
        let newton = last.iterations;
        let cg = last.cg_iterations;
        let error = outflow.variance.sqrt();
        say!(
            "{states:>8}{size:>10}{newton:>8}{cg:>5}{solves:>8}{:>9.1}{:>9.1}{:>12.4e} ± {error:<10.2e}{seconds:>8.1}",
            leading[0],
            leading[4],
            outflow.mean
        );
        let row = json!({
            "state_unknowns": states, "parameter_unknowns": size, "newton_iterations": newton, "cg_iterations": cg, "solves": solves, "factorizations": problem.forward().counts().factorizations,
            "misfit": minimum.point.misfit(), "eigenvalues": leading, "outflow": outflow.mean, "outflow_deviation": error, "seconds": seconds,
        });
        let deviation = Prior::variance(&posterior)?.map(f64::sqrt);
        let solution = minimum.point.solution();
        let along = solution.state(0).as_slice()[self.pde.range(self.along)].to_vec();
        Ok(Found { row, fitted: solution.readings().clone(), along, posterior, deviation })
    }
}

struct Found {
    row: serde_json::Value,
    posterior: Laplace,
    deviation: Vector,
    fitted: Vector,
    /// The velocity along x.
    along: Vec<f64>,
}

fn flow_line(example: &Example, profile: &Profile) -> Result<(serde_json::Value, Vec<Panel>)> {
    let truth = |x: Position| {
        let fraction = profile.fraction(x[0]);
        MEAN + 0.5 * (9.0 * fraction).sin() - 1.8 * (-((fraction - 0.55) / 0.12).powi(2)).exp()
    };
    let (columns, levels) = example.size((50, 4), (25, 3));
    let model = |level: usize| Model::new(Glacier::flow_line(profile, columns << level, 2 << level)?);
    let (data, outflow) =
        Model::new(Glacier::flow_line(profile, (columns << (levels - 1)) * 5 / 4, (2 << (levels - 1)) + 1)?)?
            .measure(truth)?;
    let found = (0..levels)
        .map(|level| model(level)?.invert(&data, profile.length(), 30))
        .collect::<Result<Vec<_>>>()?;
    say!("the true outflow is {outflow:.4e} m² a year");

    let finest = model(levels - 1)?;
    let best = &found[levels - 1];
    let mut nodes: Vec<(usize, &Position)> = finest.bed.nodes().iter().enumerate().collect();
    nodes.sort_by(|a, b| a.1[0].total_cmp(&b.1[0]));
    let curve = |value: &dyn Fn(usize, Position) -> f64| {
        nodes.iter().map(|&(k, x)| (x[0] / 1e3, value(k, *x))).collect::<Vec<_>>()
    };
    let band = |side: f64| curve(&|k, _| best.posterior.mean()[k] + side * best.deviation[k]);
    let friction = Chart::new("Friction", "x, km", "ln friction")
        .line("estimate", band(0.0))
        .line("synthetic truth", curve(&|_, x| truth(x)));

    let stations = || finest.glacier.stations.iter().map(|x| x[0] / 1e3);
    let speeds = Chart::new("Surface speed", "x, km", "m/yr")
        .line("fitted", stations().zip(best.fitted.iter().copied()));
    let names: Vec<String> = found.iter().map(|own| format!("{} parameters", own.deviation.len())).collect();
    let series: Vec<_> = names
        .iter()
        .zip(&found)
        .map(|(name, own)| (name.as_str(), own.posterior.eigenpairs().values()))
        .collect();
    let panels = vec![
        field("Velocity along x, m/yr", finest.pde.space(finest.along), &best.along, &[])
            .axes("x, m", "z, m")
            .draw(),
        speeds.dots("synthetic", stations().zip(data.iter().copied())).draw(),
        friction.band("± 2 deviations", band(-2.0), band(2.0)).draw(),
        Chart::new("Posterior deviation", "x, km", "of ln friction")
            .line("", curve(&|k, _| best.deviation[k]))
            .draw(),
        spectra(&series).draw(),
    ];
    Ok((
        json!({ "refinements": found.iter().map(|own| &own.row).collect::<Vec<_>>(), "true_outflow": outflow }),
        panels,
    ))
}

/// An ice stream that starts halfway down the trough. The speeds come from the mesh of the inversion.
fn solid(columns: usize) -> Result<(serde_json::Value, Vec<Panel>)> {
    let model = Model::new(Glacier::solid(columns, 2)?)?;
    let length = Profile::outlet().length();
    let truth = |[x, y, _]: Position| {
        let along = x / length;
        let across = 2.0 * y / length;
        MEAN + 0.4
            - 2.5 * (-((across - trough(along)) / 0.2).powi(2)).exp() / (1.0 + (4.0 - 12.0 * along).exp())
    };
    let (data, outflow) = model.measure(truth)?;
    let mut found = model.invert(&data, length, 60)?;
    say!("the true outflow is {outflow:.4e} m³ a year");
    found.row["true_outflow"] = outflow.into();

    let flat = Space::new(&model.bed.mesh().mapped(|[x, y, _]| [x / 1e3, y / 1e3, 0.0])?, 1)?;
    let exact = model.bed.interpolate(truth);
    let map =
        |title: &str, values: &Vector| field(title, &flat, values.as_slice(), &[]).axes("x, km", "y, km");
    let tile = |x: f64, y: f64| ((x / 2.0) as usize).min(19) + 20 * (y as usize).min(19);
    let panels = vec![
        Map::new("3-D: synthetic speeds, m/yr", [0.0, 40.0], [0.0, 20.0], |x, y| Some(data[tile(x, y)]))
            .axes("x, km", "y, km")
            .draw(),
        map("3-D: synthetic ln friction", &exact).range(exact.min(), exact.max() + 0.5).draw(),
        map("3-D: estimate", found.posterior.mean()).range(exact.min(), exact.max() + 0.5).draw(),
        map("3-D: posterior deviation", &found.deviation).draw(),
        spectra(&[("3-D", found.posterior.eigenpairs().values())]).draw(),
    ];
    Ok((found.row, panels))
}

fn run() -> Result {
    let (example, options) = Example::with_options::<Options>("ice_sheet");
    let profile = options.profile.as_deref().map_or_else(|| Ok(Profile::outlet()), Profile::read)?;
    say!(
        "{:>8}{:>10}{:>8}{:>5}{:>8}{:>9}{:>9}{:>12}{:>21}",
        "state",
        "parameter",
        "Newton",
        "CG",
        "solves",
        "λ₁",
        "λ₅",
        "outflow",
        "seconds"
    );
    let (mut summary, mut panels) = flow_line(&example, &profile)?;
    let columns = options.columns.map_or(example.size(40, 8), usize::from);
    if options.profile.is_none() && columns > 0 {
        let (row, pictures) = solid(columns)?;
        summary["solid"] = row;
        panels.extend(pictures);
    }
    example.finish(summary, &panels)
}

fn main() -> ExitCode {
    exit_code(run())
}
