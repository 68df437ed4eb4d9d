//! Sparse grids against exact integrals.

use invero_optim::SparseGrid;
use invero_solvers::{Error, Vector};
use proptest::prelude::*;

/// The error in the mean of a monomial.
fn error(grid: &SparseGrid, powers: &[i32]) -> f64 {
    let exact: f64 = powers.iter().map(|&power| f64::from((power + 1) % 2) / f64::from(power + 1)).product();
    let monomial = |x: Vector| x.iter().zip(powers).map(|(x, &power)| x.powi(power)).product::<f64>();
    (grid.rule().iter().map(|(node, weight)| weight * monomial(node.position())).sum::<f64>() - exact).abs()
}

#[test]
fn isotropic_grids_have_the_known_sizes_and_degrees() {
    for (level, size) in (1..).zip([1, 7, 25, 69, 177, 441]) {
        let grid = SparseGrid::isotropic(3, level as usize).unwrap();
        let degree = 2 * level - 1;
        let powers = (0..=degree)
            .flat_map(|a| (0..=degree - a).flat_map(move |b| (0..=degree - a - b).map(move |c| [a, b, c])));
        assert!(grid.rule().len() == size && powers.into_iter().all(|powers| error(&grid, &powers) < 1e-14));
        assert!(error(&grid, &[(1 << (level - 1)) / 2 * 2 + 2, 0, 0]) > 1e-15 || level > 4);
    }
    assert!(SparseGrid::isotropic(2, 0).is_err() && SparseGrid::isotropic(0, 3).unwrap().rule().len() == 1);
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 60, rng_seed: proptest::test_runner::RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn any_grid_is_exact_on_the_polynomials_of_each_of_its_indices(choices in prop::collection::vec(0_usize..99, 1..12)) {
        let mut grid = SparseGrid::isotropic(3, 1).unwrap();
        let mut indices = Vec::new();
        for choice in choices {
            indices.push(grid.neighbours().nth(choice % grid.neighbours().count()).unwrap().0.to_vec());
            grid.refine(&indices[indices.len() - 1]).unwrap();
        }
        for index in indices {
            let highest: Vec<i32> = index.iter().map(|&depth| (1 << depth) / 2 * 2).collect();
            prop_assert!(error(&grid, &highest) < 1e-14 && error(&grid, &[0; 3]) < 1e-14);
        }
    }
}

#[test]
fn an_adapted_grid_finds_the_variables_that_matter() {
    let rates = [0.0, 2.0, 0.0, 0.0, 0.3, 0.0, 1e-3, 0.0];
    let function =
        |x: &Vector| Ok(Vector::from_vec(vec![x.dot(&Vector::from_column_slice(&rates)).exp(), x[0]]));
    let moment = |power: f64| {
        rates
            .iter()
            .filter(|&&rate| rate > 0.0)
            .map(|rate| (power * rate).sinh() / (power * rate))
            .product::<f64>()
    };
    let found = SparseGrid::isotropic(8, 1).unwrap().adapt(1e-8, 5000, function).unwrap();
    assert!(
        (found.mean[0] - moment(1.0)).abs() < 1e-8
            && (found.variance[0] - moment(2.0) + moment(1.0).powi(2)).abs() < 1e-7,
        "{} {}",
        found.mean[0] - moment(1.0),
        found.variance[0] - moment(2.0) + moment(1.0).powi(2)
    );
    assert!(found.mean[1].abs() < 1e-14 && (found.variance[1] - 1.0 / 3.0).abs() < 1e-13);
    let depths = found.grid.depths();
    assert!(
        depths[1] > depths[4] && depths[4] > depths[6] && [2, 3, 5, 7].iter().all(|&k| depths[k] == 1),
        "{depths:?}"
    );

    let isotropic = SparseGrid::isotropic(8, 5).unwrap().integrate(function).unwrap();
    assert!(
        isotropic.grid.rule().len() > 4 * found.grid.rule().len()
            && (isotropic.mean[0] - moment(1.0)).abs() > 1e-8
    );
    assert!(matches!(
        SparseGrid::isotropic(8, 1).unwrap().adapt(1e-8, 50, function),
        Err(Error::Exhausted { limit: 50, .. })
    ));
    assert!(SparseGrid::isotropic(1, 1).unwrap().adapt(1e-8, 50, |x| Ok(x.map(f64::ln))).is_err());
}
