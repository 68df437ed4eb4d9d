//! What each reading is a reading of, and where its table has it.

use invero_formula::nearest;

use super::job::Job;
use super::places::Rows;
use crate::error::{Blame, Error, Result, positive, refuse};
use crate::schema::{Keys, Typed};

/// The column that says what a row reads.
pub const QUANTITY: &str = "quantity";

/// What image correlation and velocimetry call the components of a vector `u`.
const COMPONENTS: [&str; 3] = ["u", "v", "w"];

/// Something that sensors read.
#[derive(Clone)]
pub struct Quantity {
    /// It is empty if the table does not say, and so has only one.
    pub name: String,
    /// With none it is the first state.
    pub formula: Option<Typed>,
    /// The key that the formula comes from.
    pub key: String,
    pub sigma: Option<f64>,
}

impl Quantity {
    /// That of a table with no names.
    pub fn unnamed(keys: &Keys) -> Self {
        Self {
            name: String::new(),
            formula: keys.observations.formula.clone(),
            key: "observations.formula".into(),
            sigma: None,
        }
    }

    /// The state, named formula or field called `word`, or else the rest of a sentence that says that there is none.
    pub fn named(keys: &Keys, word: &str) -> Result<Self, String> {
        let system = &keys.system;
        let mut alike = system.readable().filter(|name| name.eq_ignore_ascii_case(word));
        let loose = alike.next().filter(|_| alike.next().is_none());
        if let Some(name) = system.readable().find(|&name| name == word).or(loose) {
            let definition = system.definitions.iter().find(|own| own.0 == name);
            return Ok(Self {
                name: name.to_owned(),
                formula: Some(system.reading(name)),
                key: definition.map_or("observations.file".into(), |own| own.1.key.clone()),
                sigma: keys.observations.quantities.get(name).and_then(|own| own.sigma),
            });
        }
        Err(match system.states.iter().find(|state| state.is_vector && state.name == word) {
            Some(state) => {
                let names: Vec<&str> =
                    system.components[state.components.clone()].iter().map(|own| own.name.as_str()).collect();
                format!(
                    "the quantity {word:?} is a vector; name one of its components, {}",
                    names.join(" or ")
                )
            }
            None => {
                let known: Vec<&str> = system.readable().collect();
                let guess = nearest(word, known.iter().copied())
                    .map_or(String::new(), |own| format!(" (did you mean {own:?}?)"));
                format!("there is no quantity {word:?}{guess}; the case has {}", known.join(", "))
            }
        })
    }

    /// One for each component of each state.
    pub fn of_states(keys: &Keys) -> Vec<Self> {
        keys.system.components.iter().filter_map(|own| Self::named(keys, &own.name).ok()).collect()
    }
}

/// Where a table has its readings.
pub enum Layout {
    /// In the column `value`, and all of one quantity.
    Single,
    /// In the column `value`, with the quantity of each in the column `quantity`.
    Named,
    /// In a column for each quantity. A table that is only simulated may have none, which is an empty name.
    Wide(Vec<(Quantity, String)>),
}

impl Layout {
    /// The layout of a table that has its readings in the column `value`, or that needs none.
    pub fn of(keys: &Keys, rows: &Rows) -> Result<Self> {
        let is_named = keys.has_own_names() && rows.table.has(QUANTITY);
        let listed = listed(keys)?;
        Ok(match (is_named, &keys.observations.formula) {
            (true, Some(_)) => {
                refuse!("observations.formula" => "the table has a column `quantity`; give the formula a name in [formulas], and use that name there")
            }
            (true, None) => Self::Named,
            (false, Some(_)) => Self::Single,
            _ if listed.len() == 1 || keys.is_simulated && !listed.is_empty() => {
                Self::Wide(listed.into_iter().map(|own| (own, "value".to_owned())).collect())
            }
            _ if keys.system.components.len() == 1 => Self::Single,
            _ if keys.is_simulated => {
                Self::Wide(Quantity::of_states(keys).into_iter().map(|own| (own, String::new())).collect())
            }
            _ => refuse!("observations.file" =>
                "{} has no column \"quantity\", which says what each row reads: one of {}",
                rows.path.display(), keys.system.readable().collect::<Vec<_>>().join(", ")),
        })
    }
}

/// The entries of `observations.quantities`.
fn listed(keys: &Keys) -> Result<Vec<Quantity>> {
    let mut listed = Vec::new();
    for (name, own) in &keys.observations.quantities {
        let key = format!("observations.quantities.{name}");
        let sigma = own.sigma.map(|sigma| positive(format_args!("{key}.sigma"), sigma)).transpose()?;
        let quantity = Quantity::named(keys, name).map_err(Error::invalid).at(&key)?;
        if quantity.name != *name {
            refuse!(key => "the case spells it {}", quantity.name);
        }
        listed.push(Quantity { sigma, ..quantity });
    }
    Ok(listed)
}

/// The columns of a table that hold a quantity each: those that the case names, or else those that are called as the states.
fn columns_of_quantities(keys: &Keys, rows: &Rows) -> Result<Vec<(Quantity, String)>> {
    let system = &keys.system;
    let is_vector_u = system.states[0].is_vector && system.states[0].name == "u";
    let has_letters = is_vector_u && COMPONENTS[..system.dimension].iter().all(|name| rows.table.has(name));
    let usual = |name: &str| {
        let letter =
            system.components[..system.states[0].components.end].iter().position(|own| own.name == name);
        let letter = letter.filter(|_| has_letters && !rows.table.has(&name.to_lowercase()));
        letter.map_or(name.to_lowercase(), |axis| COMPONENTS[axis].to_owned())
    };
    let mut columns = Vec::new();
    for quantity in listed(keys)? {
        let given = keys.observations.quantities[&quantity.name].column.as_ref();
        let column = given.map_or_else(|| usual(&quantity.name), |column| column.to_lowercase());
        columns.push((quantity, column));
    }
    if columns.is_empty() {
        columns.extend(Quantity::of_states(keys).into_iter().map(|own| (own.clone(), usual(&own.name))));
        // A state may be called as an axis or the time is, but for its letter case.
        columns.retain(|own| rows.table.has(&own.1) && own.1 != "t" && !rows.axes.contains(&own.1.as_str()));
    }
    Ok(columns)
}

/// The table of readings with its layout. Besides its readings it must have the axes and the columns `others`.
pub fn read(job: &Job<'_>, dimension: usize, others: &[&str]) -> Result<(Rows, Layout)> {
    let keys = job.keys;
    let with = |more: &[&str]| Rows::read(job, &keys.observations.file, dimension, &[others, more].concat());
    let lacking = match with(&["value"]) {
        Ok(rows) => return Layout::of(keys, &rows).map(|layout| (rows, layout)),
        Err(error) if keys.has_own_names() || keys.is_simulated => error,
        Err(error) => return Err(error),
    };
    let bare = with(&[])?;
    let is_long = bare.table.has(QUANTITY) || !keys.has_own_names() || keys.observations.formula.is_some();
    let columns = if is_long { Vec::new() } else { columns_of_quantities(keys, &bare)? };
    match columns.iter().all(|own| bare.table.has(&own.1)) {
        false if keys.is_simulated => Layout::of(keys, &bare).map(|layout| (bare, layout)),
        true if columns.is_empty() && keys.is_simulated => Layout::of(keys, &bare).map(|layout| (bare, layout)),
        true if columns.is_empty() && is_long => Err(lacking),
        true if columns.is_empty() => {
            Err(lacking.with_advice("or it may have a column for each quantity, called as that is, or as observations.quantities says"))
        }
        // The columns that a table must have also tell its decimal mark and its row of units.
        _ => Ok((with(&columns.iter().map(|own| own.1.as_str()).collect::<Vec<_>>())?, Layout::Wide(columns))),
    }
}
