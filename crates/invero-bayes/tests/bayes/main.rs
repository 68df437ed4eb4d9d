//! Priors and posteriors against dense algebra and closed forms.

mod laplace;
mod priors;

use invero_fem::Space;
use invero_mesh::{Mesh, Shape};
use invero_solvers::{Block, dense};

fn space(shape: Shape, cells: usize, degree: usize) -> Space {
    Space::new(&Mesh::unit_box(shape, &vec![cells; shape.dimension()]).unwrap(), degree).unwrap()
}

fn relative(found: &[f64], expected: &[f64]) -> f64 {
    let norm = |values: &mut dyn Iterator<Item = f64>| values.map(|value| value * value).sum::<f64>().sqrt();
    norm(&mut found.iter().zip(expected).map(|(a, b)| a - b)) / norm(&mut expected.iter().copied())
}

/// Checks that samples with mean zero, once whitened by the given covariance, have the identity as theirs.
fn check_samples(deviations: &Block, covariance: &Block) {
    let white = dense::product(&dense::cholesky("the covariance", covariance.clone()).unwrap().1, deviations);
    let count = white.ncols() as f64;
    let error =
        dense::product(&white, &white.transpose()) / count - Block::identity(white.nrows(), white.nrows());
    assert!(error.amax() < 6.0 / count.sqrt(), "{}", error.amax());
}
