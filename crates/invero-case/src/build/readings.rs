//! The table of readings, and their covariance.

use std::path::Path;

use invero_formula::{Names, Program};
use invero_mesh::Position;
use invero_solvers::Block;

use super::experiments::Experiments;
use super::job::Job;
use super::places::{LABELS, Rows, distance, span};
use super::rows::{LeftOut, NO_VALUE, NoiseLevel, Readings, Row};
use crate::error::{Blame, Error, Result, positive, refuse};
use crate::schema::{NoiseKind, ObservationKeys, ObservationKind, TermKeys};

/// A sensor is on a source if it is nearer than this fraction of the span of all sources and sensors.
const ON_SOURCE: f64 = 1e-4;

/// The relative and the absolute part of the errors, if the case gives either.
pub fn error_model(keys: &ObservationKeys) -> Result<Option<[f64; 2]>> {
    let parts = [("relative_error", keys.relative_error), ("absolute_error", keys.absolute_error)];
    let Some((first, _)) = parts.iter().find(|part| part.1.is_some()) else { return Ok(None) };
    if keys.sigma.is_some() || keys.covariance.is_some() {
        refuse!(format_args!("observations.{first}") => "it takes the place of `sigma` and `covariance`; give only one of them");
    }
    let [relative, absolute] = parts.map(|part| part.1.unwrap_or(0.0));
    if !(0.0..1.0).contains(&relative) {
        return Err(Error::out_of_range(
            "observations.relative_error",
            relative,
            "a fraction from 0 to below 1, such as 0.03",
        ));
    } else if !(0.0..f64::INFINITY).contains(&absolute) {
        return Err(Error::out_of_range("observations.absolute_error", absolute, "finite and at least 0"));
    }
    positive(format_args!("observations.{first}"), relative + absolute)?;
    Ok(Some([relative, absolute]))
}

pub fn read(job: &Job<'_>, dimension: usize, experiments: &Experiments) -> Result<Readings> {
    let keys = &job.keys.observations;
    keys.sigma.map(|sigma| positive("observations.sigma", sigma)).transpose()?;
    let errors = error_model(keys)?;
    let others: &[&str] = if job.keys.time.is_some() { &["t", "value"] } else { &["value"] };
    let (table, terms) = match &keys.combination {
        Some(terms) => with_combination(job, terms, dimension, others)?,
        None => {
            let table = Rows::read(job, &keys.file, dimension, others).at("observations.file")?;
            let term =
                Term { columns: table.axes.iter().map(|&axis| axis.to_owned()).collect(), weights: None };
            (table, vec![term])
        }
    };
    let has_sigma = keys.sigma.is_some() || errors.is_some() || table.table.has("sigma");
    let noise_level = match (has_sigma, keys.covariance.is_some()) {
        (true, true) => refuse!("observations.covariance" =>
            "give the noise either as `sigma`, here or as a column of the table, or as `covariance`"),
        (true, false) | (false, true) => NoiseLevel::Stated,
        (false, false) if !job.keys.is_bayesian() => NoiseLevel::Unused,
        (false, false) if keys.kind == ObservationKind::Points => NoiseLevel::Estimated,
        (false, false) => {
            refuse!("observations.sigma" => "only the noise of point readings can be estimated, so give `sigma`")
        }
    };
    let rows = read_rows(job, &table, &terms, errors, experiments).at("observations.file")?;

    let lines = table.table.lines();
    let covariance = keys.covariance.as_ref().map(|file| read_covariance(job, file, &lines, &rows));
    let columns = table.axes.iter().copied().chain(["t", "value"]);
    let label = LABELS.into_iter().find(|name| table.table.has(name));
    let mut used = [others, &["", experiments.key.as_str()], label.as_slice()].concat();
    used.extend(errors.is_none().then_some("sigma"));
    used.extend(terms.iter().flat_map(|term| &term.columns).map(String::as_str));
    let is_weight = |name: &str| keys.combination.iter().flatten().any(|term| term.weight.mentions(name));
    let is_ignored = |name: &&String| !used.contains(&name.as_str()) && !is_weight(name);
    let is_empty = |line: &&usize| rows.binary_search_by_key(*line, |row| row.line).is_err();
    Ok(Readings {
        ignored_columns: table.table.names().iter().filter(is_ignored).cloned().collect(),
        ignored_lines: table.table.ignored_lines().to_vec(),
        covariance: covariance.transpose().at("observations.covariance")?,
        left_out: lines.iter().filter(is_empty).map(|&line| LeftOut { line, reason: NO_VALUE }).collect(),
        units: columns.filter_map(|name| Some((name, table.table.unit(name)?.to_owned()))).collect(),
        path: table.path,
        rows,
        noise_level,
    })
}

/// One point of each reading.
struct Term {
    /// Those of its coordinates.
    columns: Vec<String>,
    /// For each row. With none they are 1.
    weights: Option<Vec<f64>>,
}

/// The table whose readings combine several points.
fn with_combination(
    job: &Job<'_>,
    keys: &[TermKeys],
    dimension: usize,
    others: &[&str],
) -> Result<(Rows, Vec<Term>)> {
    let file = &job.keys.observations.file;
    if keys.is_empty() {
        refuse!("observations.combination" => "it needs a point or more, as in [{{ at = [\"x\", \"y\"], weight = 1 }}]");
    } else if let Some(k) = keys.iter().position(|term| term.at.len() != dimension) {
        refuse!(format_args!("observations.combination[{k}].at") => "`at` needs a column for each of the {dimension} axes");
    }
    let columns: Vec<Vec<String>> =
        keys.iter().map(|term| term.at.iter().map(|own| own.to_lowercase()).collect()).collect();
    let required: Vec<&str> =
        columns.iter().flatten().map(String::as_str).chain(others.iter().copied()).collect();
    let table = job.inputs.table(file, &required).at("observations.file")?;

    let mut terms = Vec::new();
    for (k, (term, columns)) in keys.iter().zip(columns).enumerate() {
        let mut names = Names::new();
        let mut cells = Vec::new();
        for name in table.names().iter().filter(|name| term.weight.mentions(name)) {
            names.input(name, cells.len());
            cells.push(table.column(name).at("observations.file")?);
        }
        let weight = Program::new([term
            .weight
            .bind(&names)
            .at(format_args!("observations.combination[{k}].weight"))?]);
        let weights =
            (0..table.lines().len()).map(|row| weight.value(|column| cells[column][row].unwrap_or(f64::NAN)));
        terms.push(Term { columns, weights: Some(weights.collect()) });
    }
    Ok((Rows { path: job.inputs.path(file), table, axes: Vec::new() }, terms))
}

/// The rows that have a value.
fn read_rows(
    job: &Job<'_>,
    Rows { path, table, .. }: &Rows,
    terms: &[Term],
    errors: Option<[f64; 2]>,
    experiments: &Experiments,
) -> Result<Vec<Row>> {
    let keys = &job.keys.observations;
    let coordinates =
        |term: &Term| term.columns.iter().map(|name| table.column(name)).collect::<Result<Vec<_>, _>>();
    let coordinates = terms.iter().map(coordinates).collect::<Result<Vec<_>, _>>()?;
    let times = job.keys.time.as_ref().map(|_| table.column("t")).transpose()?;
    let values = table.column("value")?;
    let sigmas = (errors.is_none() && table.has("sigma")).then(|| table.column("sigma")).transpose()?;
    let labels = LABELS.iter().find_map(|name| table.texts(name));
    let named = experiments.are_named().then(|| table.texts(&experiments.key)).flatten();
    if named.is_none() && experiments.count() > 1 {
        refuse!(
            "{} has no column {:?}, which says of which experiment each reading is",
            path.display(),
            experiments.key
        );
    }

    let mut rows = Vec::new();
    for (k, line) in table.lines().into_iter().enumerate() {
        let Some(value) = values[k] else { continue };
        let fault = |problem: String| Error::in_row(path, line, problem);
        let needed = |column: &[Option<f64>], name: &str| {
            column[k].ok_or_else(|| fault(format!(" has a value but no {name}")))
        };
        let mut points = Vec::new();
        for (term, coordinates) in terms.iter().zip(&coordinates) {
            let mut position = [0.0; 3];
            for (axis, name) in term.columns.iter().enumerate() {
                position[axis] = needed(&coordinates[axis], name)?;
            }
            let weight = term.weights.as_ref().map_or(1.0, |weights| weights[k]);
            if !weight.is_finite() {
                return Err(fault(" has a value but no weight".into()));
            }
            points.push((position, weight));
        }
        let experiment = named.as_ref().map_or(Ok(0), |names| experiments.find(names[k]));
        let experiment = experiment.map_err(|problem| fault(format!(": {problem}")))?;
        let time = times.as_ref().map_or(Ok(0.0), |times| needed(times, "t"))?;

        let is_multiplicative = keys.noise == NoiseKind::Multiplicative;
        if is_multiplicative && value == 0.0 {
            return Err(fault(": multiplicative noise cannot give a value of 0".into()));
        }
        // Multiplicative noise has its sigma in the logarithm.
        let unit = if is_multiplicative { value.abs() } else { 1.0 };
        let modelled = errors.map(|[relative, absolute]| (relative * value.abs() + absolute) / unit);
        let sigma = match modelled.or(sigmas.as_ref().and_then(|sigmas| sigmas[k])).or(keys.sigma) {
            Some(_) if modelled == Some(0.0) => {
                return Err(fault(
                    ": a value of 0 has no relative error; add observations.absolute_error".into(),
                ));
            }
            Some(sigma) if sigma <= 0.0 => {
                return Err(fault(format!(": sigma must be positive, but is {sigma}")));
            }
            None if sigmas.is_some() => return Err(fault(" has no sigma".into())),
            sigma => sigma.unwrap_or(1.0),
        };
        let name = labels.as_ref().map_or("", |labels| labels[k]).to_owned();
        rows.push(Row { line, name, experiment, position: points[0].0, terms: points, time, value, sigma });
    }
    if rows.is_empty() {
        refuse!("{} has no readings", path.display());
    }
    Ok(rows)
}

/// Leaves out the readings that lie on a source of their own experiment, where a field in the plane is infinite.
pub fn leave_out_sources(readings: &mut Readings, sources: &[(usize, Position)]) -> Result<()> {
    let points: Vec<Position> = readings.positions().chain(sources.iter().map(|source| source.1)).collect();
    let reach = ON_SOURCE * span(&points);
    let is_on_source = |row: &Row| {
        let mut own = sources.iter().filter(|source| source.0 == row.experiment);
        own.any(|source| row.terms.iter().any(|term| distance(term.0, source.1) <= reach))
    };
    let kept: Vec<usize> = (0..readings.rows.len()).filter(|&k| !is_on_source(&readings.rows[k])).collect();
    if kept.is_empty() {
        refuse!("observations.file" => "every reading lies on a point source, where the solution is infinite; move the sensors out by the radius of the well");
    }
    readings.covariance =
        readings.covariance.take().map(|whole| whole.select_rows(&kept).select_columns(&kept));
    let reason = "it lies on a point source, where the solution is infinite";
    readings.left_out.extend(
        readings.rows.extract_if(.., |row| is_on_source(row)).map(|row| LeftOut { line: row.line, reason }),
    );
    readings.left_out.sort_by_key(|own| own.line);
    Ok(())
}

/// The covariance of `rows`, from a file that has one for all `lines` of the table.
fn read_covariance(job: &Job<'_>, file: &Path, lines: &[usize], rows: &[Row]) -> Result<Block> {
    let whole = job.inputs.rectangle(file)?;
    if whole.shape() != (lines.len(), lines.len()) {
        refuse!(
            "the covariance in {} must have a row and a column for each of the {} rows of the table",
            file.display(),
            lines.len()
        );
    }
    let kept: Vec<usize> = rows.iter().map(|row| lines.partition_point(|&line| line < row.line)).collect();
    if let Some(row) = kept.iter().find(|&&i| kept.iter().any(|&j| !whole[(i, j)].is_finite())) {
        refuse!("row {} of the covariance in {} is not all finite numbers", row + 1, file.display());
    }
    Ok(whole.select_rows(&kept).select_columns(&kept))
}
