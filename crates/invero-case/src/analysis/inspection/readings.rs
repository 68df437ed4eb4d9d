//! What is doubtful in the table of readings.

use crate::build::{NO_VALUE, Setup};
use crate::schema::Keys;

/// Spellings of one unit.
const SPELLINGS: [&[&str]; 7] = [
    &["s", "sec", "secs", "second", "seconds"],
    &["min", "mins", "minute", "minutes"],
    &["h", "hr", "hrs", "hour", "hours"],
    &["d", "day", "days"],
    &["m", "metre", "metres", "meter", "meters"],
    &["cm"],
    &["ft", "foot", "feet"],
];

/// The words that a column of errors may have in its name.
const ERRORS: [&str; 14] = [
    "sigma",
    "std",
    "stdev",
    "stddev",
    "sd",
    "se",
    "deviation",
    "error",
    "err",
    "uncertainty",
    "variance",
    "var",
    "weight",
    "noise",
];

/// The most lines that a warning lists.
const LISTED: usize = 10;

/// Columns whose header has another unit than their label.
pub fn other_units(keys: &Keys, setup: &Setup) -> Vec<String> {
    let mut warnings = Vec::new();
    let table = &setup.geometry.table;
    let spelling =
        |unit: &str| SPELLINGS.iter().position(|words| words.contains(&unit.to_lowercase().as_str()));
    for (column, own) in &table.units {
        let label = keys.label(column).and_then(|own| own.unit.as_deref());
        if let Some(unit) =
            label.filter(|unit| spelling(unit).zip(spelling(own)).is_some_and(|(a, b)| a != b))
        {
            warnings.push(format!(
                "the column {column} of the readings is in {own}, but labels.{column} says {unit}. Nothing is converted: \
                 the table, the values and the labels must all use the same units"
            ));
        }
    }

    warnings
}

/// Lines and columns that were left out, and that look as if they were meant to count.
pub fn left_out(keys: &Keys, setup: &Setup) -> Vec<String> {
    let table = &setup.geometry.table;
    let mut warnings = Vec::new();
    for name in &table.ignored_columns {
        let cure = match name.as_str() {
            "sigma" => "the case gives relative_error or absolute_error in its place",
            "experiment" | "test" => "the case has no [experiments] table",
            _ if name.split(|c: char| !c.is_alphabetic()).any(|word| ERRORS.contains(&word)) => {
                "if it holds standard deviations, call it sigma"
            }
            "t" | "time" if keys.time.is_none() => "the case is steady, since it has no [time] table",
            "y" if !keys.mesh.is_axisymmetric() && keys.system.dimension == 1 => {
                "the mesh has only the axis x"
            }
            _ => continue,
        };
        warnings.push(format!("the column {name:?} of the readings is ignored; {cure}"));
    }
    for (reason, lines) in
        table.left_out_lines().into_iter().filter(|own| own.0 != NO_VALUE || keys.is_survey())
    {
        let listed = lines[..lines.len().min(LISTED)].join(", ");
        warnings.push(match lines.len() {
            1 => format!("the reading on line {listed} is left out, since {reason}"),
            count if count <= LISTED => format!("{count} readings are left out, each since {reason}: lines {listed}"),
            count => format!("{count} readings are left out, each since {reason}: lines {listed}, and more that the report lists"),
        });
    }
    if !table.ignored_lines.is_empty() {
        let listed = &table.ignored_lines[..table.ignored_lines.len().min(LISTED)];
        let more = if listed.len() < table.ignored_lines.len() { " and more" } else { "" };
        warnings.push(format!(
            "the lines {listed:?}{more} of the readings have numbers, but are ignored as comments or totals"
        ));
    }
    warnings
}

/// A sensor where a point source makes the solution infinite.
pub fn on_source(keys: &Keys, setup: &Setup) -> Option<String> {
    let mesh = setup.geometry.mesh();
    let is_singular = |position: &[f64; 3]| {
        if keys.mesh.is_axisymmetric() {
            mesh.dimension() > 1 || position[0] == 0.0
        } else {
            mesh.dimension() > 1
        }
    };
    let sources: Vec<_> = setup
        .geometry
        .sources
        .iter()
        .flat_map(|source| source.positions.iter().map(|position| (source.experiment, position)))
        .filter(|own| is_singular(own.1))
        .collect();
    let is_on_source = |experiment: usize, position: &[f64; 3]| {
        sources.iter().any(|source| {
            source.0 == experiment && source.1[..mesh.dimension()] == position[..mesh.dimension()]
        })
    };
    let row = setup.geometry.table.rows.iter().find(|row| is_on_source(row.experiment, &row.position))?;
    Some(format!(
        "the sensor of line {} lies on a point source, where the solution is infinite, so its fit depends on the mesh; \
         move it out by the radius of the well",
        row.line
    ))
}
