//! The slip condition `n · u = 0`.
//!
//! At a node it takes over the row of the component closest to the normal. The other rows are tested
//! along the wall, by adding a multiple of the row that was taken.

use std::collections::BTreeMap;

use invero_mesh::{Facet, Position};

use super::nodes::nodes_in;
use crate::fields::Fields;
use crate::{Domain, Error, Result, VectorField};

/// A unit normal adds no constraint if less than this is left of it beside the node's earlier ones.
const DEPENDENT: f64 = 1e-6;

#[derive(Default)]
pub(super) struct Slip {
    /// The constraints' own rows, as `(row, column, value)`.
    pub entries: Vec<(usize, usize, f64)>,
    /// `(free row, taken row, weight)`.
    pub mixes: Vec<(usize, usize, f64)>,
}

impl Slip {
    pub fn new(
        fields: &Fields,
        walls: &[(VectorField, Domain)],
        is_prescribed: impl Fn(usize) -> bool,
    ) -> Result<Self> {
        // The normals of each node, which is known by the rows of its components.
        let mut normals: BTreeMap<Vec<usize>, Vec<Position>> = BTreeMap::new();
        for (field, domain) in walls {
            let ranges = field
                .components()
                .map(|component| fields.state_range(component))
                .collect::<Result<Vec<_>>>()?;
            if ranges.len() != fields.mesh.dimension()
                || ranges.iter().any(|range| range.len() != ranges[0].len())
            {
                return Err(Error::Invalid(
                    "a slip condition needs one component per axis, all in one space".into(),
                ));
            }
            let mut sums: BTreeMap<usize, Position> = BTreeMap::new();
            for (row, at, side) in nodes_in(fields, field.component(0), domain)? {
                let side = side.ok_or_else(|| {
                    Error::Invalid(format!("a slip condition needs a boundary, not {domain:?}"))
                })?;
                let normal = fields.mesh.normal(Facet { cell: at.cell, side }, at.local);
                sums.entry(row - ranges[0].start)
                    .or_default()
                    .iter_mut()
                    .zip(normal)
                    .for_each(|(sum, x)| *sum += x);
            }
            for (node, sum) in sums {
                let length = sum.iter().map(|x| x * x).sum::<f64>().sqrt();
                let unit = sum.map(|x| if x.abs() > 1e-12 * length { x / length } else { 0.0 });
                normals
                    .entry(ranges.iter().map(|range| range.start + node).collect())
                    .or_default()
                    .push(unit);
            }
        }
        let mut slip = Self::default();
        normals.iter().for_each(|(rows, normals)| slip.add_node(rows, normals, &is_prescribed));
        Ok(slip)
    }

    /// Brings a node's constraints to reduced echelon form, whose null space is what may still move.
    fn add_node(&mut self, rows: &[usize], normals: &[Position], is_prescribed: impl Fn(usize) -> bool) {
        let axes = 0..rows.len();
        let held = axes.clone().filter(|&axis| is_prescribed(rows[axis]));
        let mut echelon: Vec<(usize, Position)> =
            held.map(|axis| (axis, [0, 1, 2].map(|k| f64::from(k == axis)))).collect();
        let eliminate =
            |row: Position, (pivot, by): (usize, Position)| [0, 1, 2].map(|k| row[k] - row[pivot] * by[k]);
        for normal in normals {
            let rest = echelon.iter().copied().fold(*normal, eliminate);
            let pivot =
                axes.clone().fold(0, |best, k| if rest[k].abs() > rest[best].abs() { k } else { best });
            if rest[pivot].abs() > DEPENDENT {
                let new = (pivot, rest.map(|x| x / rest[pivot]));
                echelon.iter_mut().for_each(|old| old.1 = eliminate(old.1, new));
                echelon.push(new);
                self.entries.extend(
                    axes.clone().filter(|&k| normal[k] != 0.0).map(|k| (rows[pivot], rows[k], normal[k])),
                );
            }
        }
        for free in axes.filter(|&axis| echelon.iter().all(|row| row.0 != axis)) {
            let coupled = echelon.iter().filter(|row| row.1[free] != 0.0);
            self.mixes.extend(coupled.map(|(pivot, row)| (rows[free], rows[*pivot], -row[free])));
        }
    }
}
