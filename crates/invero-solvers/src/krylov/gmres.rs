//! The generalized minimal residual method.

use super::{Solution, Stopping, check};
use crate::dense::{column, column_mut, zeros};
use crate::simd::{axpy, dot};
use crate::{Block, Error, Operator, Result};

/// One column's Arnoldi process, with its least-squares problem kept triangular by rotations.
struct Arnoldi {
    basis: Vec<Vec<f64>>,
    /// The preconditioned basis vectors, of which the correction is made.
    directions: Vec<Vec<f64>>,
    triangle: Vec<Vec<f64>>,
    rotations: Vec<(f64, f64)>,
    target: Vec<f64>,
}

impl Arnoldi {
    fn new(residual: &[f64], norm: f64) -> Self {
        let basis = vec![residual.iter().map(|r| r / norm).collect()];
        Self {
            basis,
            directions: Vec::new(),
            triangle: Vec::new(),
            rotations: Vec::new(),
            target: vec![norm],
        }
    }

    /// Takes in a direction and its image. Returns the new residual norm, or zero if nothing can be added.
    fn extend(&mut self, direction: &[f64], image: &[f64]) -> f64 {
        let (mut next, mut entries) = (image.to_vec(), Vec::new());
        for vector in &self.basis {
            let overlap = dot(vector, &next);
            axpy(-overlap, vector, &mut next);
            entries.push(overlap);
        }
        let (norm, k) = (dot(&next, &next).sqrt(), self.rotations.len());
        for (i, &(cos, sin)) in self.rotations.iter().enumerate() {
            (entries[i], entries[i + 1]) =
                (cos * entries[i] + sin * entries[i + 1], cos * entries[i + 1] - sin * entries[i]);
        }
        let length = entries[k].hypot(norm);
        if !(length > 0.0) {
            return 0.0;
        }
        let (cos, sin) = (entries[k] / length, norm / length);
        entries[k] = length;
        self.target.push(-sin * self.target[k]);
        self.target[k] *= cos;
        self.rotations.push((cos, sin));
        self.triangle.push(entries);
        self.directions.push(direction.to_vec());
        self.basis.push(next.iter().map(|entry| entry / norm).collect());
        self.target[k + 1].abs()
    }

    fn correct(mut self, x: &mut [f64]) {
        for k in (0..self.triangle.len()).rev() {
            let weight = self.target[k] / self.triangle[k][k];
            axpy(-weight, &self.triangle[k][..k], &mut self.target[..k]);
            axpy(weight, &self.directions[k], x);
        }
    }
}

/// Solves `A x = b` by flexible GMRES, restarted every `restart` steps, advancing all columns together.
///
/// `preconditioner` approximates `A⁻¹` and may change between calls. The true residual decides.
pub fn gmres(
    operator: &dyn Operator,
    preconditioner: &dyn Operator,
    b: &Block,
    restart: usize,
    stopping: Stopping,
) -> Result<Solution> {
    check(operator, b)?;
    let norm = |block: &Block, j: usize| dot(column(block, j), column(block, j)).sqrt();
    let sizes: Vec<f64> = (0..b.ncols()).map(|j| norm(b, j)).collect();
    let (mut x, mut residual, mut residuals) = (zeros(b.nrows(), b.ncols()), b.clone(), vec![1.0]);
    loop {
        let open = (0..b.ncols()).filter(|&j| !(norm(&residual, j) <= stopping.tolerance * sizes[j]));
        let mut active: Vec<_> =
            open.map(|j| (j, Arnoldi::new(column(&residual, j), norm(&residual, j)))).collect();
        if active.is_empty() {
            return Ok(Solution { x, iterations: residuals.len() - 1 });
        }
        if residuals.len() > stopping.max_iterations {
            return Err(Error::NotConverged { method: "GMRES", residuals });
        }
        while !active.is_empty() {
            let newest = active.iter().flat_map(|(_, process)| &process.basis[process.basis.len() - 1]);
            let directions =
                preconditioner.apply(&Block::from_vec(b.nrows(), active.len(), newest.copied().collect()))?;
            let images = operator.apply(&directions)?;
            Error::check_finite("a Krylov vector", images.as_slice())?;
            let mut worst = 0.0_f64;
            for (k, (j, mut process)) in std::mem::take(&mut active).into_iter().enumerate() {
                let relative = process.extend(column(&directions, k), column(&images, k)) / sizes[j];
                worst = worst.max(relative);
                if relative > stopping.tolerance
                    && process.triangle.len() < restart
                    && residuals.len() < stopping.max_iterations
                {
                    active.push((j, process));
                } else {
                    process.correct(column_mut(&mut x, j));
                }
            }
            residuals.push(worst);
        }
        residual = b - operator.apply(&x)?;
        let last = residuals.len() - 1;
        residuals[last] = (0..b.ncols()).map(|j| norm(&residual, j) / sizes[j]).fold(0.0, f64::max);
    }
}
