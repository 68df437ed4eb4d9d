//! A prior on a field and on a few constants that its mean may follow.

use std::ops::Range;
use std::sync::Arc;

use invero_optim::Regularization;
use invero_solvers::{Block, Error, Result, Vector, dense};

use super::{Joint, Prior};

/// The prior of a field `m` followed by constants `θ`, where `m − B θ` and `θ` are independent.
///
/// The columns of `B` are the shapes of a trend, as in universal kriging; they are zero for a constant that the
/// field's mean does not follow. With `L = [I B; 0 I]` the covariance is `L diag(C_m, C_θ) Lᵀ`. The mass matrix
/// is that of the field alone, so that a trace is the integral of the field's variance.
pub struct Trend {
    field: Arc<dyn Prior>,
    constants: Arc<dyn Prior>,
    independent: Arc<Joint>,
    shapes: Block,
    mean: Vector,
}

impl Trend {
    /// The prior in which `m − shapes · θ` follows `field`, and `θ` follows `constants`.
    pub fn new(field: Arc<dyn Prior>, constants: Arc<dyn Prior>, shapes: Block) -> Result<Arc<Self>> {
        Error::check_size("a shape of the trend", field.mean().len(), shapes.nrows())?;
        Error::check_size("the list of the trend's shapes", constants.mean().len(), shapes.ncols())?;
        Error::check_finite("the trend", shapes.as_slice())?;
        let independent = Joint::new(vec![field.clone(), constants.clone()]);
        let mut mean = independent.mean().clone();
        mean.rows_mut(0, shapes.nrows()).gemv(1.0, &shapes, constants.mean(), 1.0);
        Ok(Arc::new(Self { field, constants, independent, shapes, mean }))
    }

    /// Applies `L`, or `L⁻¹` if `sign` is −1.
    fn shear(&self, sign: f64, mut x: Block) -> Result<Block> {
        Error::check_size("the operand", self.mean.len(), x.nrows())?;
        let (nodes, count) = self.shapes.shape();
        let (mut field, constants) = x.rows_range_pair_mut(0..nodes, nodes..nodes + count);
        field.gemm(sign, &self.shapes, &constants, 1.0);
        Ok(x)
    }

    /// Applies `Lᵀ`, or `L⁻ᵀ` if `sign` is −1.
    fn shear_transposed(&self, sign: f64, mut x: Block) -> Result<Block> {
        Error::check_size("the operand", self.mean.len(), x.nrows())?;
        let (nodes, count) = self.shapes.shape();
        let (field, mut constants) = x.rows_range_pair_mut(0..nodes, nodes..nodes + count);
        constants.gemm_tr(sign, &self.shapes, &field, 1.0);
        Ok(x)
    }

    /// `B C_θ`.
    fn cross_covariance(&self) -> Result<Block> {
        Ok(self.constants.covariance(&self.shapes.transpose())?.transpose())
    }
}

impl Regularization for Trend {
    fn mean(&self) -> &Vector {
        &self.mean
    }

    fn precision(&self, directions: &Block) -> Result<Block> {
        self.shear_transposed(-1.0, self.independent.precision(&self.shear(-1.0, directions.clone())?)?)
    }

    fn covariance(&self, gradients: &Block) -> Result<Block> {
        self.shear(1.0, self.independent.covariance(&self.shear_transposed(1.0, gradients.clone())?)?)
    }
}

impl Prior for Trend {
    fn deviations(&self, columns: Range<usize>, seed: u64) -> Result<Block> {
        self.shear(1.0, self.independent.deviations(columns, seed)?)
    }

    fn variance(&self) -> Result<Vector> {
        let mut variance = self.independent.variance()?;
        let of_trend = self.cross_covariance()?.component_mul(&self.shapes).column_sum();
        variance.rows_mut(0, of_trend.len()).axpy(1.0, &of_trend, 1.0);
        Ok(variance)
    }

    fn trace(&self) -> Result<f64> {
        Ok(self.field.trace()? + self.field.mass(&self.shapes)?.dot(&self.cross_covariance()?))
    }

    fn log_determinant(&self) -> Option<f64> {
        self.independent.log_determinant()
    }

    fn mass(&self, x: &Block) -> Result<Block> {
        Error::check_size("the operand", self.mean.len(), x.nrows())?;
        let (nodes, count) = self.shapes.shape();
        let of_field = self.field.mass(&x.rows(0, nodes).into_owned())?;
        Ok(dense::stacked(vec![of_field, dense::zeros(count, x.ncols())]))
    }
}
