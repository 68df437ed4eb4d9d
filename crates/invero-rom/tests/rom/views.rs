use invero_rom::{Basis, Pod, PodMethod, SnapshotView, Truncation};
use invero_solvers::ndarray::{Array2, s};
use invero_solvers::{Block, FromNdarray, Operator, SparseMatrix, ToNdarray};
use proptest::prelude::*;

use crate::{relative, seeded, with_spectrum};

/// What `work` gives for the snapshots stored by rows, with gaps, and backwards.
fn in_each_layout<T>(snapshots: &Block, work: impl Fn(SnapshotView<'_>) -> T) -> [T; 3] {
    let (rows, columns) = snapshots.shape();
    let by_rows = snapshots.array_view().as_standard_layout().into_owned();
    let mut spaced = Array2::from_elem((rows, 2 * columns), f64::NAN);
    spaced.slice_mut(s![.., ..;2]).assign(&by_rows);
    let reversed = by_rows.slice(s![..;-1, ..]).as_standard_layout().into_owned();
    [by_rows.view(), spaced.slice(s![.., ..;2]), reversed.slice(s![..;-1, ..])].map(|view| work(view.into()))
}

fn assert_alike(found: &Basis, expected: &Basis) {
    assert!(
        (found.singular_values() - expected.singular_values()).amax() < 1e-10 * expected.singular_values()[0]
    );
    assert!(relative(found.modes(), expected.modes()) < 1e-7);
    assert!((found.mean() - expected.mean()).amax() < 1e-12);
}

#[test]
fn tall_snapshots_have_their_spectrum_by_every_method_in_every_layout() {
    // Enough rows and columns for the sketch, and for several bands in each task.
    let values: Vec<f64> = (0..30).map(|k| 0.3_f64.powi(k)).collect();
    let snapshots = with_spectrum(13_001, 131, &values);
    let methods =
        [PodMethod::Automatic, PodMethod::Accurate, PodMethod::Gram, PodMethod::Randomized { seed: 1 }];
    for method in methods {
        let mut pod = Pod::new(Truncation::Rank(5));
        pod.method = method;
        let expected = pod.compute(&snapshots).unwrap();
        assert!((0..5).all(|k| (expected.singular_values()[k] - values[k]).abs() < 1e-12));
        for found in in_each_layout(&snapshots, |view| pod.compute_view(view).unwrap()) {
            assert_alike(&found, &expected);
        }
    }
}

#[test]
fn the_accurate_method_resolves_small_values_with_no_q() {
    let values: Vec<f64> = (0..14).map(|k| 0.1_f64.powi(k)).collect();
    let basis = Pod::new(Truncation::Error(3e-12)).compute(&with_spectrum(9000, 40, &values)).unwrap();
    assert_eq!(basis.rank(), 12);
    assert!((0..12).all(|k| (basis.singular_values()[k] - values[k]).abs() < 3e-15));
    assert!((basis.relative_error() / 1e-12 - 1.0).abs() < 0.01);
    assert!(relative(&basis.modes().tr_mul(basis.modes()), &Block::identity(12, 12)) < 1e-14);
}

#[test]
fn singles_are_decomposed_as_the_doubles_that_they_equal() {
    let singles = with_spectrum(3000, 70, &[3.0, 2.0, 1.0]).array_view().mapv(|entry| entry as f32);
    let pod = Pod::new(Truncation::Rank(3));
    let expected = pod.compute(&singles.mapv(f64::from).to_dense()).unwrap();
    assert_alike(&pod.compute_view(singles.view().into()).unwrap(), &expected);
}

#[test]
fn an_entry_that_is_not_finite_is_named_in_every_layout() {
    let mut snapshots = with_spectrum(5000, 6, &[1.0]);
    snapshots[(4500, 3)] = f64::INFINITY;
    let failure = |view: SnapshotView<'_>| Pod::new(Truncation::Rank(1)).compute_view(view).err().unwrap();
    for error in in_each_layout(&snapshots, failure) {
        assert!(error.to_string().contains("row 4500, column 3"), "{error}");
    }
}

#[test]
fn an_inner_product_of_another_shape_is_refused() {
    let wide = Block::zeros(5, 30);
    let mut pod = Pod::new(Truncation::Rank(1));
    pod.inner_product = Some(&wide);
    assert!(pod.compute(&with_spectrum(30, 4, &[1.0])).err().unwrap().to_string().contains("(5, 30)"));
}

proptest! {
    #![proptest_config(seeded(40))]

    #[test]
    fn the_layout_changes_neither_the_basis_nor_the_coordinates(
        rows in 4..400_usize, columns in 4..80_usize, center: bool, is_scaled: bool, is_weighted: bool
    ) {
        let snapshots = with_spectrum(rows, columns, &[9.0, 3.0, 1.0]).add_scalar(0.01);
        let mass = SparseMatrix::from_diagonal(&(0..rows).map(|i| 1.0 + (i % 3) as f64).collect::<Vec<_>>()).unwrap();
        let variables = [1, rows - 1];
        let mut pod = Pod::new(Truncation::Rank(2));
        pod.center = center;
        pod.variables = if is_scaled { &variables } else { &[] };
        pod.inner_product = is_weighted.then_some(&mass as &dyn Operator);

        let expected = pod.compute(&snapshots).unwrap();
        let centred = snapshots.map_with_location(|i, _, entry| entry - expected.mean()[i]);
        let both = |view: SnapshotView<'_>| (pod.compute_view(view).unwrap(), expected.compress_view(view).unwrap());
        for (basis, coordinates) in in_each_layout(&snapshots, both) {
            assert_alike(&basis, &expected);
            prop_assert!(relative(&coordinates, &expected.duals().tr_mul(&centred)) < 1e-12);
        }
    }
}
