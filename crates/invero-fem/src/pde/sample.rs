//! A PDE cut down to the cells that a few of its equations need.

use std::collections::BTreeSet;
use std::sync::Arc;

use invero_solvers::{self as solvers, Excerpt, Function, SparseMatrix, Substituted, Variable};

use super::Pde;
use super::renumbering::Renumbering;
use crate::assembly::{Assembler, Integral};
use crate::fields::{Fields, Source};
use crate::{Error, Result};

/// Some equations of a [`Pde`], at a cost that does not depend on its mesh. Made by [`Pde::sample`].
pub struct Sample {
    pde: Arc<Pde>,
    rows: Vec<usize>,
    unknowns: [Vec<usize>; 3],
}

impl Sample {
    /// The same forms on the sampled cells alone.
    pub fn pde(&self) -> Arc<Pde> {
        self.pde.clone()
    }

    /// The outputs of that PDE which equal the equations that were asked for. The others are incomplete.
    pub fn rows(&self) -> &[usize] {
        &self.rows
    }

    /// For its state, its parameter and its auxiliary inputs, the entry of the full one that each entry is.
    pub fn unknowns(&self) -> [&[usize]; 3] {
        self.unknowns.each_ref().map(Vec::as_slice)
    }

    /// The same as a function of all of the parameter and of the inputs of the `whole` PDE.
    pub(super) fn into_excerpt(self, whole: &Pde) -> solvers::Result<Excerpt> {
        let [states, parameters, inputs] = self.unknowns;
        let mut function: Arc<dyn Function> = self.pde;
        for (variable, kept) in [(Variable::Parameter, parameters), (Variable::Auxiliary, inputs)] {
            if kept.len() < whole.size(variable) {
                let selection = SparseMatrix::from_rows(kept.len(), whole.size(variable), |i, row| {
                    row.push((kept[i], 1.0))
                })?;
                function = Arc::new(Substituted::new(function, variable, selection)?);
            }
        }
        Ok(Excerpt::new(function, self.rows, states))
    }
}

impl Pde {
    /// Keeps only the cells that add to the equations `rows`, for hyper-reduction.
    pub fn sample(&self, rows: &[usize]) -> Result<Sample> {
        let whole = self.fields();
        if let Some(row) = rows.iter().find(|&&row| row >= whole.size(Variable::State)) {
            return Err(Error::Invalid(format!("there is no row {row} to sample")));
        }
        let mut is_wanted = vec![false; whole.size(Variable::State)];
        rows.iter().for_each(|&row| is_wanted[row] = true);
        let mut cells = BTreeSet::new();
        for (field, component) in
            whole.iter().enumerate().filter(|field| whole.owner(field.0) == Some(Variable::State))
        {
            let table = component.space.table_on(&whole.mesh)?;
            let offset = whole.range(field).start;
            let is_needed = |own: &[u32]| {
                own.iter().any(|&unknown| is_wanted.get(offset + unknown as usize) == Some(&true))
            };
            cells.extend(
                table
                    .chunks(table.len() / whole.mesh.cell_count())
                    .enumerate()
                    .filter(|cell| is_needed(cell.1))
                    .map(|cell| cell.0),
            );
        }
        if self.assembler.integrals.iter().any(|integral| integral.sparsity.setting.is_two_sided) {
            let pairs = whole.mesh.interior().into_iter().map(|facet| [facet.near.cell, facet.far.cell]);
            let touching: Vec<_> =
                pairs.filter(|pair| pair.iter().any(|cell| cells.contains(cell))).collect();
            cells.extend(touching.into_iter().flatten());
        }
        let cells = Vec::from_iter(cells);
        let mut fields = Fields::new(&whole.mesh.with_cells(&cells)?);
        fields.displacement = whole.displacement;
        fields.kinematics = whole.kinematics;
        let mut unknowns: [Vec<usize>; 3] = Default::default();
        for component in whole.iter() {
            let (space, kept) = component.space.on_cells(&whole.mesh, &fields.mesh, &cells)?;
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
        }
        let places = Renumbering { cells, unknowns };
        let integrals = self
            .assembler
            .integrals
            .iter()
            .map(|integral| integral.moved(&fields, |cell| places.cell(cell)))
            .collect::<Result<Vec<Integral>>>()?;
        let constraints = self.constraints.sampled(&fields, &places)?;
        let assembler = Assembler::new(fields, integrals);
        let pde = Pde {
            assembler,
            constraints,
            initial_values: Vec::new(),
            initial_maps: Vec::new(),
            initial_expressions: Default::default(),
            vectors: self.vectors.clone(),
            team: self.team.clone(),
            ..*self
        };
        let rows = rows.iter().filter_map(|&row| places.entry(Variable::State, row)).collect();
        Ok(Sample { pde: Arc::new(pde), rows, unknowns: places.unknowns })
    }
}
