//! How a column of numbers stands for the arrays of a simulator.

use std::io::Write;
use std::ops::Range;
use std::sync::Arc;

use super::npz::write_archive;
use super::numpy::write_typed;
use super::tensor::{offsets, storage_order, strides};
use crate::Result;
use crate::error::malformed;
use crate::grid::{Grid, GridField};

/// One of the arrays that a state is made of.
#[derive(Clone, Debug, PartialEq)]
pub(crate) struct Part {
    pub name: String,
    /// That of one snapshot.
    pub shape: Vec<usize>,
    /// Where time stands among those axes.
    pub time_axis: usize,
    /// Whether its first index runs fastest down the rows, as in MATLAB, and not its last.
    pub is_by_columns: bool,
    /// On a mesh, whether it belongs to the cells.
    pub is_cellwise: bool,
}

/// The shapes and the mesh that snapshots came in, so that modes and predictions can go back in them.
///
/// The rows of a state are its arrays one after another. Each is flattened as its own language would: MATLAB's with the
/// first index running fastest, and the others with the last. In complex data, an entry's imaginary part follows its real part.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Layout {
    /// There are none if the snapshots are just the columns of a real matrix.
    pub(crate) parts: Vec<Part>,
    pub(crate) is_complex: bool,
    pub(crate) grid: Option<Arc<Grid>>,
}

impl Layout {
    /// Whether the snapshots were just the columns of a real matrix.
    pub fn is_plain(&self) -> bool {
        self.parts.is_empty()
    }

    /// Whether the data are complex.
    pub fn is_complex(&self) -> bool {
        self.is_complex
    }

    /// Whether the snapshots came on a mesh.
    pub fn has_mesh(&self) -> bool {
        self.grid.is_some()
    }

    /// The name of each array, with its rows in a state. A plain layout has none.
    pub fn arrays(&self) -> Vec<(&str, Range<usize>)> {
        let mut end = 0;
        let next = |part: &Part| {
            let start = end;
            end += part.shape.iter().product::<usize>() * self.width();
            start..end
        };
        self.parts.iter().map(|part| part.name.as_str()).zip(self.parts.iter().map(next)).collect()
    }

    /// Whether its rows stand for the same entries as those of `other`, wherever time lies and whatever the names are.
    pub fn has_rows_of(&self, other: &Self) -> bool {
        let entries = |layout: &Self| -> Vec<(Vec<usize>, bool)> {
            let shaped = layout.parts.iter().filter(|part| part.shape.len() > 1);
            shaped.map(|part| (part.shape.clone(), part.is_by_columns)).collect()
        };
        let has_same_cells =
            self.grid.iter().zip(&other.grid).all(|(own, other)| own.connectivity == other.connectivity);
        self.is_complex == other.is_complex && entries(self) == entries(other) && has_same_cells
    }

    /// The numbers in an entry.
    pub(crate) fn width(&self) -> usize {
        1 + usize::from(self.is_complex)
    }

    /// The rows of a state, unless the layout is plain.
    pub(crate) fn rows(&self) -> Option<usize> {
        self.arrays().last().map(|last| last.1.end)
    }

    fn check(&self, states: &[f64], count: usize) -> Result<usize> {
        let rows = self.rows().unwrap_or(states.len() / count.max(1));
        if rows * count != states.len() {
            malformed!("{} values are not {count} states of {rows} rows", states.len());
        }
        Ok(rows)
    }

    /// Writes a `part` that starts at row `first` of states of `rows` rows.
    fn write_part(
        &self,
        out: &mut dyn Write,
        part: &Part,
        first: usize,
        states: &[f64],
        rows: usize,
    ) -> Result<()> {
        let mut shape = part.shape.clone();
        let mut steps: Vec<usize> = strides(&shape, &storage_order(shape.len(), part.is_by_columns))
            .into_iter()
            .map(|stride| stride * self.width())
            .collect();
        shape.insert(part.time_axis, states.len() / rows.max(1));
        steps.insert(part.time_axis, rows);
        // The order in which time runs slowest reads the states in turn.
        let is_by_columns = part.time_axis > 0;
        let entries = offsets(&shape, &steps, &storage_order(shape.len(), is_by_columns));
        let values = entries.flat_map(|offset| states[first + offset..][..self.width()].iter().copied());
        write_typed(out, &shape, is_by_columns, self.is_complex, values)
    }

    /// Writes `count` whole states, given one after another, as a `.npy` file. It has the shape of the snapshots, with these
    /// states in the place of time. States of several arrays are the columns of a matrix.
    pub fn write_npy(&self, out: &mut dyn Write, states: &[f64], count: usize) -> Result<()> {
        let rows = self.check(states, count)?;
        match &self.parts[..] {
            [only] => self.write_part(out, only, 0, states, rows),
            _ => {
                write_typed(out, &[rows / self.width(), count], true, self.is_complex, states.iter().copied())
            }
        }
    }

    /// Writes the same as an `.npz` file, with each array in its shape, and under its name with `_` for any `/`.
    pub fn write_npz(&self, out: &mut dyn Write, states: &[f64], count: usize) -> Result<()> {
        let rows = self.check(states, count)?;
        let arrays = self.arrays();
        let plain: Vec<String> =
            arrays.iter().map(|own| own.0.replace(['/', '\\'], "_").replace('*', "")).collect();
        let names = arrays.iter().zip(&plain).map(|((_, own), name)| (name.as_str(), own.len() * count));
        write_archive(out, names, |k, out| {
            self.write_part(out, &self.parts[k], arrays[k].1.start, states, rows)
        })
    }

    /// Writes a VTU file on the mesh of the snapshots. Each state has a suffix for the names of its arrays.
    pub fn write_vtu(&self, out: &mut dyn Write, states: &[(&str, &[f64])]) -> Result<()> {
        let Some(grid) = &self.grid else { malformed!("the snapshots came on no mesh") };
        let mut fields = Vec::new();
        for &(suffix, state) in states {
            self.check(state, 1)?;
            fields.extend(self.parts.iter().zip(self.arrays()).map(|(part, (name, rows))| GridField {
                name: format!("{name}{suffix}"),
                is_cellwise: part.is_cellwise,
                width: part.shape.get(1).copied().unwrap_or(1),
                values: state[rows].into(),
            }));
        }
        grid.write(out, fields)
    }
}
