//! The table of readings, and their covariance.

use std::collections::HashMap;
use std::path::{Path, PathBuf};

use invero_formula::{Names, Program};
use invero_mesh::{Mesh, Position};
use invero_solvers::Block;

use super::experiments::Experiments;
use super::job::Job;
use super::places::{LABELS, Rows, distance, span};
use super::quantities::{self, Layout, QUANTITY, Quantity};
use super::rows::{LeftOut, NO_VALUE, NoiseLevel, Readings, Row};
use crate::error::{Blame, Error, Result, positive, refuse};
use crate::schema::{Keys, NoiseKind, ObservationKeys, ObservationKind, TermKeys};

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
    let times: &[&str] = if job.keys.time.is_some() { &["t"] } else { &[] };
    let (table, layout, terms) = match &keys.combination {
        Some(terms) => {
            let others = [times, if job.keys.is_simulated { &[] } else { &["value"] }].concat();
            let (table, terms) = with_combination(job, terms, dimension, &others)?;
            let layout = Layout::of(job.keys, &table)?;
            (table, layout, terms)
        }
        None => {
            let (table, layout) = quantities::read(job, dimension, times).at("observations.file")?;
            let term =
                Term { columns: table.axes.iter().map(|&axis| axis.to_owned()).collect(), weights: None };
            (table, layout, vec![term])
        }
    };
    let has_sigma = keys.sigma.is_some()
        || errors.is_some()
        || table.table.has("sigma")
        || keys.quantities.values().any(|own| own.sigma.is_some());
    let noise_level = match (has_sigma, keys.covariance.is_some()) {
        (true, true) => refuse!("observations.covariance" =>
            "give the noise either as `sigma`, here or as a column of the table, or as `covariance`"),
        (true, false) | (false, true) => NoiseLevel::Stated,
        (false, false) if !job.keys.is_bayesian() && !job.keys.is_simulated => NoiseLevel::Unused,
        (false, false) if keys.kind == ObservationKind::Points => NoiseLevel::Estimated,
        (false, false) => {
            refuse!("observations.sigma" => "only the noise of point readings can be estimated, so give `sigma`")
        }
    };
    let wide = if let Layout::Wide(columns) = &layout { &columns[..] } else { &[] };
    if keys.covariance.is_some() && wide.len() > 1 {
        refuse!("observations.covariance" => "it needs a table with one reading in each row, and a column `quantity`");
    }
    let (rows, quantities) = read_rows(job, &table, &layout, &terms, experiments).at("observations.file")?;

    let lines = table.table.lines();
    let file = keys
        .covariance
        .as_ref()
        .filter(|_| !job.keys.is_simulated || job.keys.simulate.is_some_and(|own| own.noise));
    let covariance = file.map(|file| read_covariance(job, file, &lines, &rows));
    let label = LABELS.into_iter().find(|name| table.table.has(name));
    let mut used = [times, &["", "value", experiments.key.as_str()], label.as_slice()].concat();
    used.extend(errors.is_none().then_some("sigma"));
    used.extend(matches!(layout, Layout::Named).then_some(QUANTITY));
    used.extend(
        terms.iter().flat_map(|term| &term.columns).chain(wide.iter().map(|own| &own.1)).map(String::as_str),
    );
    let is_weight = |name: &str| keys.combination.iter().flatten().any(|term| term.weight.mentions(name));
    let is_ignored = |name: &&String| !used.contains(&name.as_str()) && !is_weight(name);
    let is_empty = |line: &&usize| rows.binary_search_by_key(*line, |row| row.line).is_err();
    let columns = table.axes.iter().copied().chain(["t", "value"]).map(|name| (name, name));
    let columns = columns.chain(wide.iter().map(|own| (own.0.name.as_str(), own.1.as_str())));
    Ok(Readings {
        ignored_columns: table.table.names().iter().filter(is_ignored).cloned().collect(),
        ignored_lines: table.table.ignored_lines().to_vec(),
        covariance: covariance.transpose().at("observations.covariance")?,
        left_out: lines.iter().filter(is_empty).map(|&line| LeftOut { line, reason: NO_VALUE }).collect(),
        units: columns
            .filter_map(|(name, column)| Some((name.to_owned(), table.table.unit(column)?.to_owned())))
            .collect(),
        measured_columns: wide.iter().map(|own| own.1.clone()).collect(),
        source: job.keys.is_simulated.then_some(table.table),
        path: table.path,
        rows,
        quantities,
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

/// The sigma that the error model gives a reading. Multiplicative noise has its sigma in the logarithm.
pub fn modelled_sigma(keys: &ObservationKeys, [relative, absolute]: [f64; 2], value: f64) -> f64 {
    let unit = if keys.noise == NoiseKind::Multiplicative { value.abs() } else { 1.0 };
    (relative * value.abs() + absolute) / unit
}

/// The sigma of a reading, or else the rest of a sentence that says why it has none. `stated` is the table's or the case's.
fn sigma_of(
    keys: &ObservationKeys,
    errors: Option<[f64; 2]>,
    value: f64,
    stated: Option<f64>,
) -> Result<Option<f64>, String> {
    if keys.noise == NoiseKind::Multiplicative && value == 0.0 {
        return Err(": multiplicative noise cannot give a value of 0".into());
    }
    match (errors.map(|errors| modelled_sigma(keys, errors, value)), stated) {
        (Some(0.0), _) => Err(": a value of 0 has no relative error; add observations.absolute_error".into()),
        (None, Some(sigma)) if sigma <= 0.0 => Err(format!(": sigma must be positive, but is {sigma}")),
        (modelled, stated) => Ok(modelled.or(stated)),
    }
}

/// The readings that have a value, and their quantities.
fn read_rows(
    job: &Job<'_>,
    Rows { path, table, .. }: &Rows,
    layout: &Layout,
    terms: &[Term],
    experiments: &Experiments,
) -> Result<(Vec<Row>, Vec<Quantity>)> {
    let keys = &job.keys.observations;
    let errors = error_model(keys)?;
    let coordinates =
        |term: &Term| term.columns.iter().map(|name| table.column(name)).collect::<Result<Vec<_>, _>>();
    let coordinates = terms.iter().map(coordinates).collect::<Result<Vec<_>, _>>()?;
    let times = job.keys.time.as_ref().map(|_| table.column("t")).transpose()?;
    let (mut quantities, columns): (Vec<Quantity>, Vec<&str>) = match layout {
        Layout::Single => (vec![Quantity::unnamed(job.keys)], vec!["value"]),
        Layout::Named => (Vec::new(), vec!["value"]),
        Layout::Wide(columns) => columns.iter().map(|own| (own.0.clone(), own.1.as_str())).unzip(),
    };
    // A simulation gives a value to every row that has a place.
    let values = |name: &&str| match job.keys.is_simulated {
        true => Ok(coordinates[0][0].iter().map(|x| x.map(|_| 1.0)).collect()),
        false => table.column(name),
    };
    let values: Vec<Vec<Option<f64>>> = columns.iter().map(values).collect::<Result<_, _>>()?;
    let words = table.texts(QUANTITY).filter(|_| matches!(layout, Layout::Named));
    let sigmas = (errors.is_none() && table.has("sigma")).then(|| table.column("sigma")).transpose()?;
    let needs_sigma = sigmas.is_some() || keys.quantities.values().any(|own| own.sigma.is_some());
    let labels = LABELS.iter().find_map(|name| table.texts(name));
    let named = experiments.are_named().then(|| table.texts(&experiments.key)).flatten();
    // A simulation reads a table that names none in every experiment.
    let unnamed = if named.is_none() { experiments.count() } else { 1 };
    if unnamed > 1 && !job.keys.is_simulated {
        refuse!(
            "{} has no column {:?}, which says of which experiment each reading is",
            path.display(),
            experiments.key
        );
    }

    let mut rows = Vec::new();
    let mut known = HashMap::new();
    for (k, line) in table
        .lines()
        .into_iter()
        .enumerate()
        .filter(|own| values.iter().any(|column| column[own.0].is_some()))
    {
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
        let first = match words.as_ref().map(|words| words[k]) {
            None => 0,
            Some("") => return Err(fault(" has a value but no quantity".into())),
            Some(word) if known.contains_key(word) => known[word],
            Some(word) => {
                let own = Quantity::named(job.keys, word).map_err(|problem| fault(format!(": {problem}")))?;
                let place =
                    quantities.iter().position(|other| other.name == own.name).unwrap_or(quantities.len());
                quantities.extend((place == quantities.len()).then_some(own));
                *known.entry(word).or_insert(place)
            }
        };

        for (quantity, value) in
            (first..).zip(&values).filter_map(|(quantity, column)| Some((quantity, column[k]?)))
        {
            let stated =
                sigmas.as_ref().and_then(|sigmas| sigmas[k]).or(quantities[quantity].sigma).or(keys.sigma);
            let sigma = match sigma_of(keys, errors, value, stated).map_err(fault)? {
                None if needs_sigma => return Err(fault(" has no sigma".into())),
                sigma => sigma.unwrap_or(1.0),
            };
            rows.extend((experiment..experiment + unnamed).map(|experiment| Row {
                line,
                name: labels.as_ref().map_or("", |labels| labels[k]).to_owned(),
                experiment,
                quantity,
                position: points[0].0,
                terms: points.clone(),
                time,
                value,
                sigma,
            }));
        }
    }
    if rows.is_empty() {
        refuse!("{} has no readings", path.display());
    }
    Ok((rows, quantities))
}

/// Readings of every state at a few places and times, for a simulation that has no table. They show whether its steps are fine enough.
pub fn witnesses(keys: &Keys, mesh: &Mesh, experiments: &Experiments) -> Readings {
    const PLACES: usize = 9;
    let quantities = Quantity::of_states(keys);
    let end = keys.time.as_ref().and_then(|time| time.end.or(time.times.as_ref()?.last().copied()));
    let times = end.map_or(vec![0.0], |end| vec![0.1 * end, 0.5 * end, end]);
    let cells = mesh.spatial_order();
    let mut rows = Vec::new();
    for k in 0..PLACES {
        let position = mesh.centre(cells[(2 * k + 1) * cells.len() / (2 * PLACES)] as usize);
        for (experiment, quantity) in
            (0..experiments.count()).flat_map(|own| (0..quantities.len()).map(move |k| (own, k)))
        {
            rows.extend(times.iter().map(|&time| Row {
                line: 0,
                name: String::new(),
                experiment,
                quantity,
                position,
                terms: vec![(position, 1.0)],
                time,
                value: 1.0,
                sigma: 1.0,
            }));
        }
    }
    Readings::new(PathBuf::new(), rows, quantities, NoiseLevel::Estimated)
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
