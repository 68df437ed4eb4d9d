//! Scales the parts of a coupled system to one size, so that no solver sees their units.

use std::sync::Arc;

use crate::operator::solving_operator;
use crate::{Block, Error, Inverse, LinearSolver, Request, Result, SparseMatrix};

/// Parts whose sizes are within this factor of each other are left as they are.
const ALIKE: f64 = 1e3;

/// A solver for systems whose unknowns come in parts with different units, such as velocities and pressures.
///
/// It hands `S A S` to another solver, where the diagonal matrix `S` has one power of two for each part. That makes the mean
/// diagonal entry of each part about 1. A part with a smaller diagonal than its Schur complement would have, or with none, is
/// scaled by an estimate of that complement. In SI units the two blocks of a Stokes system can differ by 10³⁰: a factor is
/// then taken for singular, and an iteration stops before it has touched the smaller block.
pub struct Balanced<S> {
    solver: S,
    parts: Vec<usize>,
}

impl<S: LinearSolver> Balanced<S> {
    /// `parts` are the sizes of the parts in their order, as from [`Residual::state_parts`](crate::Residual::state_parts).
    pub fn new(solver: S, parts: Vec<usize>) -> Self {
        Self { solver, parts }
    }

    /// The size of the diagonal, or of the Schur complement, of each part. `owners` has the part of each unknown.
    fn sizes(&self, matrix: &SparseMatrix, owners: &[usize]) -> Vec<f64> {
        let count = self.parts.len();
        let mut diagonals = vec![0.0; count];
        let mut rows = vec![0.0; count];
        // The squared Frobenius norm of each block.
        let mut couplings = Block::zeros(count, count);
        for i in (0..matrix.rows()).filter(|&i| !is_prescribed(matrix, i)) {
            rows[owners[i]] += 1.0;
            for (j, value) in matrix.row(i) {
                couplings[(owners[i], owners[j])] += value * value;
                diagonals[owners[i]] += if i == j { value.abs() } else { 0.0 };
            }
        }
        // A constraint may come before the part that it constrains, and a multiplier after a constraint.
        let mut sizes = vec![0.0; count];
        for k in (0..3).flat_map(|_| 0..count).filter(|&k| rows[k] > 0.0) {
            if sizes[k] == 0.0 {
                let through = |l: usize| couplings[(k, l)].sqrt() * couplings[(l, k)].sqrt() / sizes[l];
                let complement: f64 = (0..count).filter(|&l| sizes[l] > 0.0).map(through).sum();
                sizes[k] = complement.max(diagonals[k]) / rows[k];
            }
        }
        sizes
    }
}

/// Whether a row holds only its diagonal, as that of a Dirichlet value does.
fn is_prescribed(matrix: &SparseMatrix, i: usize) -> bool {
    matrix.pattern().row(i) == [i as u32]
}

impl<S: LinearSolver> LinearSolver for Balanced<S> {
    fn prepare(&self, matrix: &SparseMatrix) -> Result<Arc<dyn Inverse>> {
        if self.parts.len() < 2 {
            return self.solver.prepare(matrix);
        }
        matrix.check_whole()?;
        let owners: Vec<usize> =
            (0..self.parts.len()).flat_map(|k| std::iter::repeat_n(k, self.parts[k])).collect();
        Error::check_size("the rows of the parts", matrix.rows(), owners.len())?;
        Error::check_size("the columns of the parts", matrix.columns(), owners.len())?;
        let sizes = self.sizes(matrix, &owners);
        let known = || sizes.iter().copied().filter(|size| size.is_normal());
        if known().fold(0.0, f64::max) <= ALIKE * known().fold(f64::INFINITY, f64::min) {
            return self.solver.prepare(matrix);
        }

        let scales: Vec<f64> = sizes
            .iter()
            .map(|size| if size.is_normal() { (-0.5 * size.log2()).round().exp2() } else { 1.0 })
            .collect();
        let columns: Vec<f64> = owners.iter().map(|&part| scales[part]).collect();
        let rows: Vec<f64> = (0..owners.len())
            .map(|i| if is_prescribed(matrix, i) { columns[i].recip() } else { columns[i] })
            .collect();
        let mut values = Vec::with_capacity(matrix.values().len());
        for i in 0..matrix.rows() {
            values.extend(matrix.row(i).map(|(j, value)| rows[i] * value * columns[j]));
        }
        let inverse = self.solver.prepare(&SparseMatrix::new(matrix.pattern().clone(), values)?)?;
        Ok(Arc::new(Scaled { inverse, rows, columns }))
    }
}

/// `A⁻¹ = C (R A C)⁻¹ R`.
struct Scaled {
    /// That of `R A C`.
    inverse: Arc<dyn Inverse>,
    rows: Vec<f64>,
    columns: Vec<f64>,
}

solving_operator!(Scaled, |this| this.rows.len());

fn scaled(mut block: Block, factors: &[f64], factor: impl Fn(f64) -> f64) -> Result<Block> {
    Error::check_size("the right-hand side", factors.len(), block.nrows())?;
    for column in block.as_mut_slice().chunks_mut(factors.len()) {
        column.iter_mut().zip(factors).for_each(|(entry, &own)| *entry *= factor(own));
    }
    Ok(block)
}

impl Inverse for Scaled {
    fn solve_as(&self, b: Block, request: Request<'_>) -> Result<Block> {
        let [before, after] =
            if request.transposed { [&self.columns, &self.rows] } else { [&self.rows, &self.columns] };
        let guess = request.guess.map(|guess| scaled(guess.clone(), after, f64::recip)).transpose()?;
        let solved =
            self.inverse.solve_as(scaled(b, before, |own| own)?, request.from_guess(guess.as_ref()))?;
        scaled(solved, after, |own| own)
    }

    fn bytes(&self) -> usize {
        self.inverse.bytes() + 2 * self.rows.len() * size_of::<f64>()
    }
}
