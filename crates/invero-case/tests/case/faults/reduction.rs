//! A reduced model that is useless does not pass for a good one.

use invero_case::{Case, Context, Forecast, Reduction};
use invero_io::array::ArrayFile;
use invero_solvers::Block;

use super::{assert_close, assert_refused, fault, path};

fn reduce(case: &Case) -> Reduction {
    case.reduce(&Context::new()).unwrap_or_else(|error| panic!("{error}"))
}

fn read(folder: &str, file: &str) -> Block {
    let file = ArrayFile::open(&path(folder, file), None).unwrap();
    Block::from_vec(file.shape().0, file.shape().1, file.columns(0..file.shape().1).unwrap().into_values())
}

/// The real parts, largest first.
fn eigenvalues(reduction: &Reduction) -> Vec<f64> {
    let mut values: Vec<f64> =
        reduction.model().unwrap().model.eigenvalues(&[]).unwrap().iter().map(|own| own.0).collect();
    values.sort_by(|a, b| b.total_cmp(a));
    values
}

#[test]
fn every_trajectory_is_replayed_with_or_without_a_predict_table() {
    assert!(reduce(&fault("no-predict-table", &[])).warnings()[0].contains("by 115%"));
    let error = fault("reduce-unchecked", &[]).check(&Context::new()).unwrap_err();
    assert!(!error.is_bad_input() && error.to_string().contains("blows up by t = 0.12"), "{error}");

    let two = reduce(&Case::read(path("reduce-unchecked", "two.toml")).unwrap());
    assert!(two.training_errors()[0] < 1e-8 && two.warnings()[0].contains("by 81% in b.npy"), "{two:?}");
    assert_eq!(two.training_error(), Some(two.training_errors()[1]));
}

#[test]
fn the_search_for_a_regularization_does_not_depend_on_units() {
    assert_close(&eigenvalues(&reduce(&fault("auto-regularization-units", &[]))), &[1.1, -0.4], 1e-6);
    let errors = [1.0, 1e-7, 1e9].map(|unit| {
        let mut case = fault("auto-units", &[]);
        case.attach("s.npy", read("auto-units", "s.npy") * unit);
        reduce(&case).training_error().unwrap()
    });
    assert!(errors[0] < 1e-4);
    assert_close(&errors, &[errors[0]; 3], 1e-4 * errors[0]);
}

#[test]
fn inactive_cells_change_nothing_and_keep_their_marker() {
    let original = read("nodata-snapshots", "s.npy");
    let with = |snapshots: Block, center: &str| {
        let mut case = fault("nodata-snapshots", &[("basis.center", center)]);
        case.attach("s.npy", snapshots);
        case
    };
    for marker in [1e30, 9.96921e36, -9999.0] {
        let snapshots = original.map(|value| if value == 1e30 { marker } else { value });
        let reduction = reduce(&with(snapshots.clone(), "false"));
        assert_close(&eigenvalues(&reduction), &[0.980199, 0.923116, 0.83527], 1e-6);
        assert!(reduction.warnings()[0].contains("3 rows are constant"));
        let predicted =
            Forecast::new().run(reduction.model().unwrap(), &Context::new()).unwrap().states().unwrap();
        assert!((predicted - &snapshots).amax() < 1e-10);
        let centred = reduce(&with(snapshots, "true"));
        assert_close(centred.basis().singular_values().as_slice(), &[4.83595, 0.87501, 0.10963], 1e-5);
    }
    let mut dry = original;
    dry[(20, 17)] = -1e30;
    assert_refused(&with(dry, "false"), "row 20, column 17");
}

#[test]
fn an_initial_state_that_the_modes_miss_draws_a_warning() {
    let reduction = reduce(&fault("predict-initial", &[]));
    let from = |file: &str| {
        Forecast::new()
            .starting_from(path("predict-initial", file))
            .run(reduction.model().unwrap(), &Context::new())
            .unwrap()
    };
    assert!(from("i.npy").initial_error().unwrap() > 0.99 && from("i.npy").warnings().len() == 1);
    assert_eq!(from("s.npy").warnings(), [""; 0]);
}
