//! The `[values]` table: named numbers and fields that formulas can use.

use std::path::Path;

use invero::prelude::*;

use super::places::read_nodal;
use crate::case::{Case, ValueKeys};
use crate::failure::{Context, Result, refuse};
use crate::formula::Values;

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
    let read = |(name, keys): (&String, &crate::case::NamedValue)| {
        read_one(&keys.0, &case.folder, meshes).within(format_args!("values.{name}"))
    };
    case.values.iter().map(read).collect()
}
