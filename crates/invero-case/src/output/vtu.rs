//! Functions of any of a case's spaces in one VTU file.

use std::io::Write;
use std::ops::Range;

use invero_fem::{Points, Space};
use invero_io::{self as io, Vtu};
use invero_solvers::{self as solvers, SparseMatrix};

use super::scene::Scene;
use crate::error::Result;

/// The meshes of a file, each as the space whose nodes take the values.
pub struct FieldFile {
    sheets: Vec<Space>,
}

/// Takes the functions of one space to the nodes or the cells of a mesh.
pub struct Carrier {
    sheet: usize,
    /// The space of those nodes or cells, which is not periodic.
    pub target: Space,
    /// The nodes that it reaches, and the matrix that gives the values there. With none, the two spaces are the same.
    reach: Option<(Vec<usize>, SparseMatrix)>,
}

/// A scalar or a vector, ready to be written.
pub struct Array {
    name: String,
    sheet: usize,
    is_cellwise: bool,
    is_vector: bool,
    components: Vec<Vec<f64>>,
    /// Its key among some [`Columns`], if its values are to be fetched from those.
    promise: Option<usize>,
}

/// The fields in the columns of a tall block, each of which is fetched only while it is being written.
pub struct Columns {
    count: usize,
    /// The carrier of each field, and its rows.
    fields: Vec<(Carrier, Range<usize>)>,
}

impl Columns {
    pub fn new(count: usize) -> Self {
        Self { count, fields: Vec::new() }
    }

    /// An array for the field in these `rows` of each column, with the name that `name` gives that column.
    pub fn arrays(
        &mut self,
        carrier: Carrier,
        rows: Range<usize>,
        name: impl Fn(usize) -> String,
    ) -> Vec<Array> {
        let first = self.fields.len() * self.count;
        let array = |k: usize| Array { promise: Some(first + k), ..carrier.array(name(k), Vec::new()) };
        let arrays = (0..self.count).map(array).collect();
        self.fields.push((carrier, rows));
        arrays
    }

    /// The values of the array with this `key`.
    pub fn values(
        &self,
        key: usize,
        column: &dyn Fn(usize) -> solvers::Result<Vec<f64>>,
    ) -> io::Result<Vec<f64>> {
        let (carrier, rows) = &self.fields[key / self.count];
        Ok(carrier.carry(&column(key % self.count).map_err(std::io::Error::other)?[rows.clone()]))
    }
}

impl Carrier {
    fn new(sheet: usize, source: &Space, target: Space) -> Result<Self> {
        let reach = match source.mesh().same_cells(target.mesh()) {
            true if source.degree() == target.degree() && source.periods().is_empty() => None,
            true => Some(((0..target.size()).collect(), target.interpolation_from(source)?)),
            false => {
                let (points, reached) = Points::within(source.mesh(), target.nodes().iter().copied());
                Some((reached, points.values(source)?))
            }
        };
        Ok(Self { sheet, target, reach })
    }

    /// The one to a space's own nodes, with those that periodicity has joined set apart again.
    pub fn unrolling(source: &Space) -> Result<Self> {
        let plain =
            (!source.periods().is_empty()).then(|| Space::new(source.mesh(), source.degree())).transpose()?;
        Self::new(0, source, plain.unwrap_or_else(|| source.clone()))
    }

    /// The values at the target's nodes, which are NaN where the source does not reach.
    pub fn carry(&self, coefficients: &[f64]) -> Vec<f64> {
        let Some((reached, matrix)) = &self.reach else { return coefficients.to_vec() };
        let mut values = vec![f64::NAN; self.target.size()];
        for (k, &node) in reached.iter().enumerate() {
            values[node] = matrix.row(k).map(|(j, weight)| weight * coefficients[j]).sum();
        }
        values
    }

    pub fn scalar(&self, name: String, coefficients: &[f64]) -> Array {
        self.array(name, self.carry(coefficients))
    }

    fn array(&self, name: String, values: Vec<f64>) -> Array {
        let is_cellwise = self.target.degree() == 0;
        Array {
            name,
            sheet: self.sheet,
            is_cellwise,
            is_vector: false,
            components: vec![values],
            promise: None,
        }
    }
}

impl FieldFile {
    /// The file whose first mesh takes values at the nodes of `space`.
    pub fn new(space: &Space) -> Result<Self> {
        Ok(Self { sheets: vec![Carrier::unrolling(space)?.target] })
    }

    /// The file on the mesh of a case's states, which loses nothing of them.
    pub fn of_states(scene: Scene<'_>) -> Result<Self> {
        let degree = scene.setup.states().iter().map(|own| own.space.degree()).fold(1, usize::max);
        Self::new(&Space::new(scene.setup.geometry.mesh(), degree)?)
    }

    /// The carrier to the first mesh. A space on a boundary gets a mesh of its own.
    pub fn carrier(&mut self, source: &Space) -> Result<Carrier> {
        if source.mesh().shape() == self.sheets[0].mesh().shape() {
            self.onto(0, source)
        } else {
            self.carrier_apart(source)
        }
    }

    /// The carrier to the space's own mesh, which is added if the file does not have it.
    pub fn carrier_apart(&mut self, source: &Space) -> Result<Carrier> {
        let is_fit =
            |sheet: &Space| sheet.mesh().same_cells(source.mesh()) && sheet.degree() >= source.degree();
        let sheet = self.sheets.iter().position(is_fit).unwrap_or(self.sheets.len());
        if sheet == self.sheets.len() {
            self.sheets.push(Carrier::unrolling(source)?.target);
        }
        self.onto(sheet, source)
    }

    fn onto(&self, sheet: usize, source: &Space) -> Result<Carrier> {
        let own = &self.sheets[sheet];
        Carrier::new(
            sheet,
            source,
            if source.degree() == 0 { Space::new(own.mesh(), 0)? } else { own.clone() },
        )
    }

    pub fn write(&self, out: &mut dyn Write, arrays: &[&[Array]]) -> io::Result<()> {
        self.file(arrays)?.map_or(Ok(()), |whole| whole.write(out))
    }

    /// The same with arrays of [`Columns`], whose values `fetch` gives.
    pub fn write_with(
        &self,
        out: &mut dyn Write,
        arrays: &[Array],
        fetch: &dyn Fn(usize) -> io::Result<Vec<f64>>,
    ) -> io::Result<()> {
        self.file(&[arrays])?.map_or(Ok(()), |whole| whole.write_with(out, fetch))
    }

    fn file<'a>(&self, arrays: &[&'a [Array]]) -> io::Result<Option<Vtu<'a>>> {
        let mut whole: Option<Vtu<'_>> = None;
        for (k, sheet) in self.sheets.iter().enumerate() {
            let mut vtu = Vtu::new(sheet.mesh(), sheet.degree().max(1))?;
            for Array { name, is_cellwise, is_vector, components, promise, .. } in
                arrays.iter().copied().flatten().filter(|own| own.sheet == k)
            {
                if let Some(key) = promise {
                    vtu.promise(name, *is_cellwise, *key);
                    continue;
                }
                match (is_cellwise, is_vector) {
                    (true, _) => vtu.cell_data(name, &components[0])?,
                    (false, false) => vtu.point_data(name, &components[0])?,
                    (false, true) => {
                        vtu.point_vectors(name, &components.iter().map(Vec::as_slice).collect::<Vec<_>>())?
                    }
                }
            }
            whole = Some(match whole {
                Some(earlier) => earlier.and(vtu),
                None => vtu,
            });
        }
        Ok(whole)
    }
}

/// Takes the state of a case to a file.
pub struct StateCarrier<'a> {
    scene: Scene<'a>,
    /// One for each state.
    carriers: Vec<Carrier>,
}

impl<'a> StateCarrier<'a> {
    pub fn new(scene: Scene<'a>, file: &mut FieldFile) -> Result<Self> {
        let spaces =
            scene.keys.system.states.iter().map(|state| &scene.setup.states()[state.components.start].space);
        Ok(Self { scene, carriers: spaces.map(|space| file.carrier(space)).collect::<Result<_>>()? })
    }

    /// An array for each state, with the name that `name` makes of its own. A cellwise vector has one for each component.
    pub fn arrays(&self, whole: &[f64], name: impl Fn(&str) -> String) -> Vec<Array> {
        let mut arrays = Vec::new();
        for (state, carrier) in self.scene.keys.system.states.iter().zip(&self.carriers) {
            let parts = &self.scene.setup.states()[state.components.clone()];
            let scalars =
                parts.iter().map(|part| carrier.scalar(name(&part.name), &whole[part.range.clone()]));
            if state.is_vector && carrier.target.degree() > 0 {
                let components = scalars.flat_map(|own| own.components).collect();
                arrays.push(Array {
                    name: name(&state.name),
                    sheet: carrier.sheet,
                    is_cellwise: false,
                    is_vector: true,
                    components,
                    promise: None,
                });
            } else {
                arrays.extend(scalars);
            }
        }
        arrays
    }
}
