//! The `[placement]` table: where to measure next.

use invero::bayes::{Criterion, Design, Placement};
use invero::io::plot::{Chart, Report, View};
use invero::io::{Table, write_labelled_table};
use invero::prelude::*;
use invero::solvers;
use serde_json::{Value, json};

use super::chapter::{Chapter, Known};
use super::prediction::Quantities;
use crate::case::{Case, CriterionKind, NoiseKind, ObservationKind, PlacementKeys, PlacementMethod};
use crate::failure::{Context, Result, refuse};
use crate::output::{Writer, rounded};
use crate::setup::Setup;
use crate::setup::observations::LABELS;
use crate::setup::places::locate;

pub const FILE: &str = "placement.csv";

const MOST_CANDIDATES: usize = 100_000;

/// The rank, unless one is given.
const RANK: usize = 200;

pub struct Candidates {
    positions: Vec<Position>,
    names: Vec<String>,
    /// It reads every candidate, time after time.
    problem: Problem,
}

/// The centres of the tiles of the mesh's box that lie in the mesh.
fn grid(mesh: &Mesh, counts: &[usize]) -> Result<Vec<Position>> {
    let total = counts.iter().fold(1, |total: usize, &count| total.saturating_mul(count));
    if counts.len() != mesh.dimension() || !(1..=MOST_CANDIDATES).contains(&total) {
        refuse!("grid needs {} counts, whose product is from 1 to {MOST_CANDIDATES}", mesh.dimension());
    }
    let [low, high] = mesh.bounds();
    let centre = |mut k: usize| {
        let mut position = low;
        for (axis, &count) in counts.iter().enumerate() {
            position[axis] += (high[axis] - low[axis]) * ((k % count) as f64 + 0.5) / count as f64;
            k /= count;
        }
        position
    };
    Ok((0..total).map(centre).filter(|&position| mesh.locate(position).is_some()).collect())
}

fn read(path: &std::path::Path, mesh: &Mesh) -> Result<(Vec<Position>, Vec<String>)> {
    let axes = &["x", "y", "z"][..mesh.dimension()];
    let table = Table::read(path, axes)?;
    let mut places: Vec<_> = table.lines().into_iter().map(|line| (line, [0.0; 3])).collect();
    for (axis, name) in axes.iter().enumerate() {
        for ((line, position), cell) in places.iter_mut().zip(table.column(name)?) {
            let Some(x) = cell else { refuse!("{}: line {line} has no {name}", path.display()) };
            position[axis] = x;
        }
    }
    locate(mesh, &places, "candidate").within(path.display())?;
    let names = LABELS.iter().find_map(|name| table.texts(name)).unwrap_or_default();
    Ok((places.into_iter().map(|place| place.1).collect(), names.into_iter().map(str::to_owned).collect()))
}

impl Candidates {
    pub fn new(case: &Case, keys: &PlacementKeys, setup: &Setup) -> Result<Self> {
        let (mesh, observations) = (setup.pde.mesh(), &case.observations);
        let (positions, names) = match (&keys.candidates, &keys.grid) {
            (Some(file), None) => read(&case.folder.join(file), mesh)?,
            (None, Some(counts)) => (grid(mesh, counts)?, Vec::new()),
            _ => refuse!("give either `candidates`, a table of positions, or `grid`"),
        };
        if !(1..=positions.len()).contains(&keys.count) || keys.rank == Some(0) {
            refuse!(
                "count must be from 1 to the {} candidates in the mesh, and rank at least 1",
                positions.len()
            );
        }
        if keys.criterion == CriterionKind::Goal && case.prediction.is_none() {
            refuse!("the criterion \"goal\" needs the quantities of a [prediction] table");
        }
        let is_alike =
            observations.kind == ObservationKind::Points && observations.noise == NoiseKind::Additive;
        let Some(sigma) = keys.sigma.or(observations.sigma.filter(|_| is_alike)) else {
            refuse!("give `sigma`, the standard deviation of the error of a new reading")
        };
        solvers::Error::check_positive("sigma", sigma)?;
        let mut times =
            keys.times.clone().unwrap_or_else(|| setup.sites.iter().map(|site| site.time).collect());
        times.sort_by(f64::total_cmp);
        times.dedup();
        match &setup.timeline {
            None if keys.times.is_some() => refuse!("there are `times`, but the case has no [time]"),
            Some(timeline) if times.is_empty() || !times.iter().all(|&time| timeline.contains(time)) => {
                refuse!("`times` needs at least one time, and all from 0 to time.end")
            }
            _ => {}
        }
        let (observation, readings) = (
            Observation::at(&setup.pde, &Points::at(mesh, &positions)?, setup.fields.state)?,
            Reading::all(times, positions.len()),
        );
        let (forward, noise) =
            (setup.observing(case, observation, &readings)?, Noise::uniform(sigma, readings.len())?);
        let problem = Problem::new(forward, Vector::zeros(readings.len()), noise, setup.prior.clone())?;
        Ok(Self { positions, names, problem })
    }

    pub fn place(
        &self,
        keys: &PlacementKeys,
        known: &Known<'_>,
        goal: Option<&Quantities>,
        warnings: &mut Vec<String>,
    ) -> Result<Placed> {
        let criterion = match (keys.criterion, goal) {
            (CriterionKind::Goal, Some(goal)) => Criterion::Goal(&*goal.forward),
            (CriterionKind::D, _) => Criterion::D,
            _ => Criterion::A,
        };
        let gaussian: &dyn Prior = if keys.from_scratch { &*known.setup.prior } else { known.posterior };
        let sensors: Vec<usize> = (0..self.problem.data().len()).map(|k| k % self.positions.len()).collect();
        let (point, spectrum) =
            (self.problem.evaluate(known.point.parameter(), None)?, Spectrum::new(keys.rank.unwrap_or(RANK)));
        let placement = Placement::new(&[point], &sensors, gaussian, criterion, &spectrum)?;
        if placement.truncation() > 1.0 {
            let smallest = rounded(placement.truncation());
            warnings.push(format!("the sensors were placed with too low a rank: the smallest eigenvalue kept is {smallest}; raise placement.rank"));
        }
        let (design, bound) = match keys.method {
            PlacementMethod::Greedy => (placement.greedy(keys.count)?, None),
            PlacementMethod::Relaxed => {
                placement.relaxed(keys.count).map(|relaxed| (relaxed.design, Some(relaxed.bound)))?
            }
        };
        let dimension = known.setup.pde.mesh().dimension();
        Ok(Placed {
            positions: design.sensors.iter().map(|&sensor| self.positions[sensor]).collect(),
            names: design.sensors.iter().filter_map(|&sensor| self.names.get(sensor).cloned()).collect(),
            candidates: self.positions.len(),
            criterion: keys.criterion,
            dimension,
            design,
            bound,
        })
    }
}

pub struct Placed {
    design: Design,
    bound: Option<f64>,
    positions: Vec<Position>,
    /// Empty if the candidates have none.
    names: Vec<String>,
    candidates: usize,
    criterion: CriterionKind,
    dimension: usize,
}

impl Chapter for Placed {
    fn file(&self) -> Option<(&'static str, Writer<'_>)> {
        let write = |out: &mut dyn std::io::Write| {
            let axes: Vec<Vec<f64>> =
                (0..self.dimension).map(|axis| self.positions.iter().map(|x| x[axis]).collect()).collect();
            let places = ["x", "y", "z"].into_iter().zip(axes.iter().map(Vec::as_slice));
            let columns: Vec<_> = places.chain([("criterion", &self.design.values[1..])]).collect();
            let names: Vec<&str> = self.names.iter().map(String::as_str).collect();
            write_labelled_table(
                out,
                (!names.is_empty()).then_some(("name", names.as_slice())).as_slice(),
                &columns,
            )
        };
        Some((FILE, Box::new(write)))
    }

    fn summary(&self) -> Value {
        let positions: Vec<_> = self.positions.iter().map(|x| &x[..self.dimension]).collect();
        json!({ "candidates": self.candidates, "positions": positions, "criterion": self.design.values, "bound": self.bound })
    }

    fn show(&self, report: &mut Report, view: &View, deviation: &Vector) -> Result<()> {
        let what = match self.criterion {
            CriterionKind::A => "integral of the variance",
            CriterionKind::D => "minus the information gain",
            CriterionKind::Goal => "variance of the predictions",
        };
        let (count, values) = (self.positions.len(), &self.design.values);
        let mut text = format!(
            "The best {count} of {} candidates, the most useful first. They take the criterion, {what}, from {} to {}.",
            self.candidates,
            rounded(values[0]),
            rounded(values[count])
        );
        text.extend(
            self.bound.map(|bound| format!(" No {count} of them can take it below {}.", rounded(bound))),
        );
        report.section("Where to measure", &text);
        let chart = Chart::new("Gain from each sensor", "sensors", what)
            .line("", (0..).map(f64::from).zip(values.iter().copied()));
        report.pictures(
            view.field("New sensors, on the deviation", deviation.as_slice(), &self.positions, None)?
                .into_iter()
                .chain([chart.draw()]),
        );
        let row = |k: usize| {
            let place: Vec<String> =
                self.positions[k][..self.dimension].iter().map(|x| (*x as f32).to_string()).collect();
            [
                format!("{} {}", k + 1, self.names.get(k).map_or("", String::as_str)),
                place.join(", "),
                rounded(values[k + 1]),
            ]
        };
        report.table(&["Sensor", "at", "criterion"], (0..count).map(row));
        Ok(())
    }
}
