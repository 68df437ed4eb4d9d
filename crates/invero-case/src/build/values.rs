//! The `[values]` table: named numbers and fields that formulas can use.

use std::collections::BTreeMap;

use invero_fem::Space;
use invero_mesh::Mesh;
use invero_solvers::Vector;

use super::job::Job;
use super::nodal::read_nodal;
use crate::error::{Blame, Result, finite, positive, refuse};
use crate::schema::ValueKeys;

const MOST_VALUES: usize = 32;

pub enum Value {
    Number(f64),
    /// A number whose effect on the estimate is asked for.
    Uncertain {
        nominal: f64,
        sigma: f64,
    },
    Field(Space, Vector),
}

/// The cellwise field that has a number in each of some `regions`, and `default` elsewhere.
pub fn by_region(
    regions: &BTreeMap<String, f64>,
    default: Option<f64>,
    mesh: &Mesh,
) -> Result<(Space, Vector)> {
    let mut cells: Vec<Option<(&str, f64)>> = vec![None; mesh.cell_count()];
    for (name, &value) in regions {
        for &cell in mesh.region(name)? {
            if let Some((other, _)) = cells[cell].replace((name, value)).filter(|earlier| earlier.1 != value)
            {
                refuse!("the regions {other:?} and {name:?} overlap, and have different values");
            }
        }
    }
    let value = |cell: usize| match cells[cell].map(|own| own.1).or(default) {
        Some(value) => Ok(value),
        None => refuse!(
            "the cell at {:?} is in none of these; list every part, or give a `default`",
            &mesh.centre(cell)[..mesh.dimension()]
        ),
    };
    Ok((Space::new(mesh, 0)?, (0..cells.len()).map(value).collect::<Result<Vec<_>>>()?.into()))
}

fn read_one(job: &Job<'_>, name: &str, keys: &ValueKeys, meshes: &[Mesh]) -> Result<Value> {
    let key = &format!("values.{name}");
    let sigma = keys.sigma.map(|sigma| positive(format_args!("{key}.sigma"), sigma)).transpose()?;
    if sigma.is_some() && keys.value.is_none() {
        refuse!("sigma goes with a `value`; to make a field uncertain, multiply it by an uncertain constant");
    } else if sigma.is_some() && job.keys.identification.is_some() {
        refuse!(format_args!("{key}.sigma") => "it needs a [prior], and has no effect on identification");
    }
    let value = match keys {
        ValueKeys {
            value: Some(value),
            regions: None,
            file: None,
            default: None,
            column: None,
            field: None,
            ..
        } => {
            let nominal = finite(key, *value)?;
            sigma.map_or(Value::Number(nominal), |sigma| Value::Uncertain { nominal, sigma })
        }
        ValueKeys {
            regions: Some(regions),
            value: None,
            file: None,
            column: None,
            field: None,
            default,
            ..
        } => {
            let (space, values) = by_region(regions, *default, &meshes[0])?;
            Value::Field(space, values)
        }
        ValueKeys { file: Some(file), value: None, regions: None, default: None, column, field, .. } => {
            let column = column.as_deref().unwrap_or("value");
            let (space, mut columns) =
                read_nodal(job, file, meshes, &[column], field.as_deref().unwrap_or(name))
                    .at(format_args!("{key}.file"))?;
            Value::Field(space, columns.remove(0))
        }
        _ => refuse!(
            "give a number, or `regions` with an optional `default`, or a `file` with an optional `column`"
        ),
    };
    if matches!(&value, Value::Field(_, values) if !values.iter().all(|value| value.is_finite())) {
        refuse!("every value must be a finite number");
    }
    Ok(value)
}

/// The values in the order of their names. `meshes` are the model's mesh, and those that it was refined from.
pub fn read(job: &Job<'_>, meshes: &[Mesh]) -> Result<Vec<Value>> {
    if job.keys.values.len() > MOST_VALUES {
        refuse!("values" => "there can be at most {MOST_VALUES}");
    }
    let mut values = Vec::new();
    for (name, keys) in &job.keys.values {
        values.push(read_one(job, name, &keys.0, meshes).at(format_args!("values.{name}"))?);
    }
    Ok(values)
}
