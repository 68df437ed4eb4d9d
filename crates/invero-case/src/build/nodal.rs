//! Fields that a table or a VTU file gives by their values at nodes or in cells.

use std::path::{Path, PathBuf};

use invero_fem::Space;
use invero_io::{VtuArray, VtuFile};
use invero_mesh::Mesh;
use invero_solvers::{Operator, Vector};

use super::job::Job;
use super::places::{Place, Rows, locate};
use super::prepare::laid_flat;
use crate::error::{Blame, Error, Result, refuse};

/// The column that tells the fields of a table apart.
pub const FIELD: &str = "field";

/// Rows that give a field by its values at nodes.
pub struct Nodal {
    path: PathBuf,
    pub space: Space,
    /// For each node, its row.
    rows: Vec<Option<usize>>,
}

impl Nodal {
    /// Matches the rows with the nodes of the lowest degree that has them all, or with the cells if there is one in each.
    pub fn new(mesh: &Mesh, path: &Path, places: &[Place]) -> Result<Self> {
        let points = locate(mesh, path, places, "point")?;
        let mut stray = 0;
        // The centre of a cell is a node of some higher degree too, so the cells come before those.
        for degree in [1, 0, 2, 3] {
            let space = Space::new(mesh, degree)?;
            let weights = points.values(&space)?;
            let node = |k: usize| {
                let is_node = weights.row(k).all(|(_, weight)| (weight - weight.round()).abs() < 1e-3);
                weights.row(k).find(|entry| is_node && entry.1 > 0.5).map(|entry| entry.0).ok_or(k)
            };
            let nodes = match (0..places.len()).map(node).collect::<Result<Vec<usize>, usize>>() {
                Ok(nodes) => nodes,
                Err(k) => {
                    stray = stray.max(k);
                    continue;
                }
            };
            let mut rows = vec![None; space.size()];
            let repeated = (0..nodes.len()).find(|&k| rows[nodes[k]].replace(k).is_some());
            match repeated {
                _ if degree == 0 && (repeated.is_some() || places.len() != rows.len()) => {}
                Some(k) => {
                    return Err(Error::in_row(path, places[k].0, " repeats the node of an earlier line"));
                }
                None => return Ok(Self { path: path.to_owned(), space, rows }),
            }
        }
        Err(Error::in_row(
            path,
            places[stray].0,
            " is not at a node of the mesh, nor is there one row in each cell",
        ))
    }

    /// Checks that each of `nodes` has a row.
    pub fn require(&self, mut nodes: impl Iterator<Item = usize>) -> Result<()> {
        match nodes.find(|&node| self.rows[node].is_none()) {
            Some(node) => refuse!(
                "{}: there is no row for the node at {:?}",
                self.path.display(),
                &self.space.nodes()[node][..self.space.mesh().dimension()]
            ),
            None => Ok(()),
        }
    }

    /// The field that has `value(row)` at each node with a row, and zero at the others.
    pub fn coefficients(&self, value: impl Fn(usize) -> f64) -> Vector {
        Vector::from_iterator(self.rows.len(), self.rows.iter().map(|row| row.map_or(0.0, &value)))
    }
}

/// The array and the component that `name` stands for in a VTU file: a scalar, or a vector's name followed by
/// an axis. `vx`, `vy` and `vz` are also the components of the only vector.
fn array<'a>(job: &Job<'_>, file: &'a VtuFile, name: &str) -> Result<(&'a VtuArray, usize)> {
    let called = |name: &str| {
        let exact = file.arrays.iter().find(|array| array.name == name);
        exact.or_else(|| file.arrays.iter().find(|array| array.name.eq_ignore_ascii_case(name)))
    };
    let only = |is_vector: bool| {
        let mut own = file.arrays.iter().filter(move |array| (array.components.len() > 1) == is_vector);
        own.next().filter(|_| own.next().is_none())
    };
    // The components keep the order of the file, even where its mesh is laid flat.
    let of_file = |axis: usize| job.keys.mesh.upright.map_or(axis, |own| [own.along, 2, 1 - own.along][axis]);
    let component = job.keys.mesh.axes().into_iter().enumerate().find_map(|(axis, letter)| {
        let stem = name.strip_suffix(letter).filter(|_| !letter.is_empty())?;
        let array = called(stem.trim_end_matches('_'))
            .or_else(|| only(true).or(called("velocity")).filter(|_| stem == "v"))?;
        Some((array, of_file(axis))).filter(|own| array.components.len() > own.1.max(1))
    });
    match (called(name).or_else(|| only(false).filter(|_| name == "value")), component) {
        (Some(array), _) if array.components.len() == 1 => Ok((array, 0)),
        (_, Some(component)) => Ok(component),
        (Some(_), None) => refuse!("the array {name:?} is a vector; name one component, as in \"{name}_x\""),
        (None, None) => {
            let names: Vec<&str> = file.arrays.iter().map(|array| array.name.as_str()).collect();
            refuse!("there is no array {name:?}; name one of {names:?} as the `column`")
        }
    }
}

/// The arrays `columns` of a VTU file, on its own mesh.
fn read_vtu(job: &Job<'_>, path: &Path, columns: &[&str]) -> Result<(Space, Vec<Vector>)> {
    let file = VtuFile::read(path)?;
    let arrays = columns
        .iter()
        .map(|name| array(job, &file, name))
        .collect::<Result<Vec<_>>>()
        .within(path.display())?;
    let is_cellwise = arrays[0].0.is_cellwise;
    if arrays.iter().any(|own| own.0.is_cellwise != is_cellwise) {
        refuse!("{}: {columns:?} must be all on the points, or all on the cells", path.display());
    }
    let space = Space::new(&laid_flat(job.keys, file.mesh.clone())?, usize::from(!is_cellwise))?;
    Ok((space, arrays.iter().map(|&(array, k)| Vector::from_column_slice(&array.components[k])).collect()))
}

/// Reads `columns` from a VTU file, or from a table with a row at every node or in every cell of one of `meshes`. Of a
/// table with several fields, it takes the rows of `field`.
pub fn read_on_any(
    job: &Job<'_>,
    file: &Path,
    meshes: impl IntoIterator<Item = Mesh>,
    columns: &[&str],
    field: &str,
) -> Result<(Space, Vec<Vector>)> {
    if job.inputs.is_vtu(file) {
        return read_vtu(job, &job.inputs.path(file), columns);
    }
    let columns: Vec<String> = columns.iter().map(|name| name.to_lowercase()).collect();
    let columns: Vec<&str> = columns.iter().map(String::as_str).collect();
    let rows = Rows::read(job, file, job.keys.system.dimension, &columns)?;
    let values = columns.iter().map(|name| rows.full_column(name)).collect::<Result<Vec<_>>>()?;
    let places = rows.places()?;
    let mut kept: Vec<usize> = (0..places.len()).collect();
    if let Some(names) = rows.table.texts(FIELD).filter(|names| names.contains(&field)) {
        kept.retain(|&k| names[k] == field);
    }
    let places: Vec<Place> = kept.iter().map(|&k| places[k]).collect();

    let mut failure = None;
    for mesh in meshes {
        match Nodal::new(&mesh, &rows.path, &places)
            .and_then(|own| own.require(0..own.space.size()).map(|()| own))
        {
            Ok(nodal) => {
                let fields = values.iter().map(|column| nodal.coefficients(|k| column[kept[k]])).collect();
                return Ok((nodal.space, fields));
            }
            Err(error) => failure = failure.or(Some(error)),
        }
    }
    let failure = failure.unwrap_or_else(|| Error::invalid("there is no mesh"));
    Err(match rows.table.has(FIELD) && kept.len() == rows.table.lines().len() {
        true => failure.with_advice("if the table has several fields, say which `field` is meant"),
        false => failure,
    })
}

/// The same on the first and finest of `meshes`.
pub fn read_nodal(
    job: &Job<'_>,
    file: &Path,
    meshes: &[Mesh],
    columns: &[&str],
    field: &str,
) -> Result<(Space, Vec<Vector>)> {
    let (own, fields) = read_on_any(job, file, meshes.iter().cloned(), columns, field)?;
    if own.mesh().same_cells(&meshes[0]) {
        return Ok((own, fields));
    }
    let space = Space::new(&meshes[0], own.degree())?;
    let spread =
        space.interpolation_from(&own).within(format_args!("{} does not cover the mesh", file.display()))?;
    Ok((space, fields.iter().map(|field| spread.apply_to(field)).collect::<Result<_, _>>()?))
}
