//! A PDE on some of its cells, which is what both a sample and a subdomain are.

use std::collections::BTreeSet;

use invero_solvers::{SparseMatrix, Variable};

use super::Pde;
use super::renumbering::Renumbering;
use crate::Result;
use crate::assembly::Assembler;
use crate::fields::{Fields, Source};

/// What a cut must keep.
#[derive(Default)]
pub(super) struct Needs {
    pub cells: BTreeSet<usize>,
    /// Entries of the parameter and of the auxiliary inputs, besides those of the cells.
    pub inputs: Vec<(Variable, usize)>,
}

impl Pde {
    /// For each state field, its first entry in the state and its unknowns in each cell.
    pub(super) fn state_tables(&self) -> Result<Vec<(usize, std::slice::Chunks<'_, u32>)>> {
        let fields = self.fields();
        let of_field = |field: usize| {
            let table = fields[field].space.table_on(&fields.mesh)?;
            Ok((fields.range(field).start, table.chunks(table.len() / fields.mesh.cell_count())))
        };
        self.state_fields().into_iter().map(of_field).collect()
    }

    /// Adds the cells that share a facet with `cells`, if some integral reads both sides of facets.
    pub(super) fn add_far_cells(&self, cells: &mut BTreeSet<usize>) {
        if self.assembler.integrals.iter().any(|integral| integral.sparsity.setting.is_two_sided) {
            let pairs = self.mesh().interior().into_iter().map(|facet| [facet.near.cell, facet.far.cell]);
            let touching: Vec<_> =
                pairs.filter(|pair| pair.iter().any(|cell| cells.contains(cell))).collect();
            cells.extend(touching.into_iter().flatten());
        }
    }

    /// The same forms on the cells that are needed, with the boundary and initial values of the entries of the state that `count`.
    pub(super) fn cut(&self, needs: Needs, counts: &dyn Fn(usize) -> bool) -> Result<(Self, Renumbering)> {
        let whole = self.fields();
        let cells = Vec::from_iter(needs.cells);
        let mut fields = Fields::new(&whole.mesh.with_cells(&cells)?);
        fields.displacement = whole.displacement;
        fields.kinematics = whole.kinematics;
        let mut unknowns: [Vec<usize>; 3] = Default::default();
        let mut of_fields = Vec::new();
        for (field, component) in whole.iter().enumerate() {
            let range = whole.range(field);
            let besides =
                needs.inputs.iter().filter(|own| whole.owner(field) == Some(own.0) && range.contains(&own.1));
            let besides = besides.map(|own| own.1 - range.start).collect();
            let (space, kept) = component.space.on_cells(&whole.mesh, &fields.mesh, &cells, besides)?;
            let source = match &component.source {
                &Source::Variable(variable, offset) => {
                    let own = &mut unknowns[Renumbering::list(variable)];
                    own.extend(kept.iter().map(|unknown| offset + unknown));
                    Source::Variable(variable, own.len() - kept.len())
                }
                Source::Known(values) => Source::Known(kept.iter().map(|&unknown| values[unknown]).collect()),
                signal @ Source::Signal(_) => signal.clone(),
            };
            fields.push(&space, source);
            of_fields.push(kept);
        }

        let places = Renumbering { cells, unknowns, of_fields };
        let integrals =
            self.assembler.integrals.iter().map(|integral| integral.moved(&fields, |cell| places.cell(cell)));
        let integrals = integrals.collect::<Result<_>>()?;
        let initial_map = |(variable, map): &(Variable, SparseMatrix)| {
            let rows = &places.unknowns[0];
            let cut = SparseMatrix::from_rows(rows.len(), fields.size(*variable), |i, row| {
                let entries = map.row(rows[i]).filter(|_| counts(rows[i]));
                row.extend(entries.filter_map(|(j, value)| Some((places.entry(*variable, j)?, value))));
            })?;
            Ok((*variable, cut))
        };
        let pde = Self {
            constraints: self.constraints.cut(&fields, &places, counts)?,
            initial_values: self.initial_values.clone(),
            initial_maps: self.initial_maps.iter().map(initial_map).collect::<Result<_>>()?,
            initial_expressions: self.initial_expressions.cut(&fields, &places, counts)?,
            assembler: Assembler::new(fields, integrals),
            vectors: self.vectors.clone(),
            parts: self.parts.of_cells(&places.cells),
            ..*self
        };
        Ok((pde, places))
    }
}
