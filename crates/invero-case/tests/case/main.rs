//! Cases run as a Rust program would run them, against closed forms and dense algebra.

mod coarse;
mod continua;
mod errors;
mod evidence;
mod experiments;
mod faults;
mod fields;
mod hydraulic;
mod invariance;
mod library;
mod linear;
mod mcmc;
mod measured;
mod meshes;
mod model_error;
mod parametric;
mod pumping;
mod resistivity;
mod simulate;
mod snapshots;
mod systems;
mod unknowns;
mod verdict;

use std::fmt::Display;
use std::path::{Path, PathBuf};

use invero_case::{Case, Context, Error, Inference};
use invero_io::{Staged, Table};
use invero_solvers::{Block, Vector, dense, random};

/// The case with this text and these replaced keys, and with the columns as its table `readings`.
fn case(text: &str, settings: &[(&str, &str)], columns: &[(&str, &[f64])]) -> Case {
    let mut case = Case::parse(text).unwrap();
    for (key, value) in settings {
        case.set(key, value).unwrap();
    }
    case.attach("readings", Table::from_columns(&[], columns).unwrap());
    case
}

/// The text of a table.
struct Rows(String);

impl Rows {
    fn new(header: &str, lines: impl IntoIterator<Item = impl Display>) -> Self {
        Self(lines.into_iter().fold(format!("{header}\n"), |text, line| format!("{text}{line}\n")))
    }

    fn table(&self) -> Table {
        Table::parse(self.0.as_bytes(), &[]).unwrap()
    }
}

/// The case with this text and these replaced keys, and with `rows` as its table `readings`.
fn on(text: &str, settings: &[(&str, &str)], rows: &Rows) -> Case {
    let mut case = case(text, settings, &[]);
    case.attach("readings", rows.table());
    case
}

fn save(path: &Path, write: impl FnOnce(&mut dyn std::io::Write) -> invero_io::Result<()>) {
    Staged::new(path, write).unwrap().commit().unwrap();
}

fn templates() -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("templates")
}

fn template(name: &str) -> Case {
    Case::read(templates().join(name).join("case.toml")).unwrap()
}

fn simulated(case: &Case) -> Vec<f64> {
    case.simulate(&Context::new()).unwrap_or_else(|error| panic!("{error}")).readings().to_vec()
}

fn refusal(case: &Case) -> Error {
    case.check(&Context::new()).unwrap_err()
}

/// Holds each number to a `tolerance` that is relative to the largest of those that are expected.
#[track_caller]
fn assert_close(found: &[f64], expected: &[f64], tolerance: f64) {
    let [found, expected] = [found, expected].map(Vector::from_column_slice);
    assert!(
        (&found - &expected).iter().all(|gap| gap.abs() <= tolerance * expected.amax()),
        "{found}{expected}"
    );
}

fn run(case: &Case) -> Inference {
    case.run(&Context::new()).unwrap_or_else(|error| panic!("{error}"))
}

fn has_warning(result: &Inference, words: &str) -> bool {
    result.warnings().iter().any(|warning| warning.contains(words))
}

fn noise(size: usize, seed: u64) -> Vector {
    dense::as_vector(random::normal(size, 0..1, seed))
}

/// The least-squares fit of a closed form, by Gauss-Newton steps on central differences.
struct Reference {
    estimate: Vector,
    covariance: Block,
    sigma: f64,
}

impl Reference {
    /// If `sigma` is not given, it is estimated from the residuals.
    fn new(model: impl Fn(&Vector) -> Vector, data: &Vector, start: &[f64], sigma: Option<f64>) -> Self {
        let mut estimate = Vector::from_column_slice(start);
        let mut inverse = Block::default();
        for _ in 0..12 {
            let slope = |k: usize| {
                let change = Vector::from_fn(start.len(), |i, _| if i == k { 1e-5 } else { 0.0 });
                (model(&(&estimate + &change)) - model(&(&estimate - &change))) / 2e-5
            };
            let jacobian = Block::from_columns(&(0..start.len()).map(slope).collect::<Vec<_>>());
            inverse = jacobian.tr_mul(&jacobian).try_inverse().unwrap();
            estimate += &inverse * jacobian.tr_mul(&(data - model(&estimate)));
        }
        let freedom = (data.len() - start.len()) as f64;
        let sigma = sigma.unwrap_or((data - model(&estimate)).norm() / freedom.sqrt());
        Self { estimate, covariance: inverse * sigma * sigma, sigma }
    }

    /// Holds each value to a fifth of its standard error, and each standard error to 2%.
    fn check(&self, result: &Inference) {
        let deviations = self.covariance.diagonal().map(f64::sqrt);
        assert_eq!(result.unknowns().len(), deviations.len());
        for (k, found) in result.unknowns().iter().enumerate() {
            let entry = if found.log_std.is_some() { found.value.ln() } else { found.value };
            let deviation = found.log_std.unwrap_or(found.std);
            assert!(
                (entry - self.estimate[k]).abs() < 0.2 * deviations[k],
                "{found:?}: {}",
                self.estimate[k]
            );
            assert!((deviation / deviations[k] - 1.0).abs() < 0.02, "{found:?}: {}", deviations[k]);
        }
        let correlations =
            self.covariance.map_with_location(|i, j, entry| entry / deviations[i] / deviations[j]);
        assert!((result.correlations() - correlations).amax() < 0.01);
        assert!(result.estimated_sigma().is_none_or(|sigma| (sigma / self.sigma - 1.0).abs() < 0.02));
    }
}

fn chi_squared(result: &Inference) -> f64 {
    result.summary().unwrap()["chi_squared_per_reading"].as_f64().unwrap()
}

/// The estimate of the field at a point of the plane.
fn field_at(result: &Inference, [x, y]: [f64; 2]) -> f64 {
    result.setup().parameter_space().unwrap().value_at(result.field().unwrap(), [x, y, 0.0]).unwrap()
}
