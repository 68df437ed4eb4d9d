//! Recovers a pulse of blood through a branching vessel from a coarse, noisy scan, by fitting the inflow of a Navier-Stokes
//! model (after Zahr, 2021). The scan is synthetic, from a finer mesh with shorter steps. Units are cm and s.
//!
//! The error bars include the model's own error, from a comparison on draws from the prior with a model that has a third mesh,
//! between those two, and more waves in its inflow.

use std::f64::consts::PI;
use std::sync::Arc;

use invero::bayes::{ModelError, Moments};
use invero::io::plot::{Chart, Map};
use invero::models::NavierStokes;
use invero::prelude::*;
use invero::solvers::{Newton, SparseMatrix};
use invero_examples::vessel::{self, HALF_WIDTH, LENGTH};
use invero_examples::{Example, Result, json, say};

const VISCOSITY: f64 = 0.035;
const DENSITY: f64 = 1.06;

/// The length of the pulse, and the time of its peak.
const END: f64 = 0.8;
const PEAK: f64 = 0.25;

/// The scan: the side of a voxel, its frames, and the noise in cm/s. Its edges are a tenth of a voxel and of a frame.
const VOXEL: f64 = 0.2;
const FRAMES: usize = 10;
const SIGMA: f64 = 1.0;

/// The unknown inflow is a sum of this many sine waves in time, for each of two profiles.
const WAVES: usize = 10;

/// The same in the finer model. The frames are too long to tell these further waves from slower ones.
const FINER_WAVES: usize = 14;

/// The pieces of the upper wall on which the shear stress is reported.
const PIECES: usize = 10;

/// The draws from the prior on which the model's error is measured.
const DRAWS: usize = 16;

/// The fastest backflow at the centre of the inlet in those draws, in cm/s. The open outlets cannot take much more.
const BACKFLOW: f64 = 3.0;

/// The parabolic profile, and the one that skews it.
fn profiles(y: f64) -> [f64; 2] {
    [1.0, y / HALF_WIDTH].map(|skew| skew * (1.0 - (y / HALF_WIDTH).powi(2)))
}

fn wave(k: usize, time: f64) -> f64 {
    ((k as f64 + 0.5) * PI * time / END).sin()
}

/// The prior of the strengths of some waves. Each wave has one for each profile. They fall as those of a smooth pulse do.
fn prior(waves: usize) -> Result<Arc<DenseGaussian>> {
    let moments: Vec<_> =
        (0..2 * waves).map(|k| (0.0, 15.0 / (1.0 + ((k / 2) as f64 / 4.0).powi(3)))).collect();
    Ok(DenseGaussian::independent(&moments)?)
}

fn is_mostly_forward(strengths: &[f64]) -> bool {
    let centre = |time: f64| (0..strengths.len() / 2).map(|k| strengths[2 * k] * wave(k, time)).sum::<f64>();
    (1..=100).all(|k| centre(END * f64::from(k) / 100.0) > -BACKFLOW)
}

/// The true strengths of the two profiles: a peak, a brief reversal, and a slow flow after it.
fn pulse(time: f64) -> [f64; 2] {
    let bump = |centre: f64, width: f64| (-((time - centre) / width).powi(2)).exp();
    [
        (22.0 * bump(PEAK, 0.11) - 6.0 * bump(0.47, 0.09) + 4.0) * (time / 0.1).tanh(),
        8.0 * bump(0.3, 0.12) * (time / 0.1).tanh(),
    ]
}

struct Flow {
    pde: Arc<Pde>,
    velocity: VectorField,
    fluid: NavierStokes<f64>,
    timeline: Timeline,
}

impl Flow {
    /// The flow from rest, under an unknown inflow of this many `waves`, or with none under the true one.
    fn new(across: usize, steps: usize, waves: usize) -> Result<Self> {
        let mesh = vessel::mesh(across)?;
        let mut pde = PdeBuilder::new(&mesh);
        let velocity = pde.vector_state(&Space::new(&mesh, 2)?);
        let pressure = pde.state(&Space::new(&mesh, 1)?);
        let fluid = NavierStokes::new(velocity, pressure, VISCOSITY).with_open_outflow();
        let inlet = Domain::boundary("inlet");
        let along = velocity.component(0);
        pde.integrate(Domain::Cells, fluid);
        for (component, boundary) in
            velocity.components().flat_map(|component| [(component, "wall"), (component, "inlet")])
        {
            pde.dirichlet(component, Domain::boundary(boundary), |_| 0.0);
        }
        if waves == 0 {
            pde.dirichlet(along, inlet.clone(), |site| {
                profiles(site.position[1])
                    .iter()
                    .zip(pulse(site.time))
                    .map(|(shape, strength)| shape * strength)
                    .sum()
            });
        }
        for k in 0..2 * waves {
            let strength = pde.parameter(&Space::number(&mesh));
            pde.dirichlet_control(along, inlet.clone(), strength, move |site| {
                profiles(site.position[1])[k % 2] * wave(k / 2, site.time)
            });
        }
        Ok(Self {
            pde: Arc::new(pde.build()?),
            velocity,
            fluid,
            timeline: Timeline::new(Scheme::dirk2(), END / steps as f64, END)?,
        })
    }

    fn observing(&self, observation: Observation, readings: &[Reading]) -> Result<Transient> {
        // The model's own error is a percent, and a factor costs as much as twenty corrections with an old one.
        let mut newton = Newton::default();
        newton.tolerance = 1e-5;
        newton.reuse = 0.3;
        let forward = Transient::new(self.pde.clone(), observation, self.timeline.clone(), readings)?;
        Ok(forward.with_newton(newton).with_warm_steps())
    }

    /// Frame after frame: the velocity along x in each voxel, and then that along y.
    fn scan(&self, voxels: &[Position]) -> Result<(Observation, Vec<Reading>)> {
        let points = Points::quadrature(self.pde.mesh(), &Domain::Cells, 5)?;
        let frame = END / FRAMES as f64;
        let means = points.voxels(voxels, [VOXEL; 3], VOXEL / 10.0)?;
        let [x, y] = [0, 1]
            .map(|axis| Observation::mixed(&self.pde, &points, self.velocity.component(axis), means.clone()));
        let window = |k: usize, output: usize| {
            Reading::averaged(k as f64 * frame, (k + 1) as f64 * frame, output).softened(frame / 10.0)
        };
        let readings = (0..FRAMES).flat_map(|k| (0..2 * voxels.len()).map(move |output| window(k, output)));
        Ok((x?.and(y?), readings.collect()))
    }

    fn scanner(&self, voxels: &[Position]) -> Result<Transient> {
        let (observation, readings) = self.scan(voxels)?;
        self.observing(observation, &readings)
    }

    /// The scan, and then the shear stress at the peak: all that the model's error is wanted of.
    fn compared(&self, voxels: &[Position]) -> Result<Transient> {
        let (observation, mut readings) = self.scan(voxels)?;
        readings.extend((0..PIECES).map(|piece| Reading::at(PEAK, 2 * voxels.len() + piece)));
        self.observing(observation.and(self.shear()?), &readings)
    }

    /// The mean shear stress on each piece of the upper wall, in Pa.
    fn shear(&self) -> Result<Observation> {
        let wall = Points::quadrature(self.pde.mesh(), &Domain::boundary("upper"), 3)?;
        let positions = wall.positions();
        let means = SparseMatrix::from_rows(PIECES, positions.len(), |piece, row| {
            let own = (0..positions.len())
                .filter(|&q| (positions[q][0] / LENGTH * PIECES as f64) as usize == piece);
            let length: f64 = own.clone().map(|q| wall.weights()[q]).sum();
            row.extend(own.map(|q| (q, 0.1 * DENSITY * wall.weights()[q] / length)));
        })?;
        Ok(Observation::mixed(&self.pde, &wall, self.fluid.wall_shear(), means)?)
    }

    /// The shear stress at the peak. Then at each of `times` the velocity at `probes`.
    fn examined(&self, probes: &[Position], times: &[f64]) -> Result<Transient> {
        let inside = Points::at(self.pde.mesh(), probes)?;
        let [x, y] = [0, 1].map(|axis| Observation::at(&self.pde, &inside, self.velocity.component(axis)));
        let observation = self.shear()?.and(x?).and(y?);
        let velocities =
            times.iter().flat_map(|&time| (0..2 * probes.len()).map(move |k| Reading::at(time, PIECES + k)));
        self.observing(
            observation,
            &Reading::all([PEAK], PIECES).into_iter().chain(velocities).collect::<Vec<_>>(),
        )
    }
}

/// The inflow that fits the scan.
struct Fit {
    posterior: Laplace,
    misfit: f64,
    iterations: usize,
}

impl Fit {
    fn new(problem: &Problem, prior: Arc<DenseGaussian>) -> std::result::Result<Self, invero::optim::Error> {
        let mut newton = NewtonCg::default();
        let mut spectrum = Spectrum::new(2 * WAVES);
        newton.tolerances.relative = 1e-4;
        newton.gauss_newton_iterations = usize::MAX;
        spectrum.hessian = Hessian::GaussNewton;
        // The curvature at rest, where the flow is linear, is close enough to precondition every step.
        let at_rest = Laplace::new(&problem.evaluate(prior.mean(), None)?, prior.clone(), &spectrum)?;
        newton.preconditioner = Some(&at_rest);
        let minimum = newton.minimize(problem, prior.mean())?;
        Ok(Self {
            posterior: Laplace::new(&minimum.point, prior, &spectrum)?,
            misfit: minimum.point.misfit(),
            iterations: minimum.report.last().iterations,
        })
    }
}

/// The scan between its voxels and frames, by linear interpolation.
fn interpolated(scan: &Vector, voxels: &[Position], [x, y, _]: Position, time: f64, axis: usize) -> f64 {
    let hat = |offset: f64| (1.0 - offset.abs()).max(0.0);
    let place = (time / END * FRAMES as f64 - 0.5).clamp(0.0, FRAMES as f64 - 1.0);
    let x = x.clamp(VOXEL / 2.0, LENGTH - VOXEL / 2.0);
    let mut sum = 0.0;
    for (k, centre) in voxels.iter().enumerate().filter(|voxel| (voxel.1[0] - x).abs() < VOXEL) {
        let in_time: f64 = (0..FRAMES)
            .map(|frame| hat(place - frame as f64) * scan[(2 * frame + axis) * voxels.len() + k])
            .sum();
        sum += hat((x - centre[0]) / VOXEL) * hat((y - centre[1]) / VOXEL) * in_time;
    }
    sum
}

fn main() -> Result {
    let example = Example::new("flow_imaging");
    let (across, steps) = example.size((8, 48), (3, 16));
    let exact = Flow::new(example.size(12, 5), 2 * steps, 0)?;
    let model = Flow::new(across, steps, WAVES)?;
    let lattice = |spacing: f64| {
        let count = (LENGTH / spacing).round() as usize;
        (0..count * count).map(move |k| {
            [((k % count) as f64 + 0.5) * spacing, ((k / count) as f64 + 0.5) * spacing - LENGTH / 2.0, 0.0]
        })
    };
    let probes: Vec<_> = lattice(0.04)
        .filter(|&x| [&exact, &model].iter().all(|flow| flow.pde.mesh().locate(x).is_some()))
        .collect();
    let voxels: Vec<_> = lattice(VOXEL)
        .filter(|x| probes.iter().any(|probe| (0..2).all(|k| (probe[k] - x[k]).abs() < VOXEL / 2.0)))
        .collect();
    let times: Vec<f64> = (1..=16).map(|k| END * f64::from(k) / 16.0).collect();
    let of_nature = |map: Transient| map.solve(&Vector::zeros(0), None).map(|flow| flow.readings().clone());

    // The error of the model beside a finer one goes into the noise of the scan, and later into the shear stress.
    let finer = Flow::new(example.size(10, 4), 3 * steps / 2, FINER_WAVES)?;
    let candidates = prior(FINER_WAVES)?.samples(0..10_000, 1)?;
    let forward: Vec<usize> = (0..candidates.ncols())
        .filter(|&k| is_mostly_forward(candidates.column(k).as_slice()))
        .take(DRAWS)
        .collect();
    let draws = candidates.select_columns(&forward);
    let compared = [model.compared(&voxels)?, finer.compared(&voxels)?];
    let scanner = exact.scanner(&voxels)?;
    let (clean, error) =
        rayon::join(|| of_nature(scanner), || ModelError::new(&compared[0], &compared[1], &draws));
    let error = error?;
    let noise = Noise::uniform(SIGMA, 2 * FRAMES * voxels.len())?;
    let scan = clean? + noise.sample(1);
    let (data, noise) = error.part(0..scan.len()).fold(&scan, &noise)?;
    let of_shear = error.part(scan.len()..scan.len() + PIECES);

    let prior = prior(WAVES)?;
    let problem = Problem::new(model.scanner(&voxels)?, data, noise, prior.clone())?;
    let examined = exact.examined(&probes, &times)?;
    let (fit, truth) = rayon::join(|| Fit::new(&problem, prior), || of_nature(examined));
    let Fit { posterior, misfit, iterations } = fit?;
    let truth = truth?;

    let found = Moments::linearized(&model.examined(&probes, &times)?, &posterior, None)?;
    let fitted = Vector::from_iterator(truth.len() - PIECES, found[PIECES..].iter().map(|own| own.mean));
    let scanned = Vector::from_fn(fitted.len(), |k, _| {
        interpolated(
            &scan,
            &voxels,
            probes[k % probes.len()],
            times[k / probes.len() / 2],
            k / probes.len() % 2,
        )
    });
    let velocities = truth.rows(PIECES, fitted.len()).into_owned();
    let mut shear = found[..PIECES].to_vec();
    for ((own, mean), variance) in shear.iter_mut().zip(of_shear.mean()).zip(&of_shear.variance()) {
        own.mean += mean;
        own.variance += variance;
    }
    let shear = &shear;

    let place = |piece: usize| (piece as f64 + 0.5) * LENGTH / PIECES as f64;
    say!("{:>6}{:>22}{:>8}", "x, cm", "wall shear stress, Pa", "true");
    (0..PIECES).for_each(|k| {
        say!("{:>6.1}{:>14.3} ± {:.3}{:>8.3}", place(k), shear[k].mean, shear[k].variance.sqrt(), truth[k])
    });
    let summary = json!({
        "readings": scan.len(), "misfit": misfit, "newton_iterations": iterations,
        "velocity_error": (&fitted - &velocities).norm() / velocities.norm(), "voxel_error": (&scanned - &velocities).norm() / velocities.norm(),
        "wall_shear": shear.iter().map(|own| own.mean).collect::<Vec<_>>(), "true_wall_shear": truth.as_slice()[..PIECES],
        "wall_shear_deviation": shear.iter().map(|own| own.variance.sqrt()).collect::<Vec<_>>(),
        "wall_shear_deviation_of_inflow": found[..PIECES].iter().map(|own| own.variance.sqrt()).collect::<Vec<_>>(),
        "worst_wall_shear_in_deviations": (0..PIECES).map(|k| (shear[k].mean - truth[k]).abs() / shear[k].variance.sqrt()).fold(0.0, f64::max),
        "model_error_draws": error.draws(),
    });

    let key = |x: f64, y: f64| [x, y + LENGTH / 2.0].map(|along| (along / 0.04) as usize);
    let nearest: std::collections::HashMap<_, _> =
        probes.iter().enumerate().map(|(k, x)| (key(x[0], x[1]), k)).collect();
    let peak = 2 * probes.len() * times.partition_point(|&time| time < PEAK - 1e-9);
    let speed = |title: &str, values: &Vector| {
        let at =
            |x, y| nearest.get(&key(x, y)).map(|k| values[peak + k].hypot(values[peak + probes.len() + k]));
        Map::new(title, [0.0, LENGTH], [-1.2, 1.6], at).axes("x, cm", "y, cm").range(0.0, 28.0).draw()
    };
    let course = |strength: &dyn Fn(f64) -> f64| {
        (0..=100).map(|k| END * f64::from(k) / 100.0).map(|time| (time, strength(time))).collect::<Vec<_>>()
    };
    let covariance = posterior.covariance(&Block::identity(2 * WAVES, 2 * WAVES))?;
    let inflow = |profile: usize, title: &str| {
        let band = |side: f64| {
            course(&|time| {
                let waves =
                    Vector::from_fn(2 * WAVES, |k, _| f64::from(k % 2 == profile) * wave(k / 2, time));
                waves.dot(posterior.mean()) + side * waves.dot(&(&covariance * &waves)).sqrt()
            })
        };
        Chart::new(title, "t, s", "cm/s")
            .line("estimate", band(0.0))
            .line("synthetic truth", course(&|time| pulse(time)[profile]))
            .band("± 2 deviations", band(-2.0), band(2.0))
            .draw()
    };
    let band =
        |side: f64| (0..PIECES).map(move |k| (place(k), shear[k].mean + side * shear[k].variance.sqrt()));
    let wall = Chart::new("Wall shear stress at the peak", "x, cm", "Pa").line("estimate", band(0.0));
    let wall = wall.line("synthetic truth", (0..PIECES).map(|k| (place(k), truth[k]))).band(
        "± 2 deviations",
        band(-2.0),
        band(2.0),
    );
    let panels = [
        speed("Synthetic speed at the peak", &velocities),
        speed("Interpolated scan", &scanned),
        speed("Fitted flow", &fitted),
        inflow(0, "Inflow at the centre"),
        inflow(1, "Its skew"),
        wall.draw(),
    ];
    example.finish(summary, &panels)
}
