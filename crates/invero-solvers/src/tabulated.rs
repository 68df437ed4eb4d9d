//! A linear model with a few coefficients, assembled once for each.

use crate::Variable::{Auxiliary, Parameter, Rate, State};
use crate::dense::as_vector;
use crate::{
    At, Coarsening, Error, Function, Operator, Residual, Result, SparseMatrix, Structure, Variable, Vector,
    random,
};

/// A steady residual of the form `(A₀ + Σ θₖ Aₖ) u − f₀ − Σ θₖ fₖ`, where each `θₖ` is a function of one entry of
/// the parameter. Its value and its Jacobian come from stored pieces, with no loop over cells.
///
/// Making it costs one assembly for each entry, so it suits a few parameters and many solves. A coefficient that is
/// a factor `10⁻ᵏ` below its value at zero loses `k` digits.
pub struct Tabulated<R> {
    inner: R,
    coefficient: fn(f64) -> f64,
    /// The Jacobian and the value at the zero state and parameter.
    matrix: SparseMatrix,
    load: Vector,
    /// A row for each coefficient, with what it adds to the entries of those.
    pieces: [SparseMatrix; 2],
}

impl<R: Residual> Tabulated<R> {
    /// Tabulates `inner`, in which `θₖ = coefficient(mₖ)`: `f64::exp`, say, for a log-conductivity. It is
    /// evaluated where the entries are 0 or 1, and then tested for that form.
    pub fn new(inner: R, coefficient: fn(f64) -> f64) -> Result<Self> {
        let unfit = || {
            Error::Invalid("only a steady residual of one experiment that is linear in the state and in the coefficients can be tabulated".into())
        };
        if inner.experiments() != 1 || inner.size(Auxiliary) > 0 || inner.structure().depends_on(Rate) {
            return Err(unfit());
        }
        let zero = vec![0.0; inner.size(State)];
        let count = inner.size(Parameter);
        let rise = coefficient(1.0) - coefficient(0.0);
        let assemble = |k: usize| {
            let unit: Vec<f64> = (0..count).map(|j| f64::from(j == k)).collect();
            let at = At::new(&zero, &unit);
            Result::<_>::Ok((inner.jacobian(&at, State)?, inner.value(&at)?))
        };
        let (matrix, load) = assemble(count)?;
        let mut entries = [Vec::new(), Vec::new()];
        for k in 0..count {
            let own = assemble(k)?;
            if !own.0.pattern().same_as(matrix.pattern()) {
                return Err(Error::Invalid("the residual's Jacobians must share a pattern".into()));
            }
            for (entries, (raised, base)) in entries
                .iter_mut()
                .zip([(own.0.values(), matrix.values()), (own.1.as_slice(), load.as_slice())])
            {
                entries.extend(
                    (0..base.len())
                        .filter(|&i| raised[i] != base[i])
                        .map(|i| (k, i, (raised[i] - base[i]) / rise)),
                );
            }
        }
        let [of_matrix, of_load] = entries;
        let pieces = [
            SparseMatrix::from_triplets(count, matrix.values().len(), of_matrix)?,
            SparseMatrix::from_triplets(count, load.len(), of_load)?,
        ];
        let state = as_vector(random::normal(zero.len(), 0..1, 1));
        let parameter = as_vector(random::uniform(count, 0..1, 2));
        let this = Self { inner, coefficient, matrix, load, pieces };
        let at = At::new(state.as_slice(), parameter.as_slice());
        let found = this.value(&at)?;
        let expected = this.inner.value(&at)?;
        let sizes = (0..found.len())
            .map(|i| this.matrix.row(i).map(|entry| entry.1.abs()).sum::<f64>() + expected[i].abs());
        if sizes.enumerate().all(|(i, size)| (found[i] - expected[i]).abs() <= 1e-10 * size) {
            Ok(this)
        } else {
            Err(unfit())
        }
    }

    fn combine(&self, at: &At<'_>, base: &[f64], pieces: &SparseMatrix) -> Result<Vec<f64>> {
        Error::check_size("the parameter", pieces.rows(), at.parameter.len())?;
        let mut sum = base.to_vec();
        let offset = (self.coefficient)(0.0);
        for (k, &entry) in at.parameter.iter().enumerate() {
            let weight = (self.coefficient)(entry) - offset;
            pieces.row(k).for_each(|(i, value)| sum[i] += weight * value);
        }
        Ok(sum)
    }
}

impl<R: Residual> Function for Tabulated<R> {
    fn outputs(&self) -> usize {
        self.inner.outputs()
    }

    fn size(&self, variable: Variable) -> usize {
        self.inner.size(variable)
    }

    fn structure(&self) -> Structure {
        self.inner.structure()
    }

    fn value(&self, at: &At<'_>) -> Result<Vector> {
        Error::check_size("the state", self.load.len(), at.state.len())?;
        let load = Vector::from_vec(self.combine(at, self.load.as_slice(), &self.pieces[1])?);
        if at.state.iter().all(|&entry| entry == 0.0) {
            return Ok(load);
        }
        Ok(load + self.jacobian(at, State)?.apply_to(&Vector::from_column_slice(at.state))?)
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        match variable {
            State => SparseMatrix::new(
                self.matrix.pattern().clone(),
                self.combine(at, self.matrix.values(), &self.pieces[0])?,
            ),
            _ => self.inner.jacobian(at, variable),
        }
    }

    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        self.inner.curvature(at, weights, rows, columns)
    }

    fn gradient(&self, at: &At<'_>, weights: &[f64], variable: Variable) -> Result<Vector> {
        self.inner.gradient(at, weights, variable)
    }
}

impl<R: Residual> Residual for Tabulated<R> {
    fn initial_state(&self, at: &At<'_>) -> Result<Vector> {
        self.inner.initial_state(at)
    }

    fn coarsening(&self) -> Result<Coarsening> {
        self.inner.coarsening()
    }
}
