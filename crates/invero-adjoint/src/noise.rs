//! Gaussian measurement noise.

use invero_solvers::{Block, Error, Operator, Result, Vector, dense, random};

/// The covariance `Γ = L Lᵀ` of the noise in the readings. As an operator it applies `Γ⁻¹`.
#[derive(Clone, Debug)]
pub struct Noise(Root);

#[derive(Clone, Debug)]
enum Root {
    Diagonal(Vector),
    /// `L` and its inverse.
    Dense(Block, Block),
}

impl Noise {
    /// Independent noise with one standard deviation for all of `readings`.
    pub fn uniform(sigma: f64, readings: usize) -> Result<Self> {
        Error::check_positive("sigma", sigma)?;
        Self::independent(Vector::from_element(readings, sigma))
    }

    /// Independent noise with a standard deviation for each reading.
    pub fn independent(sigmas: Vector) -> Result<Self> {
        match sigmas.iter().position(|&sigma| !(sigma > 0.0 && sigma.powi(2).is_normal())) {
            Some(i) => Err(Error::Invalid(format!(
                "sigma must be from 1e-150 to 1e150, but is {:e} for reading {i}",
                sigmas[i]
            ))),
            None => Ok(Self(Root::Diagonal(sigmas))),
        }
    }

    /// Noise with a full covariance matrix.
    pub fn correlated(covariance: Block) -> Result<Self> {
        let (root, inverse) = dense::cholesky("the noise covariance", covariance)?;
        Ok(Self(Root::Dense(root, inverse)))
    }

    /// Applies `L⁻¹`, which makes the noise standard normal.
    pub fn whiten(&self, readings: &Block) -> Result<Block> {
        self.divide(readings, false)
    }

    /// One draw of the noise, for making synthetic data.
    pub fn sample(&self, seed: u64) -> Vector {
        let white = dense::as_vector(random::normal(self.shape().0, 0..1, seed));
        match &self.0 {
            Root::Diagonal(sigmas) => white.component_mul(sigmas),
            Root::Dense(root, _) => root * white,
        }
    }

    /// Multiplies a block with a column per reading by `L⁻ᵀ` from the right.
    pub(crate) fn whiten_columns(&self, mut block: Block) -> Block {
        match &self.0 {
            Root::Diagonal(sigmas) => {
                block.column_iter_mut().zip(sigmas).for_each(|(mut column, sigma)| column /= *sigma)
            }
            Root::Dense(_, inverse) => block = dense::product(&block, &inverse.transpose()),
        }
        block
    }

    /// Applies `L⁻¹` or `L⁻ᵀ`.
    fn divide(&self, x: &Block, transposed: bool) -> Result<Block> {
        Error::check_size("the list of readings", self.shape().0, x.nrows())?;
        Ok(match &self.0 {
            Root::Diagonal(sigmas) => {
                let mut x = x.clone();
                for column in x.as_mut_slice().chunks_mut(sigmas.len().max(1)) {
                    column.iter_mut().zip(sigmas.as_slice()).for_each(|(value, sigma)| *value /= sigma);
                }
                x
            }
            Root::Dense(_, inverse) if transposed => dense::inner_products(inverse, x),
            Root::Dense(_, inverse) => dense::product(inverse, x),
        })
    }
}

impl Operator for Noise {
    fn shape(&self) -> (usize, usize) {
        match &self.0 {
            Root::Diagonal(sigmas) => (sigmas.len(), sigmas.len()),
            Root::Dense(root, _) => root.shape(),
        }
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        self.divide(&self.divide(x, false)?, true)
    }
}
