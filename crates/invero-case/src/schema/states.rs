//! From the table of a state to the equation of each of its components.

use super::definitions::Definitions;
use super::model::{BoundaryKeys, StateKeys};
use super::system::{Component, Condition, Keyed, Level, State, System, Well};
use super::typed::Formulas;
use crate::error::{Result, count, refuse};

/// A state as a case, or its kind, gives it.
pub struct Stated<'a> {
    pub name: &'a str,
    pub key: String,
    pub degree: usize,
    pub degree_key: String,
    pub keys: &'a StateKeys,
}

/// Takes the formulas of one state apart.
struct Parter<'a> {
    stated: &'a Stated<'a>,
    axes: &'a [&'a str],
    definitions: &'a Definitions,
}

impl Parter<'_> {
    fn count(&self) -> usize {
        if self.stated.keys.vector { self.axes.len() } else { 1 }
    }

    fn scalar(&self, key: String, given: &Formulas) -> Result<Keyed> {
        let Stated { name, key: table, keys, .. } = self.stated;
        let owner = match keys.vector {
            true => format!("it is for one component of {name}"),
            false if table == "model" => format!("{name} is a scalar"),
            false => format!("{name} is a scalar unless it has `vector = true`"),
        };
        self.definitions.single(key, given, &owner)
    }

    /// A formula for each entry of a list that must have one for each axis.
    fn along_axes(&self, key: &str, items: &[Formulas]) -> Result<Vec<Keyed>> {
        let formulas = items.iter().enumerate().map(|(k, item)| self.scalar(format!("{key}[{k}]"), item));
        let formulas = formulas.collect::<Result<Vec<_>>>()?;
        if items.len() != self.axes.len() {
            refuse!(key => "it has {} components, but the mesh has {} axes", items.len(), self.axes.len());
        }
        Ok(formulas)
    }

    /// A formula for each component. One formula serves for all components of a vector if it is zero, or if it `is_shared`.
    fn each(&self, key: String, given: &Formulas, is_shared: bool) -> Result<Vec<Keyed>> {
        match given {
            _ if !self.stated.keys.vector => Ok(vec![self.scalar(key, given)?]),
            Formulas::List(items) => self.along_axes(&key, items),
            Formulas::One(formula) if is_shared || formula.number() == Some(0.0) => {
                Ok(vec![self.definitions.keyed(key, formula)?; self.count()])
            }
            Formulas::One(_) => refuse!(key =>
                "{} is a vector, so this needs a list with a formula for each of the {} axes", self.stated.name, self.axes.len()),
        }
    }

    /// The same for a key of the state's table that may be missing.
    fn optional(&self, name: &str, given: &Option<Formulas>, is_shared: bool) -> Result<Vec<Option<Keyed>>> {
        let Some(given) = given else { return Ok(vec![None; self.count()]) };
        Ok(self
            .each(format!("{}.{name}", self.stated.key), given, is_shared)?
            .into_iter()
            .map(Some)
            .collect())
    }

    /// The flux of each component.
    fn fluxes(&self) -> Result<Vec<Vec<Keyed>>> {
        let Stated { name, keys, .. } = self.stated;
        let key = format!("{}.flux", self.stated.key);
        let Some(flux) = &keys.flux else { return Ok(vec![Vec::new(); self.count()]) };
        if !keys.vector {
            return Ok(vec![self.along_axes(&key, flux)?]);
        }
        let row = |(k, row): (usize, &Formulas)| match row {
            Formulas::List(items) if flux.len() == self.count() => {
                self.along_axes(&format!("{key}[{k}]"), items)
            }
            _ => refuse!(&key =>
                "{name} is a vector, so its flux needs {0} lists of {0} formulas: one list for each component", self.count()),
        };
        if flux.is_empty() {
            Ok(vec![row((0, &Formulas::List(Vec::new())))?])
        } else {
            flux.iter().enumerate().map(row).collect()
        }
    }

    /// The conditions of a list, each with the component that it is for.
    fn conditions(&self, list: &str, given: &[BoundaryKeys]) -> Result<Vec<(usize, Condition)>> {
        let name = self.stated.name;
        let mut conditions = Vec::new();
        for (k, own) in given.iter().enumerate() {
            let key = format!("{}.{list}[{k}]", self.stated.key);
            let values: Vec<(usize, Keyed)> = match &own.component {
                None => {
                    self.each(format!("{key}.value"), &own.value, false)?.into_iter().enumerate().collect()
                }
                Some(_) if !self.stated.keys.vector => {
                    refuse!(format_args!("{key}.component") => "{name} is a scalar, and has no components")
                }
                Some(word) => {
                    let bare = word.strip_prefix(name).unwrap_or(word).trim().to_lowercase();
                    let Some(axis) = self.axes.iter().position(|axis| *axis == bare) else {
                        refuse!(format_args!("{key}.component") => "{word:?} is none of the axes {:?}", self.axes)
                    };
                    vec![(axis, self.scalar(format!("{key}.value"), &own.value)?)]
                }
            };
            let condition = |value| Condition { key: key.clone(), boundary: own.boundary.clone(), value };
            conditions.extend(values.into_iter().map(|(component, value)| (component, condition(value))));
        }
        Ok(conditions)
    }

    fn levels(&self) -> Result<Vec<Option<Level>>> {
        let Stated { key, keys, .. } = self.stated;
        let (key, at, values) = match (&keys.mean, &keys.reference) {
            (None, None) => return Ok(vec![None; self.count()]),
            (Some(mean), None) => {
                (format!("{key}.mean"), None, self.each(format!("{key}.mean"), mean, false)?)
            }
            (None, Some(own)) if own.at.len() == self.axes.len() => {
                let values = self.each(format!("{key}.reference.value"), &own.value, false)?;
                (format!("{key}.reference"), Some(&own.at), values)
            }
            (None, Some(own)) => refuse!(format_args!("{key}.reference.at") =>
                "`at` has {} coordinates, but the mesh has {} axes", own.at.len(), self.axes.len()),
            (Some(_), Some(_)) => {
                refuse!(format_args!("{key}.reference") => "give either a `mean` or a `reference`")
            }
        };
        Ok(values.into_iter().map(|value| Some(Level { key: key.clone(), at: at.cloned(), value })).collect())
    }

    /// The point sources, for a state whose components start at `first`.
    fn wells(&self, first: usize) -> Result<Vec<Well>> {
        let mut wells = Vec::new();
        for (k, own) in self.stated.keys.sources.iter().enumerate() {
            let key = format!("{}.sources[{k}]", self.stated.key);
            if self.stated.keys.vector && own.rate.is_none() {
                refuse!(key => "a point force needs a `rate`, with a formula for each axis");
            }
            let mut keys = own.clone();
            keys.start.iter_mut().chain(&mut keys.stop).for_each(|formula| self.definitions.expand(formula));
            for (component, rate) in
                (first..).zip(self.optional(&format!("sources[{k}].rate"), &own.rate, false)?)
            {
                wells.push(Well { key: key.clone(), component, rate, keys: keys.clone() });
            }
        }
        Ok(wells)
    }
}

/// Adds a state to the system, on a mesh with these `axes`.
pub fn add(system: &mut System, stated: &Stated<'_>, axes: &[&str], definitions: &Definitions) -> Result<()> {
    let Stated { name, key, keys, .. } = stated;
    let parter = Parter { stated, axes, definitions };
    let first = system.components.len();
    if !keys.vector && !keys.slip.is_empty() {
        refuse!(format_args!("{key}.slip") => "it is for a vector, and {name} is a scalar");
    }

    let mut components: Vec<Component> = (0..parter.count()).map(|_| Component::default()).collect();
    let storages = parter.optional("storage", &keys.storage, true)?;
    let sources = parter.optional("source", &keys.source, false)?;
    let initials = parter.optional("initial", &keys.initial, false)?;
    let levels = parter.levels()?;
    for (k, (component, flux)) in components.iter_mut().zip(parter.fluxes()?).enumerate() {
        component.name = if keys.vector { format!("{name}{}", axes[k]) } else { (*name).to_owned() };
        component.state = system.states.len();
        component.flux = flux;
        component.storage.clone_from(&storages[k]);
        component.source.clone_from(&sources[k]);
        component.initial.clone_from(&initials[k]);
        component.level.clone_from(&levels[k]);
    }
    for (k, condition) in parter.conditions("dirichlet", &keys.dirichlet)? {
        components[k].dirichlet.push(condition);
    }
    for (k, condition) in parter.conditions("neumann", &keys.neumann)? {
        components[k].neumann.push(condition);
    }

    // Cellwise constants have no gradient for a flux to act on, and no nodes on the boundary.
    let may_jump = key != "model" && keys.flux.is_none() && keys.dirichlet.is_empty()
        || stated.degree_key == "model.pressure_degree";
    system.wells.extend(parter.wells(first)?);
    system.components.extend(components);
    system.states.push(State {
        name: (*name).to_owned(),
        key: key.clone(),
        degree: count(&stated.degree_key, stated.degree, usize::from(!may_jump), 3)?,
        degree_key: stated.degree_key.clone(),
        is_vector: keys.vector,
        components: first..system.components.len(),
        slip: keys.slip.clone(),
    });
    Ok(())
}
