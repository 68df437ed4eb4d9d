//! A PDE cut down to the cells that a few of its equations need.

use std::sync::Arc;

use invero_solvers::{self as solvers, Excerpt, Function, SparseMatrix, Substituted, Variable};

use super::Pde;
use super::cut::Needs;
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
        let mut needs = Needs::default();
        for (first, cells) in self.state_tables()? {
            let is_needed = |own: &[u32]| {
                own.iter().any(|&unknown| is_wanted.get(first + unknown as usize) == Some(&true))
            };
            needs.cells.extend(cells.enumerate().filter(|cell| is_needed(cell.1)).map(|cell| cell.0));
        }
        self.add_far_cells(&mut needs.cells);
        let (pde, places) = self.cut(needs, &|_| true)?;
        let rows = rows.iter().filter_map(|&row| places.entry(Variable::State, row)).collect();
        Ok(Sample { pde: Arc::new(pde), rows, unknowns: places.unknowns })
    }
}
