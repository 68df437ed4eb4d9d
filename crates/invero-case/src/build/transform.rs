//! `time.scheme = "laplace"`: readings in time from a few solves in the Laplace domain, by reciprocity.

use std::collections::HashMap;

use invero_adjoint::{Reciprocal, Shifts, Transfer};
use invero_fem::{Points, Space};
use invero_mesh::Position;
use invero_solvers::Residual;

use super::geometry::Geometry;
use super::rows::{Readings, Row};
use super::vocabulary::{Arguments, Scope, Symbol};
use crate::error::{Blame, Result, finite, refuse};
use crate::schema::{Keyed, Keys};

/// A change of a source that is less than this fraction of the time before a reading has had no effect on it yet.
const JUST_NOW: f64 = 1e-9;

/// Refuses a case whose readings are not sums of responses to its point sources.
pub fn check_keys(keys: &Keys, readings: &Readings) -> Result<()> {
    let needs = "time.scheme = \"laplace\" needs";
    if keys.model.is_system() {
        refuse!("time.scheme" => "{needs} one scalar state; leave `scheme` out to take time steps");
    } else if readings.quantities.iter().any(|own| own.formula.is_some() && own.name != "u") {
        refuse!("observations.formula" => "{needs} readings of u itself");
    } else if keys.model.initial.is_some() {
        refuse!("model.initial" => "{needs} u = 0 at the start");
    } else if keys.model.sources.is_empty() {
        refuse!("model" => "{needs} point `sources`");
    }
    Ok(())
}

/// Gives each distinct thing a number.
#[derive(Default)]
struct Numbering<T> {
    numbers: HashMap<[u64; 3], usize>,
    things: Vec<T>,
}

impl<T> Numbering<T> {
    fn number(&mut self, key: [f64; 3], thing: T) -> usize {
        let number = *self.numbers.entry(key.map(f64::to_bits)).or_insert(self.things.len());
        self.things.extend((number == self.things.len()).then_some(thing));
        number
    }
}

/// The rate of each of the geometry's sources, before its schedule.
fn rates(keys: &Keys, geometry: &Geometry) -> Result<Vec<f64>> {
    let vocabulary = &geometry.vocabulary;
    let mut rates = Vec::new();
    for source in &geometry.sources {
        let Some(Keyed { key, formula }) = &keys.system.wells[source.entry].rate else {
            rates.push(1.0);
            continue;
        };
        let term = vocabulary.term(formula, Scope::Equation).at(key)?;
        if !term.inputs().all(|symbol| matches!(symbol, Symbol::Column(_))) {
            refuse!(key => "time.scheme = \"laplace\" needs a rate that is a known number; switch it by `start`, `stop` or a `schedule`");
        }
        let at = Arguments { experiment: source.experiment, ..Arguments::default() };
        rates.push(finite(key, vocabulary.compile(term).with(at))?);
    }
    Ok(rates)
}

/// The map to `rows`, for the equation on `space` without its point sources.
pub fn forward(
    keys: &Keys,
    geometry: &Geometry,
    residual: impl Residual + 'static,
    space: &Space,
    rows: &[&Row],
) -> Result<Reciprocal> {
    let rates = rates(keys, geometry)?;
    let mut points = Numbering::<Position>::default();
    let mut lags = Numbering::<f64>::default();
    let mut readings = Vec::new();
    for row in rows {
        let mut transfer = Transfer::new();
        for (source, rate) in
            geometry.sources.iter().zip(&rates).filter(|own| own.0.experiment == row.experiment)
        {
            let jumps = source.schedule.as_ref().map_or(vec![[0.0, 1.0]], |own| own.jumps().collect());
            for [time, jump] in jumps.into_iter().filter(|own| row.time - own[0] > JUST_NOW * row.time) {
                let sum = lags.number([row.time - time; 3], row.time - time);
                for &position in &source.positions {
                    transfer = transfer.with_source(points.number(position, position), rate * jump, sum);
                }
            }
        }
        for &(position, weight) in &row.terms {
            transfer = transfer.with_sensor(points.number(position, position), weight);
        }
        readings.push(transfer);
    }
    if lags.things.is_empty() {
        refuse!("observations.file" => "no reading is later than the start of a source");
    }
    let points = Points::at(space.mesh(), &points.things)?.values(space)?;
    Reciprocal::new(residual, points, Shifts::step_responses(&lags.things)?, &readings).at("time.scheme")
}
