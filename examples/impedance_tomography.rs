//! Images the objects in a tank of water from the voltages on 32 electrodes, with the complete electrode model.
//!
//! `--data DIR` reads the files of the Kuopio Tomography Challenge 2023: `ref.mat` for water alone, and each `dataK.mat`.
//! A `trueK.mat` is read only once its image has been written. Without `--data` the measurements are synthetic.

use std::path::PathBuf;
use std::process::ExitCode;
use std::sync::Arc;
use std::time::Instant;

use invero::adjoint::Combined;
use invero::io::array::write_npy_bytes;
use invero::io::plot::Map;
use invero::models::{Diffusion, Electrode, Exp};
use invero::prelude::*;
use invero::solvers::dense::{as_block, inner_products, symmetric_eigen};
use invero::solvers::{Function, SparseMatrix};
use invero_examples::segmentation::{Image, PIXELS, centre};
use invero_examples::tank::{self, ELECTRODES, Measurement, RADIUS};
use invero_examples::{Example, Result, exit_code, field, json, say};

#[derive(clap::Args)]
struct Options {
    /// The folder with ref.mat, data1.mat and so on
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
}

/// The error of a reading is mostly the model's. It is this fraction of the reading's size in water…
const RELATIVE_ERROR: f64 = 0.02;
/// …plus this fraction of the largest reading.
const ERROR_FLOOR: f64 = 0.002;

/// The prior variance of the log-conductivity.
const PRIOR_VARIANCE: f64 = 1.0;
/// Its correlation length, in metres.
const CORRELATION_LENGTH: f64 = 0.1;

/// The directions that a symmetric matrix does not take to zero, with their eigenvalues.
fn range(gram: &Block) -> Result<(Vector, Block)> {
    let (values, vectors) = symmetric_eigen(gram)?;
    let rank = values.iter().filter(|&&value| value > 1e-11 * values[0]).count();
    Ok((values.rows(0, rank).into_owned(), vectors.columns(0, rank).into_owned()))
}

/// The tank under one pattern of currents and differences. All injections weight one factor, and as voltages are linear in
/// the currents, only a basis of them is solved for.
struct Model {
    forward: Arc<Steady>,
    /// From its readings to all the voltages.
    spread: Block,
}

impl Model {
    /// The parameter is the log-conductivity in `space`, and then the log-impedance of each contact unless those are given.
    fn new(space: &Space, pattern: &Measurement, contacts: Option<&[f64]>) -> Result<Self> {
        let mesh = space.mesh();
        let basis = range(&(&pattern.currents * pattern.currents.transpose()))?.1;
        let mut pde = PdeBuilder::new(mesh);
        let number = Space::number(mesh);
        let mut voltages = Vec::new();
        let u = pde.state(&Space::new(mesh, 2)?);
        let m = pde.parameter(space);
        pde.integrate(Domain::Cells, Diffusion::new(u, m));
        pde.pin(u, [0.0; 3], |_| 0.0);
        pde.experiments(basis.ncols());
        for k in 0..ELECTRODES {
            let domain = Domain::boundary(tank::electrode(k));
            let densities =
                basis.row(k) / Points::quadrature(mesh, &domain, 0)?.weights().iter().sum::<f64>();
            let voltage = pde.state(&number);
            let drive = pde.signal(move |_, experiment| densities[experiment]);
            let contact = match contacts {
                Some(contacts) => pde.known(&number, &contacts[k..=k]),
                None => pde.parameter(&number),
            };
            pde.integrate(domain, Electrode::new(u, voltage, Exp(contact), drive));
            voltages.push(voltage);
        }
        let pde = pde.build()?;
        let differences = SparseMatrix::from_rows(pattern.differences.ncols(), pde.outputs(), |i, row| {
            row.extend(
                voltages
                    .iter()
                    .zip(pattern.differences.column(i))
                    .map(|(&voltage, &weight)| (pde.range(voltage).start, weight)),
            );
        })?;
        let spread = pattern
            .currents
            .tr_mul(&basis)
            .kronecker(&Block::identity(differences.rows(), differences.rows()));
        Ok(Self { forward: Arc::new(Steady::new(pde, differences)?), spread })
    }

    fn voltages(&self, parameter: &Vector) -> Result<Vector> {
        Ok(&self.spread * self.forward.solve(parameter, None)?.readings())
    }

    /// The fit to `voltages` with the errors `sigmas`. Those that are not NaN are compressed to the independent
    /// combinations that they determine, which changes the misfit by a constant.
    fn problem(&self, voltages: &[f64], sigmas: &[f64], prior: Arc<dyn Prior>) -> Result<Problem> {
        let scaled =
            |k: usize, value: f64| if (voltages[k] + sigmas[k]).is_nan() { 0.0 } else { value / sigmas[k] };
        let weighted = self.spread.map_with_location(|k, _, entry| scaled(k, entry));
        let (values, vectors) = range(&inner_products(&weighted, &weighted))?;
        let pulled =
            inner_products(&weighted, &Block::from_fn(voltages.len(), 1, |k, _| scaled(k, voltages[k])));
        let data = (vectors.tr_mul(&pulled.column(0))).component_div(&values);
        let noise = Noise::independent(values.map(|value| value.sqrt().recip()))?;
        Ok(Problem::new(Combined::new(self.forward.clone(), vectors.transpose())?, data, noise, prior)?)
    }
}

fn sigmas(water: &Measurement) -> Vec<f64> {
    let largest = water.voltages.iter().fold(0.0, |most: f64, voltage| most.max(voltage.abs()));
    water.voltages.iter().map(|voltage| RELATIVE_ERROR * voltage.abs() + ERROR_FLOOR * largest).collect()
}

/// Fits the log-conductivity of the water and the log-impedances of the contacts. Also returns the relative misfit.
fn calibrate(mesh: &Mesh, water: &Measurement) -> Result<(Vector, f64)> {
    let model = Model::new(&Space::number(mesh), water, None)?;
    let mut numbers = vec![(-8.0, 2.0); 1 + ELECTRODES];
    let present = |voltages: &Vector| {
        Vector::from_fn(voltages.len(), |k, _| if water.voltages[k].is_nan() { 0.0 } else { voltages[k] })
    };
    let measured = present(&Vector::from_column_slice(water.voltages.as_slice()));
    // The size of the voltages gives the conductivity roughly, in whatever units.
    let unit = Vector::from_fn(numbers.len(), |k, _| if k == 0 { 0.0 } else { -8.0 });
    let guess = (present(&model.voltages(&unit)?).norm() / measured.norm()).ln();
    numbers.iter_mut().for_each(|number| number.0 -= guess);
    numbers[0] = (guess, 1.0);
    let prior = DenseGaussian::independent(&numbers)?;
    let mut newton = NewtonCg::default();
    newton.tolerances.relative = 1e-4;
    let loose: Vec<f64> = sigmas(water).iter().map(|sigma| 5.0 * sigma).collect();
    let fitted = newton
        .minimize(&model.problem(water.voltages.as_slice(), &loose, prior.clone())?, prior.mean())?
        .point
        .parameter()
        .clone();
    let misfit = (present(&model.voltages(&fitted)?) - &measured).norm() / measured.norm();
    Ok((fitted, misfit))
}

/// Water, and two objects in it with their image, on a finer mesh. The sixteen odd electrodes drive, as in the challenge.
fn simulate(mesh: &Mesh) -> Result<(Measurement, Measurement, Image)> {
    let pairs: Vec<_> = (0..16)
        .map(|k| (k, (k + 1) % 16))
        .chain((0..64).map(|k| (k / 16 * 4, k % 16)).filter(|pair| pair.0 != pair.1))
        .collect();
    let currents = Block::from_fn(ELECTRODES, pairs.len(), |i, j| {
        1.5 * (f64::from(i == 2 * pairs[j].0) - f64::from(i == 2 * pairs[j].1))
    });
    let differences =
        Block::from_fn(ELECTRODES, ELECTRODES - 1, |i, j| f64::from(i == j) - f64::from(i == j + 1));
    let pattern = Measurement { voltages: Block::zeros(0, 0), currents, differences };
    let label = |[x, y, _]: Position| {
        u8::from((x + 0.04).hypot(y - 0.035) < 0.028)
            + 2 * u8::from((x - 0.045).abs() < 0.02 && (y + 0.03).abs() < 0.028)
    };
    let space = Space::new(mesh, 0)?;
    let contacts: Vec<f64> = (0..ELECTRODES).map(|k| -7.5 + (k as f64).sin()).collect();
    let model = Model::new(&space, &pattern, Some(&contacts))?;
    let measure = |levels: [f64; 3], seed: u64| -> Result<Measurement> {
        let voltages = model.voltages(&space.interpolate(|x| levels[usize::from(label(x))].ln()))?;
        let noisy = Noise::uniform(5e-4, voltages.len())?.sample(seed) + voltages;
        Ok(Measurement {
            voltages: Block::from_column_slice(ELECTRODES - 1, pairs.len(), noisy.as_slice()),
            ..pattern.clone()
        })
    };
    Ok((
        measure([0.8; 3], 1)?,
        measure([0.8, 0.01, 10.0], 2)?,
        Image((0..PIXELS * PIXELS).map(|pixel| label(centre(pixel))).collect()),
    ))
}

fn run() -> Result {
    let (example, options) = Example::with_options::<Options>("impedance_tomography");
    let (water, targets, mut truth) = match &options.data {
        Some(folder) => {
            let water = Measurement::read(&folder.join("ref.mat"), "ref")?;
            let read = |(name, path): (String, PathBuf)| -> Result<_> {
                Ok((name, water.beside(Measurement::read(&path, "")?, &path)?))
            };
            let targets = tank::targets(folder)?.into_iter().map(read).collect::<Result<Vec<_>>>()?;
            (water, targets, None)
        }
        None => {
            let (water, target, truth) =
                simulate(&tank::mesh(example.size(6, 3), example.size(0.003, 0.006))?)?;
            (water, vec![("1".to_owned(), target)], Some(truth))
        }
    };
    let clock = Instant::now();
    let mesh = tank::mesh(example.size(3, 2), example.size(0.006, 0.01))?;
    let (fitted, misfit) = calibrate(&mesh, &water)?;
    let space = Space::new(&mesh, 1)?;
    say!(
        "water: conductivity {:.3}, fitted to {:.1}% in {:.1} s",
        fitted[0].exp(),
        100.0 * misfit,
        clock.elapsed().as_secs_f64()
    );

    let model = Model::new(&space, &water, Some(&fitted.as_slice()[1..]))?;
    let prior = Elliptic::matern(PRIOR_VARIANCE, CORRELATION_LENGTH)
        .mean(Vector::from_element(space.size(), fitted[0]))
        .build(&space)?;
    // What the model gets wrong in water it is taken to get wrong with objects in it too.
    let error =
        as_block(Vector::from_column_slice(water.voltages.as_slice()) - model.voltages(prior.mean())?);
    let mut newton = NewtonCg::default();
    newton.tolerances.relative = 1e-3;
    newton.gauss_newton_iterations = usize::MAX; // never switch to the full Hessian

    let mut spectrum = Spectrum::new(300);
    spectrum.hessian = Hessian::GaussNewton;

    let mut rows = Vec::new();
    let mut all = Vec::new();
    let mut panels = Vec::new();
    for (name, target) in targets {
        let clock = Instant::now();
        let corrected = target
            .voltages
            .map_with_location(|i, j, voltage| voltage - error[i + j * target.voltages.nrows()]);
        let minimum = newton
            .minimize(&model.problem(corrected.as_slice(), &sigmas(&water), prior.clone())?, prior.mean())?;
        let posterior = Laplace::new(&minimum.point, prior.clone(), &spectrum)?;
        let change = posterior.mean() - prior.mean();
        let deviation = Prior::variance(&posterior)?.map(f64::sqrt);
        let image = Image::segment(&space, &change, &deviation);
        let seconds = clock.elapsed().as_secs_f64();
        let last = minimum.report.last();
        example
            .write(&format!("segmentation{name}.npy"), |out| write_npy_bytes(out, &[PIXELS; 2], &image.0))?;

        let file = options
            .data
            .as_ref()
            .map(|folder| folder.join(format!("true{name}.mat")))
            .filter(|path| path.exists());
        let truth = file.as_deref().map(Image::read).transpose()?.or(truth.take());
        let overlaps = truth.as_ref().map_or(Vec::new(), |truth| image.overlaps(truth));
        let listed: String = overlaps.iter().map(|(kind, dice)| format!(", Dice {dice:.3} {kind}")).collect();
        say!(
            "target {name}: {} Newton and {} CG iterations in {seconds:.1} s{listed}",
            last.iterations,
            last.cg_iterations
        );
        all.extend(overlaps.iter().map(|overlap| overlap.1));
        let missing = corrected.iter().filter(|voltage| voltage.is_nan()).count();
        rows.push(json!({ "target": name, "seconds": seconds, "missing": missing, "misfit": minimum.point.misfit(), "dice": overlaps.into_iter().collect::<serde_json::Value>() }));

        let labels = |x, y| {
            image.sign(x, y).map(|own| {
                truth
                    .as_ref()
                    .and_then(|truth| truth.sign(x, y))
                    .map_or(own, |other| (2.0 * own + other) / 3.0)
            })
        };
        let title = format!("{name}: objects{}", if truth.is_some() { ", over the truth" } else { "" });
        panels.extend([
            field(&format!("{name}: change of ln conductivity"), &space, change.as_slice(), &[])
                .range(-change.amax(), change.amax())
                .draw(),
            field(&format!("{name}: posterior deviation"), &space, deviation.as_slice(), &[]).draw(),
            Map::new(&title, [-RADIUS, RADIUS], [-RADIUS, RADIUS], labels).range(-1.0, 1.0).draw(),
        ]);
    }
    let mean = (!all.is_empty()).then(|| all.iter().sum::<f64>() / all.len() as f64);
    let contacts: Vec<f64> = fitted.iter().skip(1).map(|contact| contact.exp()).collect();
    let summary = json!({ "conductivity": fitted[0].exp(), "water_misfit": misfit, "mean_dice": mean, "contact_impedances": contacts, "targets": rows });
    example.finish(summary, &panels)
}

fn main() -> ExitCode {
    exit_code(run())
}
