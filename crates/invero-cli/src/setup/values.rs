//! The `[values]` table: named numbers and fields that formulas can use.

use std::path::Path;

use invero::prelude::*;

use super::places::read_nodal;
use crate::case::{Case, ValueKeys};
use crate::failure::{Context, Result, refuse};
use crate::formula::{Formula, Input, Values};

fn by_region(keys: &ValueKeys, mesh: &Mesh) -> Result<(Space, Vector)> {
    let mut cells: Vec<Option<(&str, f64)>> = vec![None; mesh.cell_count()];
    for (name, &value) in keys.regions.iter().flatten() {
        for &cell in mesh.region(name)? {
            if let Some((other, _)) = cells[cell].replace((name, value)).filter(|earlier| earlier.1 != value)
            {
                refuse!("the regions {other:?} and {name:?} overlap, and have different values");
            }
        }
    }
    let value = |cell: usize| match cells[cell].map(|own| own.1).or(keys.default) {
        Some(value) => Ok(value),
        None => refuse!(
            "the cell at {:?} is in none of these; list every part, or give a `default`",
            &mesh.centre(cell)[..mesh.dimension()]
        ),
    };
    Ok((Space::new(mesh, 0)?, (0..cells.len()).map(value).collect::<Result<Vec<_>>>()?.into()))
}

fn read_one(keys: &ValueKeys, folder: &Path, meshes: &[&Mesh]) -> Result<(Space, Vector)> {
    if let Some(sigma) = keys.sigma {
        invero::solvers::Error::check_positive("sigma", sigma)?;
        if keys.value.is_none() {
            refuse!(
                "sigma goes with a `value`; to make a field uncertain, multiply it by an uncertain constant"
            );
        }
    }
    let (space, values) = match keys {
        ValueKeys { value: Some(value), regions: None, file: None, default: None, column: None, .. } => {
            (Space::number(meshes[0]), Vector::from_element(1, *value))
        }
        ValueKeys { regions: Some(_), value: None, file: None, column: None, .. } => {
            by_region(keys, meshes[0])?
        }
        ValueKeys { file: Some(file), value: None, regions: None, default: None, column, .. } => {
            let column = column.as_deref().unwrap_or("value").to_lowercase();
            read_nodal(&folder.join(file), meshes, &[&column])
                .map(|(space, mut columns)| (space, columns.remove(0)))?
        }
        _ => refuse!(
            "give a number, or `regions` with an optional `default`, or a `file` with an optional `column`"
        ),
    };
    if !values.iter().all(|value| value.is_finite()) {
        refuse!("every value must be a finite number");
    }
    Ok((space, values))
}

/// `meshes` are the model's mesh, and those that it was refined from.
pub fn read(case: &Case, meshes: &[&Mesh]) -> Result<Values> {
    if let Some((name, _)) =
        case.values.iter().find(|entry| entry.1.0.sigma.is_some() && case.identification.is_some())
    {
        refuse!("values.{name}.sigma needs a [prior], and has no effect on identification");
    }
    let read = |(name, keys): (&String, &crate::case::NamedValue)| {
        read_one(&keys.0, &case.folder, meshes).within(format_args!("values.{name}"))
    };
    case.values.iter().map(read).collect()
}

/// The place among the values, the name and the sigma of each uncertain constant.
pub fn uncertain(case: &Case) -> impl Iterator<Item = (usize, &str, f64)> {
    case.values.iter().enumerate().filter_map(|(k, (name, keys))| Some((k, name.as_str(), keys.0.sigma?)))
}

/// The formula, unless it has an uncertain constant.
pub fn certain<'a>(case: &Case, formula: &'a Formula) -> Result<&'a Formula> {
    match uncertain(case).find(|own| formula.reads(|input| input == Input::Value(own.0))) {
        Some((_, name, _)) => {
            refuse!("{name} is uncertain, and so can stand only in the equation and its boundary values")
        }
        None => Ok(formula),
    }
}

/// The values with each uncertain constant moved by `steps(its place)` sigmas.
pub fn moved(case: &Case, values: &Values, steps: impl Fn(usize) -> f64) -> Values {
    let mut values = values.to_vec();
    uncertain(case).for_each(|(k, _, sigma)| values[k].1[0] += steps(k) * sigma);
    values.into()
}
