//! The `[placement]` table: where to measure next.

use std::path::Path;

use invero_adjoint::{Noise, Problem};
use invero_bayes::{Criterion, Design, Laplace, Placement, Prior, Spectrum};
use invero_fem::Points;
use invero_mesh::{Mesh, Position};
use invero_optim::Objective;
use invero_solvers::Vector;

use super::bayesian::Bayesian;
use super::prediction::Quantities;
use crate::build::{Job, LABELS, Probe, Quantity, Rows, Setup, Wanted, locate, onto_mesh};
use crate::error::{Blame, Error, Result, count, positive, refuse};
use crate::schema::{CriterionKind, NoiseKind, ObservationKind, PlacementKeys, PlacementMethod};

const MOST_CANDIDATES: usize = 100_000;

/// The rank, unless one is given.
const RANK: usize = 200;

pub struct Candidates<'a> {
    keys: &'a PlacementKeys,
    positions: Vec<Position>,
    names: Vec<String>,
    /// When each is read.
    times: Vec<f64>,
    /// What each reads. A quantity has the sigma of a new reading, unless that is to be the one that is estimated.
    quantities: Vec<Quantity>,
}

pub struct Placed {
    pub design: Design,
    /// What no design can beat, if the method gives that.
    pub bound: Option<f64>,
    pub positions: Vec<Position>,
    /// Empty if the candidates have none.
    pub names: Vec<String>,
    pub candidates: usize,
    pub criterion: CriterionKind,
}

/// The centres of the tiles of the mesh's box that lie in the mesh.
fn grid(mesh: &Mesh, counts: &[usize]) -> Result<Vec<Position>> {
    let total = counts.iter().fold(1, |total: usize, &count| total.saturating_mul(count));
    if counts.len() != mesh.dimension() || !(1..=MOST_CANDIDATES).contains(&total) {
        refuse!("it needs {} counts, whose product is from 1 to {MOST_CANDIDATES}", mesh.dimension());
    }
    Ok(mesh.tile_centres(counts).into_iter().filter(|&position| mesh.locate(position).is_some()).collect())
}

fn read(job: &Job<'_>, file: &Path, mesh: &Mesh) -> Result<(Vec<Position>, Vec<String>)> {
    let rows = Rows::read(job, file, mesh.dimension(), &[])?;
    let mut places = rows.places()?;
    // The chosen ones are listed where they have been moved to.
    places.iter_mut().for_each(|place| _ = onto_mesh(mesh, &mut place.1));
    locate(mesh, &rows.path, &places, "candidate")?;
    let names = LABELS.iter().find_map(|name| rows.table.texts(name)).unwrap_or_default();
    Ok((places.into_iter().map(|place| place.1).collect(), names.into_iter().map(str::to_owned).collect()))
}

/// What a new sensor reads: as the case says, or else all that the sensors so far read.
fn quantities(job: &Job<'_>, keys: &PlacementKeys, setup: &Setup) -> Result<Vec<Quantity>> {
    let mut quantities = match &keys.quantities {
        Some(names) if names.is_empty() => refuse!("placement.quantities" => "name one or more"),
        Some(names) => {
            let named = names.iter().map(|name| Quantity::named(job.keys, name).map_err(Error::invalid));
            named.collect::<Result<_>>().at("placement.quantities")?
        }
        None => setup.geometry.table.quantities.clone(),
    };
    let observations = &job.keys.observations;
    let is_alike = observations.kind == ObservationKind::Points && observations.noise == NoiseKind::Additive;
    for quantity in &mut quantities {
        let sigma = keys.sigma.or(quantity.sigma.or(observations.sigma).filter(|_| is_alike));
        if sigma.is_none() && !(is_alike && setup.geometry.is_sigma_estimated()) {
            refuse!("placement.sigma" => "give `sigma`, the standard deviation of the error of a new reading");
        }
        quantity.sigma = sigma.map(|sigma| positive("placement.sigma", sigma)).transpose()?;
    }
    Ok(quantities)
}

impl<'a> Candidates<'a> {
    pub fn new(job: &Job<'_>, keys: &'a PlacementKeys, setup: &Setup) -> Result<Self> {
        let mesh = setup.geometry.mesh();
        let (positions, names) = match (&keys.candidates, &keys.grid) {
            (Some(file), None) => read(job, file, setup.geometry.coarsest()).at("placement.candidates")?,
            (None, Some(_)) if job.keys.mesh.is_unbounded() => {
                refuse!("placement.grid" => "a graded mesh with a far boundary reaches too far for a grid; give `candidates`")
            }
            (None, Some(counts)) => (grid(mesh, counts).at("placement.grid")?, Vec::new()),
            _ => refuse!("give either `candidates`, a table of positions, or `grid`"),
        };
        if !(1..=positions.len()).contains(&keys.count) {
            let allowed = format_args!("from 1 to the {} candidates in the mesh", positions.len());
            return Err(Error::out_of_range("placement.count", keys.count as f64, allowed));
        }
        count("placement.rank", keys.rank.unwrap_or(RANK), 1, usize::MAX)?;
        if keys.criterion == CriterionKind::Goal && job.keys.prediction.is_none() {
            refuse!("placement.criterion" => "the criterion \"goal\" needs the quantities of a [prediction] table");
        }

        let quantities = quantities(job, keys, setup)?;
        let sites = &setup.model.observed.sites;
        let mut times = keys.times.clone().unwrap_or_else(|| sites.iter().map(|site| site.time).collect());
        times.sort_by(f64::total_cmp);
        times.dedup();
        match setup.timeline() {
            None if keys.times.is_some() => {
                refuse!("placement.times" => "there are `times`, but the case has no [time]")
            }
            Some(timeline) if times.is_empty() || !times.iter().all(|&time| timeline.contains(time)) => {
                refuse!("placement.times" => "it needs at least one time, and all from 0 to time.end")
            }
            _ => Ok(Self { keys, positions, names, times, quantities }),
        }
    }

    pub fn place(
        &self,
        job: &Job<'_>,
        setup: &Setup,
        found: &Bayesian,
        laplace: &Laplace,
        goal: Option<&Quantities>,
        warnings: &mut Vec<String>,
    ) -> Result<Placed> {
        let keys = self.keys;

        // The problem that reads every candidate, time after time, in every experiment.
        let points = Points::at(setup.geometry.mesh(), &self.positions)?;
        let probe =
            |own: &Quantity| Probe { formula: own.formula.clone(), points: points.clone(), mixing: None };
        let probes: Vec<Probe> = self.quantities.iter().map(probe).collect();
        let mut readings = Vec::new();
        for experiment in 0..setup.geometry.vocabulary.experiments.count() {
            for &time in &self.times {
                readings.extend((0..probes.len() * self.positions.len()).map(|output| Wanted {
                    output,
                    experiment,
                    time,
                }));
            }
        }
        let forward =
            setup.model.equations.observing(job, &setup.geometry, &probes, setup.timeline(), &readings)?;
        let sigma = |own: &Wanted| {
            self.quantities[own.output / self.positions.len()].sigma.or(found.sigma).unwrap_or(1.0)
        };
        let noise = Noise::independent(Vector::from_iterator(readings.len(), readings.iter().map(sigma)))?;
        let problem = Problem::new(forward, Vector::zeros(readings.len()), noise, laplace.prior().clone())?;

        let criterion = match (keys.criterion, goal) {
            (CriterionKind::Goal, Some(goal)) => Criterion::Goal(&*goal.forward),
            (CriterionKind::D, _) => Criterion::D,
            _ => Criterion::A,
        };
        let gaussian: &dyn Prior = if keys.from_scratch { &**laplace.prior() } else { laplace };
        let sensors: Vec<usize> = (0..readings.len()).map(|k| k % self.positions.len()).collect();
        let spectrum = Spectrum::new(keys.rank.unwrap_or(RANK));
        let placement = Placement::new(
            &[problem.evaluate(laplace.mean(), None)?],
            &sensors,
            gaussian,
            criterion,
            &spectrum,
        )?;
        if placement.truncation() > 1.0 && keys.rank.unwrap_or(RANK) < laplace.mean().len() {
            let smallest = placement.truncation();
            warnings.push(format!("the sensors were placed with too low a rank: the smallest eigenvalue kept is {smallest:.3}; raise placement.rank"));
        }
        let (design, bound) = match keys.method {
            PlacementMethod::Greedy => (placement.greedy(keys.count)?, None),
            PlacementMethod::Relaxed => {
                placement.relaxed(keys.count).map(|relaxed| (relaxed.design, Some(relaxed.bound)))?
            }
        };
        Ok(Placed {
            positions: design.sensors.iter().map(|&sensor| self.positions[sensor]).collect(),
            names: design.sensors.iter().filter_map(|&sensor| self.names.get(sensor).cloned()).collect(),
            candidates: self.positions.len(),
            criterion: keys.criterion,
            design,
            bound,
        })
    }
}
