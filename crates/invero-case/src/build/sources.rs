//! The point sources of a model.

use invero_mesh::{Mesh, Position};

use super::experiments::Experiments;
use super::places::{onto_mesh, outside};
use super::vocabulary::{Arguments, Scope, Vocabulary};
use crate::error::{Blame, Error, Result, finite, refuse};
use crate::schema::{Keys, SourceKeys, Typed, Well};

/// A step ends this fraction of the time before a change, so that its last stage is sure to see the old value.
pub const BEFORE_CHANGE: f64 = 1e-12;

/// One of the system's wells in one experiment.
pub struct PointSource {
    pub entry: usize,
    pub experiment: usize,
    pub positions: Vec<Position>,
    /// How the rate changes in time, if it does.
    pub schedule: Option<Schedule>,
}

/// A factor on the rate: each entry is a time, and the factor from then on. Before the first it is zero.
#[derive(Clone)]
pub struct Schedule(Vec<[f64; 2]>);

impl Schedule {
    pub fn changes(&self) -> impl Iterator<Item = f64> + '_ {
        self.0.iter().map(|entry| entry[0])
    }

    /// Each change with its jump of the factor.
    pub fn jumps(&self) -> impl Iterator<Item = [f64; 2]> + '_ {
        let before = [0.0].into_iter().chain(self.0.iter().map(|entry| entry[1]));
        self.0.iter().zip(before).map(|(&[time, factor], before)| [time, factor - before])
    }

    pub fn factor(&self, time: f64) -> f64 {
        let begun = self.0.partition_point(|entry| entry[0] * (1.0 - 0.5 * BEFORE_CHANGE) <= time);
        begun.checked_sub(1).map_or(0.0, |last| self.0[last][1])
    }
}

/// The coordinates of an entry's `at` in each experiment, or nothing if it has none.
fn coordinates(keys: &Keys, entry: usize, experiments: &Experiments) -> Result<Vec<Position>> {
    let Some(at) = &keys.system.wells[entry].keys.at else { return Ok(Vec::new()) };
    let mut positions = vec![[0.0; 3]; experiments.count()];
    for (axis, formula) in at.iter().enumerate().take(3) {
        let key = format!("{}.at[{axis}]", keys.system.wells[entry].key);
        for (position, number) in positions.iter_mut().zip(experiments.numbers(keys, formula).at(&key)?) {
            position[axis] = finite(&key, number)?;
        }
    }
    Ok(positions)
}

/// The positions that are known before there is a mesh, each with its experiment.
pub fn stated(keys: &Keys, experiments: &Experiments) -> Result<Vec<(usize, Position)>> {
    let entries = (0..keys.system.wells.len()).map(|entry| coordinates(keys, entry, experiments));
    Ok(entries.collect::<Result<Vec<_>>>()?.into_iter().flat_map(|own| own.into_iter().enumerate()).collect())
}

/// `mesh` is the one before any refinement.
pub fn read(
    keys: &Keys,
    mesh: &Mesh,
    vocabulary: &Vocabulary,
    warnings: &mut Vec<String>,
) -> Result<Vec<PointSource>> {
    let mut sources = Vec::new();
    for (k, Well { key, keys: own, .. }) in keys.system.wells.iter().enumerate() {
        let is_switched = own.start.is_some() || own.stop.is_some() || own.schedule.is_some();
        if is_switched && keys.time.is_none() {
            refuse!(key => "`start`, `stop` and `schedule` need a [time] table");
        } else if own.rate.is_none() && own.schedule.is_none() {
            refuse!(key => "give its `rate`, or a `schedule`");
        }
        let experiments = &vocabulary.experiments;
        let coordinates = coordinates(keys, k, experiments)?;
        for experiment in 0..experiments.count() {
            let mut read = || {
                let schedule = schedule(key, own, vocabulary, experiment)?;
                let positions = positions(key, own, coordinates.get(experiment).copied(), mesh, warnings)?;
                Result::<_>::Ok(PointSource { entry: k, experiment, positions, schedule })
            };
            sources.push(match experiments.are_named() {
                true => read().within(format_args!(
                    "{}, line {}",
                    experiments.path.display(),
                    experiments.lines[experiment]
                ))?,
                false => read()?,
            });
        }
    }
    Ok(sources)
}

fn positions(
    key: &str,
    keys: &SourceKeys,
    stated: Option<Position>,
    mesh: &Mesh,
    warnings: &mut Vec<String>,
) -> Result<Vec<Position>> {
    let dimension = mesh.dimension();
    let (key, mut positions) = match (&keys.at, &keys.point) {
        (Some(at), None) if at.len() == dimension => (format!("{key}.at"), Vec::from_iter(stated)),
        (Some(at), None) => {
            refuse!(format_args!("{key}.at") => "`at` has {} coordinates, but the mesh has {dimension} axes", at.len())
        }
        (None, Some(name)) => {
            let key = format!("{key}.point");
            let positions = mesh.points(name).at(&key)?.to_vec();
            (key, positions)
        }
        _ => {
            refuse!(key => "give either `at`, a position, or `point`, the name of a physical point of the mesh")
        }
    };
    if let Some(distance) =
        positions.iter_mut().filter_map(|position| onto_mesh(mesh, position)).reduce(f64::max)
    {
        warnings.push(format!(
            "{key}: the source lies just outside the mesh, and was moved onto its boundary by {distance:.2e}"
        ));
    }
    // On a line that spans many decades, the tolerance of `locate` is wider than the cells at its start.
    let is_before_line =
        |position: &Position| dimension == 1 && position[0] < mesh.bounds()[0][0] - 1e-9 * position[0].abs();
    match positions.iter().find(|position| mesh.locate(**position).is_none() || is_before_line(position)) {
        Some(position) => {
            let name = keys.point.as_ref().map_or(String::new(), |name| format!("{name:?} "));
            refuse!(key => "the source {name}{}", outside(mesh, &position[..dimension]))
        }
        None => Ok(positions),
    }
}

fn schedule(
    key: &str,
    keys: &SourceKeys,
    vocabulary: &Vocabulary,
    experiment: usize,
) -> Result<Option<Schedule>> {
    let time = |name: &str, formula: &Option<Typed>| -> Result<Option<f64>> {
        let Some(formula) = formula else { return Ok(None) };
        let key = format!("{key}.{name}");
        match finite(
            &key,
            vocabulary
                .function(formula, Scope::Number)
                .at(&key)?
                .with(Arguments { experiment, ..Arguments::default() }),
        )? {
            time @ 0.0.. => Ok(Some(time)),
            time => Err(Error::out_of_range(key, time, "at least 0, where time starts")),
        }
    };
    let entries = match (time("start", &keys.start)?, time("stop", &keys.stop)?, &keys.schedule) {
        (None, None, None) => return Ok(None),
        (start, Some(stop), None) if stop <= start.unwrap_or(0.0) => {
            return Err(Error::out_of_range(format_args!("{key}.stop"), stop, "after the start"));
        }
        (start, stop, None) => {
            [[start.unwrap_or(0.0), 1.0]].into_iter().chain(stop.map(|stop| [stop, 0.0])).collect()
        }
        (None, None, Some(entries)) => entries.clone(),
        _ => refuse!(key => "give either `start` and `stop`, or a `schedule`"),
    };
    let is_sound = entries.first().is_some_and(|first| first[0] >= 0.0)
        && entries.is_sorted_by(|earlier, later| earlier[0] < later[0])
        && entries.as_flattened().iter().all(|number| number.is_finite());
    if !is_sound {
        refuse!(format_args!("{key}.schedule") => "a schedule lists pairs [time, rate], whose times rise from 0 or later");
    }
    Ok(Some(Schedule(entries)))
}
