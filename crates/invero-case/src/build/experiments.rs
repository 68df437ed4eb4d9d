//! The `[experiments]` table: a row for each experiment, whose columns are names in the formulas.

use std::path::{Path, PathBuf};

use invero_formula::{Names, Program, is_reserved, nearest};
use invero_io::Table;

use super::job::Job;
use crate::error::{Blame, Error, Result, refuse};
use crate::schema::{ExperimentKeys, Keys, Typed};

/// What the column of the experiments' names is called, unless the case says.
const NAME_COLUMNS: [&str; 2] = ["experiment", "test"];

/// A column that some formula uses.
pub struct Column {
    /// What formulas call it.
    pub name: String,
    pub values: Vec<f64>,
}

/// The experiments of a case. With no table there is one, which has no name.
pub struct Experiments {
    pub path: PathBuf,
    /// The column that names them, here and in the readings. It is empty if there is no table.
    pub key: String,
    pub names: Vec<String>,
    pub lines: Vec<usize>,
    pub columns: Vec<Column>,
}

/// Whether a name is a coordinate, which only the position of a source takes from the table.
pub fn is_axis(name: &str) -> bool {
    ["x", "y", "z", "r"].contains(&name)
}

/// Every formula in which a column may stand.
fn formulas(keys: &Keys) -> Vec<&Typed> {
    let system = &keys.system;
    let keyed = system
        .formulas()
        .into_iter()
        .chain(system.initials())
        .chain(system.definitions.iter().map(|own| &own.1));
    let mut formulas: Vec<&Typed> = keyed.map(|own| &own.formula).chain(&keys.observations.formula).collect();
    for well in &system.wells {
        formulas.extend(well.keys.start.iter().chain(&well.keys.stop));
    }
    formulas.extend(keys.quantities().map(|quantity| &quantity.formula));
    formulas
}

impl Experiments {
    pub fn read(job: &Job<'_>) -> Result<Self> {
        match &job.keys.experiments {
            Some(keys) => Self::of_table(job, keys).at("experiments.file"),
            None => Ok(Self {
                path: PathBuf::new(),
                key: String::new(),
                names: vec![String::new()],
                lines: vec![0],
                columns: Vec::new(),
            }),
        }
    }

    fn of_table(job: &Job<'_>, keys: &ExperimentKeys) -> Result<Self> {
        let path = job.inputs.path(&keys.file);
        let with_key = |key: &str| Ok((key.to_owned(), job.inputs.table(&keys.file, &[key])?));
        let (key, table): (String, Table) = match &keys.column {
            Some(column) => with_key(&column.to_lowercase())?,
            None => {
                // The first column that the table has decides, so that another fault is not blamed on its header.
                let is_lacking =
                    |error: &Error, key: &str| error.to_string().contains(&format!("no column {key:?}"));
                match with_key(NAME_COLUMNS[0]) {
                    Err(first) if is_lacking(&first, NAME_COLUMNS[0]) => match with_key(NAME_COLUMNS[1]) {
                        Err(second) if is_lacking(&second, NAME_COLUMNS[1]) => {
                            return Err(first.with_advice("or name it in experiments.column"));
                        }
                        found => found?,
                    },
                    found => found?,
                }
            }
        };
        let names: Vec<String> = table.texts(&key).into_iter().flatten().map(str::to_owned).collect();
        let lines = table.lines();
        if names.is_empty() {
            refuse!("{} has no experiments", path.display());
        }
        for (k, name) in names.iter().enumerate() {
            if name.is_empty() {
                return Err(Error::in_row(&path, lines[k], format_args!(" has no {key}")));
            } else if let Some(first) = names[..k].iter().position(|other| other == name) {
                let problem = format_args!(" repeats the {key} {name:?} of line {}", lines[first]);
                return Err(Error::in_row(&path, lines[k], problem));
            }
        }
        let columns = used_columns(job.keys, &key, &table, &path)?;
        Ok(Self { path, key, names, lines, columns })
    }

    pub fn count(&self) -> usize {
        self.names.len()
    }

    /// Whether the case has a table of them.
    pub fn are_named(&self) -> bool {
        !self.key.is_empty()
    }

    /// The experiment called `name`, or else the rest of a sentence that says that there is none.
    pub fn find(&self, name: &str) -> Result<usize, String> {
        let is_same_number = |own: &String| own.parse::<f64>().is_ok_and(|own| name.parse() == Ok(own));
        let exact = self.names.iter().position(|own| own == name);
        let loose =
            || self.names.iter().position(|own| own.eq_ignore_ascii_case(name) || is_same_number(own));
        exact.or_else(loose).ok_or_else(|| {
            let guess = nearest(name, self.names.iter().map(String::as_str));
            let guess = guess.map_or(String::new(), |guess| format!("; did you mean {guess:?}?"));
            format!("{} has no {} {name:?}{guess}", self.path.display(), self.key)
        })
    }

    /// For each experiment, the value of a formula of the columns and of the plain numbers in `[values]`.
    pub fn numbers(&self, keys: &Keys, formula: &Typed) -> Result<Vec<f64>> {
        let mut names = Names::new();
        for name in keys.values.keys().chain(keys.unknowns.keys()) {
            match keys.values.get(name).and_then(|own| own.0.value.filter(|_| own.0.sigma.is_none())) {
                Some(number) => names.number(name, number),
                None => {
                    names.forbid(name, &format!("this must be a known number, so it cannot depend on {name}"))
                }
            }
        }
        self.columns.iter().enumerate().for_each(|(k, column)| names.input(&column.name, k));
        let program = Program::new([formula.bind(&names)?]);
        Ok((0..self.count())
            .map(|experiment| program.value(|k| self.columns[k].values[experiment]))
            .collect())
    }

    /// The experiments in groups that share an operator: those with the same numbers wherever a column meets the state.
    pub fn groups(&self, keys: &Keys) -> Vec<Vec<usize>> {
        let system = &keys.system;
        let of_components = system.components.iter().flat_map(|own| own.flux.iter().chain(&own.storage));
        let mut operator: Vec<&Typed> = of_components.map(|own| &own.formula).collect();
        operator.extend(keys.model.velocity.iter().flatten().chain(&keys.model.diffusivity));
        operator.extend(
            system.formulas().into_iter().map(|own| &own.formula).filter(|own| system.has_state(own)),
        );
        let mut positions = Vec::new();
        for well in system
            .wells
            .iter()
            .filter(|well| well.rate.as_ref().is_some_and(|own| system.has_state(&own.formula)))
        {
            positions.extend(well.keys.at.iter().flatten());
        }
        let is_in_operator = |column: &&Column| {
            let mentions = |formula: &&Typed| formula.mentions(&column.name);
            !is_axis(&column.name) && operator.iter().any(mentions) || positions.iter().any(mentions)
        };
        let columns: Vec<&Column> = self.columns.iter().filter(is_in_operator).collect();

        let mut groups: Vec<Vec<usize>> = Vec::new();
        for experiment in 0..self.count() {
            let is_alike =
                |other: usize| columns.iter().all(|own| own.values[other] == own.values[experiment]);
            match groups.iter_mut().find(|group| is_alike(group[0])) {
                Some(group) => group.push(experiment),
                None => groups.push(vec![experiment]),
            }
        }
        groups
    }
}

/// A column goes by its name as it is spelt, in lower case, and after the key, as in `test_x`.
fn used_columns(keys: &Keys, key: &str, table: &Table, path: &Path) -> Result<Vec<Column>> {
    let formulas = formulas(keys);
    let positions: Vec<&Typed> =
        keys.system.wells.iter().flat_map(|own| own.keys.at.iter().flatten()).collect();
    let mut columns: Vec<Column> = Vec::new();
    for own in table.names().iter().filter(|own| !own.is_empty()) {
        let spelling = table.spelling(own).unwrap_or(own);
        for name in [spelling.to_owned(), own.clone(), format!("{key}_{own}")] {
            let mentions = |formula: &&Typed| formula.mentions(&name);
            let is_taken = is_reserved(&name) || name == "t" || !keys.has_own_names() && name == "m";
            let is_taken = is_taken || keys.system.readable().any(|known| known == name);
            let is_used = positions.iter().any(mentions) || !is_axis(&name) && formulas.iter().any(mentions);
            if is_taken || !is_used || columns.iter().any(|known| known.name == name) {
                continue;
            }
            if keys.values.contains_key(&name) || keys.unknowns.contains_key(&name) {
                if name != spelling {
                    continue;
                }
                refuse!(
                    "{} has a column {name}, which is in [values] or [unknowns] too; rename one",
                    path.display()
                );
            }
            let cell = |(cell, line): (Option<f64>, usize)| {
                cell.ok_or_else(|| Error::in_row(path, line, format_args!(" has no {spelling}")))
            };
            let values =
                table.column(own)?.into_iter().zip(table.lines()).map(cell).collect::<Result<_>>()?;
            columns.push(Column { name, values });
        }
    }
    Ok(columns)
}
