//! Whether the time steps, the graded or generated cells and the far boundary are good enough for the readings.
//!
//! The model is solved again at the estimate with each of them improved. If the readings then change by `d`, in units
//! of the noise, no estimate can move by more than `‖d‖` of its standard errors. What the case leaves to the run is
//! refined until that is small; what the case fixes draws a warning.

use invero_adjoint::{Evaluation, Forward};
use invero_optim::Linearization;
use invero_solvers::Vector;

use crate::build::{Job, Model, Resolution, Setup, Steps, reference_timeline};
use crate::error::Result;
use crate::schema::{GenerateKeys, ObservationKind};

/// The run refines what changes the readings by more than this.
const TOLERATED: f64 = 0.1;

/// A warning is for what changes them by more than this.
const NOTICEABLE: f64 = 0.5;

/// A change below this fraction of the readings never counts, however exact they are.
const NEGLIGIBLE: f64 = 3e-5;

const MOST: Resolution = Resolution { steps: 4, cells: 3, far: 4 };

/// A generated mesh is refined less often, since each time makes four times the cells.
const MOST_GENERATED: Resolution = Resolution { steps: 4, cells: 2, far: 1 };

/// The most lines of the table that a warning lists.
const LISTED: usize = 5;

#[derive(Default)]
pub struct Verdict {
    /// The resolution to estimate again with, if this one will not do.
    pub finer: Option<Resolution>,
    pub warnings: Vec<String>,
}

/// Whether the case has anything to check.
pub fn is_needed(job: &Job<'_>, setup: &Setup) -> bool {
    job.keys.mesh.graded.is_some() || generated(job).is_some() || !suspects(job, setup).is_empty()
}

/// The keys of a generated mesh whose accuracy can be checked.
fn generated<'a>(job: &Job<'a>) -> Option<&'a GenerateKeys> {
    job.keys.mesh.generate.as_ref().filter(|_| job.keys.observations.kind == ObservationKind::Points)
}

/// The readings whose time steps are checked: all, unless the case has both a field and steps of its own. A solve
/// of such a case is dear, and is spent only on readings that follow a change closely.
fn suspects(job: &Job<'_>, setup: &Setup) -> Vec<usize> {
    let stepped = job.keys.time.as_ref().filter(|_| !job.keys.is_laplace());
    let Some((keys, timeline)) = stepped.zip(setup.timeline()) else { return Vec::new() };
    let sites = &setup.model.observed.sites;
    let is_early =
        |time: f64| time > 0.0 && !keys.periodic && timeline.steps_since_change(time) < Steps::FEW - 1e-6;
    (0..sites.len())
        .filter(|&k| keys.is_automatic() || !job.keys.has_field() || is_early(sites[k].time))
        .collect()
}

/// How far each of some readings moves, in units of the noise.
struct Change {
    sizes: Vec<(usize, f64)>,
    /// Their norm; for a field, which many readings need not move together, the largest. On a generated mesh, where
    /// refining is dear, half the largest or twice their root mean square.
    size: f64,
}

impl Change {
    fn new(
        job: &Job<'_>,
        setup: &Setup,
        point: &Evaluation,
        other: &Vector,
        among: &[usize],
    ) -> Result<Self> {
        let own = point.solution().readings();
        let noise = point.problem().noise();
        // With no stated noise, the residuals are its best measure.
        let is_scaled = setup.geometry.has_scaled_residuals(job.keys);
        let unit = if is_scaled { 1.0 } else { point.noise_norm()? / (own.len() as f64).sqrt() };
        let gaps = noise.residuals(other, own).unwrap_or_else(|_| own.map(|_| f64::INFINITY));
        let counts = (other - own).norm() > NEGLIGIBLE * own.norm();
        let sizes: Vec<_> = among.iter().filter(|_| counts).map(|&k| (k, gaps[k].abs() / unit)).collect();
        let norm = sizes.iter().map(|own| own.1 * own.1).sum::<f64>().sqrt();
        let largest = sizes.iter().map(|own| own.1).fold(0.0, f64::max);
        let size = match job.keys.mesh.generate {
            _ if !job.keys.has_field() => norm,
            Some(_) => (0.5 * largest).max(2.0 * norm / (among.len() as f64).sqrt()),
            None => largest,
        };
        Ok(Self { sizes, size })
    }

    /// The readings that move most, in words.
    fn describe(mut self, setup: &Setup) -> String {
        self.sizes.sort_by(|a, b| b.1.total_cmp(&a.1));
        let largest = self.sizes[0].1;
        self.sizes.retain(|own| own.1 >= (0.5 * largest).min(NOTICEABLE));
        let sites = &setup.model.observed.sites;
        let mut lines: Vec<usize> =
            self.sizes.iter().take(LISTED).filter_map(|own| sites[own.0].line).collect();
        lines.sort_unstable();
        lines.dedup();
        if lines == [0] {
            // A simulation with no table has readings of its own.
            return format!("the states by up to {largest:.2} sigma");
        }
        let lines: Vec<String> = lines.iter().map(usize::to_string).collect();
        let more = if self.sizes.len() > LISTED {
            format!(" and {} more", self.sizes.len() - LISTED)
        } else {
            String::new()
        };
        let noun = if self.sizes.len() == 1 { "reading on line" } else { "readings on lines" };
        format!("the fit of the {noun} {}{more} by up to {largest:.2} sigma", lines.join(", "))
    }
}

pub fn verify(job: &Job<'_>, setup: &Setup, point: &Evaluation) -> Result<Verdict> {
    let own = setup.geometry.resolution;
    let mut finer = own;
    let mut warnings = Vec::new();
    let all: Vec<usize> = (0..setup.problem().data().len()).collect();
    let readings_at = |resolution: Resolution| -> Result<Vector> {
        let other = Setup::new(job, resolution)?;
        Ok(other
            .problem()
            .forward()
            .solve(&other.transfer(setup, point.parameter()), None)?
            .readings()
            .clone())
    };

    let suspects = suspects(job, setup);
    if let Some((keys, steps)) =
        job.keys.time.as_ref().zip(setup.geometry.steps.as_ref()).filter(|_| !suspects.is_empty())
    {
        let better = if keys.is_automatic() {
            steps.timeline.refined()?
        } else {
            reference_timeline(steps, keys.periodic)?
        };
        let observed = &setup.model.observed;
        let forward = setup.model.equations.observing(
            job,
            &setup.geometry,
            &observed.probes,
            Some(&better),
            &observed.wanted,
        )?;
        let change =
            Change::new(job, setup, point, forward.solve(point.parameter(), None)?.readings(), &suspects)?;
        if keys.is_automatic() && change.size > TOLERATED && own.steps < MOST.steps {
            finer.steps += 1;
        } else if change.size > NOTICEABLE {
            let cure = if keys.is_automatic() {
                "give time.largest_step"
            } else {
                "shorten them, or leave `step` and `times` out of [time] to have them chosen"
            };
            warnings.push(format!(
                "the time steps cannot resolve the readings: finer ones change {}; {cure}",
                change.describe(setup)
            ));
        }
    }

    if let Some(keys) = &job.keys.mesh.graded {
        let change =
            Change::new(job, setup, point, &readings_at(Resolution { far: own.far + 1, ..own })?, &all)?;
        if keys.far.is_none() && change.size > TOLERATED && own.far < MOST.far {
            finer.far += 1;
        } else if change.size > NOTICEABLE {
            let cure = if keys.far.is_some() {
                "raise mesh.graded.far or leave it out, unless that boundary is real"
            } else {
                "the model may have no solution on an endless line"
            };
            warnings.push(format!(
                "the far boundary is not far enough: moving it out changes {}; {cure}",
                change.describe(setup)
            ));
        }
        let change =
            Change::new(job, setup, point, &readings_at(Resolution { cells: own.cells + 1, ..own })?, &all)?;
        if keys.growth.is_none() && change.size > TOLERATED && own.cells < MOST.cells {
            finer.cells += 1;
        } else if change.size > NOTICEABLE {
            warnings.push(format!(
                "the cells cannot resolve the readings: finer ones change {}; lower mesh.graded.growth",
                change.describe(setup)
            ));
        }
    }
    if let Some(keys) = generated(job) {
        warnings.extend(verify_generated(job, keys, setup, point, &mut finer)?);
    }
    Ok(Verdict { finer: (finer != own).then_some(finer), warnings })
}

/// Checks a generated mesh against elements of the next degree, and against a boundary that is farther out. What
/// the readings can notice is refined, or else warned of.
fn verify_generated(
    job: &Job<'_>,
    keys: &GenerateKeys,
    setup: &Setup,
    point: &Evaluation,
    finer: &mut Resolution,
) -> Result<Vec<String>> {
    let own = setup.geometry.resolution;
    let all: Vec<usize> = (0..setup.problem().data().len()).collect();
    let readings = |forward: &dyn Forward, parameter: &Vector| {
        forward.solve(parameter, None).map(|own| own.readings().clone())
    };
    let mut warnings = Vec::new();

    if job.keys.system.states.iter().all(|state| state.degree < 3) {
        let better = Model::new(job, &setup.geometry, 1)?.forward;
        let change = Change::new(job, setup, point, &readings(&*better, point.parameter())?, &all)?;
        if change.size > NOTICEABLE
            && job.keys.mesh.refine_state.is_none()
            && own.cells < MOST_GENERATED.cells
        {
            finer.cells += 1;
        } else if change.size > NOTICEABLE {
            warnings.push(format!(
                "the cells cannot resolve the readings: elements of a higher degree change {}; raise mesh.refine_state",
                change.describe(setup)
            ));
        }
    }

    // Below electrodes, every wavenumber's field has died away long before the usual boundary.
    if job.keys.mesh.is_unbounded() && (keys.far.is_some() || !job.keys.is_survey()) {
        // The other mesh has other nodes, so both are solved with the field at its prior mean.
        let other = Setup::new(job, Resolution { far: own.far + 1, ..own })?;
        let [near, far] = [setup, &other].map(|own| {
            let shift = Vector::from_column_slice(setup.entries(point.parameter()))
                - Vector::from_column_slice(own.entries(own.start()));
            readings(own.problem().forward(), &(own.start() + own.constant_directions() * shift))
        });
        let (near, far) = (near?, far?);
        let moved = if near.len() == far.len() {
            point.solution().readings() + far - near
        } else {
            point.solution().readings().clone()
        };
        let change = Change::new(job, setup, point, &moved, &all)?;
        if change.size > NOTICEABLE && keys.far.is_none() && own.far < MOST_GENERATED.far {
            finer.far += 1;
        } else if change.size > NOTICEABLE {
            warnings.push(format!(
                "the far boundary is not far enough: moving it out changes {}; raise mesh.generate.far, or give an outline",
                change.describe(setup)
            ));
        }
    }
    Ok(warnings)
}
