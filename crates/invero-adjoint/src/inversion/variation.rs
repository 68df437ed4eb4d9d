//! Total variation, with the primal-dual Hessian of Chan, Golub and Mulet (1999).

use invero_solvers::dense::{as_block, as_vector, column, zeros};
use invero_solvers::{Block, Error, Lazy, Operator, Result, SparseMatrix, Vector};

/// The fraction of its diagonal that makes the Hessian definite, for use as a preconditioner.
const SHIFT: f64 = 1e-7;

/// The penalty `Σ weight · |slope|`, over points at which the slope of the parameter is known.
///
/// It is smoothed to `√(|slope|² + ε²)`, so that it has derivatives.
#[derive(Clone, Debug)]
pub struct TotalVariation {
    derivatives: Vec<SparseMatrix>,
    weights: Vec<f64>,
    smoothing: Option<f64>,
}

impl TotalVariation {
    /// From the matrices that give each component of the slope at the points, and the points' weights.
    pub fn new(derivatives: Vec<SparseMatrix>, weights: Vec<f64>) -> Result<Self> {
        if derivatives.is_empty() || weights.is_empty() {
            return Err(Error::Invalid("total variation needs at least one slope".into()));
        }
        for matrix in &derivatives {
            Error::check_size("the list of weights", matrix.rows(), weights.len())?;
            Error::check_size("a row of slopes", derivatives[0].columns(), matrix.columns())?;
        }
        weights.iter().try_for_each(|&weight| Error::check_positive("the weight of a slope", weight))?;
        Ok(Self { derivatives, weights, smoothing: None })
    }

    /// Sets `ε`. By default it is a hundredth of the mean slope after one step of steepest descent.
    pub fn smoothed(self, slope: f64) -> Result<Self> {
        Error::check_positive("the smoothing", slope).map(|()| Self { smoothing: Some(slope), ..self })
    }

    pub(super) fn smoothing(&self) -> Option<f64> {
        self.smoothing
    }

    pub(super) fn volume(&self) -> f64 {
        self.weights.iter().sum()
    }

    /// The total variation of `parameter`, not smoothed.
    pub fn value(&self, parameter: &Vector) -> Result<f64> {
        Ok(self
            .slopes(parameter)?
            .row_iter()
            .zip(&self.weights)
            .map(|(slope, weight)| weight * slope.norm())
            .sum())
    }

    /// A row per point.
    fn slopes(&self, parameter: &Vector) -> Result<Block> {
        let each = self.derivatives.iter().map(|matrix| matrix.apply_to(parameter));
        Ok(Block::from_columns(&each.collect::<Result<Vec<_>>>()?))
    }

    /// The penalty at `parameter`. Its dual variable, which stands for `slope / |slope|`, takes its own Newton
    /// step from that of the iterate `before`, and stays within the unit ball.
    pub(super) fn at(
        &self,
        parameter: &Vector,
        smoothing: f64,
        before: Option<&Linearized<'_>>,
    ) -> Result<Linearized<'_>> {
        let slopes = self.slopes(parameter)?;
        let lengths = Vector::from_fn(slopes.nrows(), |q, _| slopes.row(q).norm().hypot(smoothing));
        let mut duals = slopes.clone();
        for (q, mut dual) in duals.row_iter_mut().enumerate() {
            let Some(before) = before else {
                dual /= lengths[q];
                continue;
            };
            let old = before.slopes.row(q);
            let length = before.lengths[q];
            let stretch = (old.dot(&slopes.row(q)) - old.norm_squared()) / length;
            dual.zip_apply(&before.duals.row(q), |slope, dual| *slope = (*slope - stretch * dual) / length);
            dual /= dual.norm().max(1.0);
        }
        Ok(Linearized { variation: self, slopes, lengths, duals, hessian: Lazy::default() })
    }
}

pub(super) struct Linearized<'a> {
    variation: &'a TotalVariation,
    slopes: Block,
    /// Their smoothed lengths.
    lengths: Vector,
    duals: Block,
    hessian: Lazy<SparseMatrix>,
}

impl Linearized<'_> {
    pub fn value(&self) -> f64 {
        self.lengths.iter().zip(&self.variation.weights).map(|(length, weight)| weight * length).sum()
    }

    pub fn gradient(&self) -> Result<Vector> {
        let TotalVariation { derivatives, weights, .. } = self.variation;
        let mut gradient = zeros(derivatives[0].columns(), 1);
        for (axis, matrix) in derivatives.iter().enumerate() {
            let slopes = column(&self.slopes, axis);
            let pulls = Vector::from_fn(slopes.len(), |q, _| weights[q] * slopes[q] / self.lengths[q]);
            matrix.add_transposed_product(1.0, &as_block(pulls), &mut gradient)?;
        }
        Ok(as_vector(gradient))
    }

    /// It is positive semidefinite, and is the true Hessian once the dual variable has converged.
    pub fn hessian(&self) -> Result<&SparseMatrix> {
        let TotalVariation { derivatives, weights, .. } = self.variation;
        let Self { slopes, lengths, duals, .. } = self;
        let points = weights.len();
        let size = derivatives[0].columns();
        self.hessian.try_get(|| {
            let rows = points * derivatives.len();
            let stacked = SparseMatrix::from_rows(rows, size, |i, row| {
                row.extend(derivatives[i / points].row(i % points))
            })?;
            let weighted = SparseMatrix::from_rows(rows, size, |i, row| {
                let a = i / points;
                let q = i % points;
                for (b, matrix) in derivatives.iter().enumerate() {
                    let along =
                        0.5 * (duals[(q, a)] * slopes[(q, b)] + duals[(q, b)] * slopes[(q, a)]) / lengths[q];
                    let factor = weights[q] * (f64::from(a == b) - along) / lengths[q];
                    row.extend(matrix.row(q).map(|(j, value)| (j, factor * value)));
                }
            })?;
            let product = stacked.transpose().times(&weighted)?;
            Ok(product.transpose().plus(1.0, &product)?.scaled(0.5))
        })
    }

    pub fn definite_hessian(&self) -> Result<SparseMatrix> {
        let hessian = self.hessian()?;
        let diagonal = Vector::from_vec(hessian.diagonal());
        let shift = diagonal.map(|entry| entry.max(SHIFT * diagonal.max()));
        hessian.clone().plus(SHIFT, &SparseMatrix::from_diagonal(shift.as_slice())?)
    }
}

#[cfg(test)]
mod tests {
    use invero_solvers::random;

    use super::*;

    #[test]
    fn the_variation_has_its_taylor_orders() {
        let matrix = |seed| {
            let dense = random::normal(9, 0..5, seed);
            SparseMatrix::from_rows(9, 5, |i, row| row.extend((0..5).map(|j| (j, dense[(i, j)])))).unwrap()
        };
        let variation = TotalVariation::new(vec![matrix(1), matrix(2)], vec![0.3; 9]).unwrap();
        let [parameter, direction] = [3, 4].map(|seed| as_vector(random::normal(5, 0..1, seed)));
        let here = variation.at(&parameter, 0.5, None).unwrap();
        let slope = here.gradient().unwrap().dot(&direction);
        let bend = here.hessian().unwrap().apply_to(&direction).unwrap().dot(&direction);
        let remainder = |h: f64| {
            let there = variation.at(&(&parameter + &direction * h), 0.5, None).unwrap();
            there.value() - here.value() - h * slope - 0.5 * h * h * bend
        };
        assert!(((remainder(2e-3) / remainder(1e-3)).log2() - 3.0).abs() < 0.05);
    }
}
