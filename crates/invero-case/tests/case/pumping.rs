//! The two pumping templates on synthetic sites, against the solutions of Theis and of Hantush and Jacob.

use std::f64::consts::PI;

use invero_case::{Case, Context, RunError};
use invero_io::Table;
use invero_solvers::Vector;
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

use crate::{Reference, has_warning, noise, run};

/// `W(u, β) = ∫ exp(−y − β²/4y) dy/y` from `u` on, by Simpson's rule in `ln y`. With `β = 0` it is `E₁(u)`.
pub fn well_function(u: f64, beta: f64) -> f64 {
    const INTERVALS: usize = 600;
    let width = ((u + beta + 40.0) / u).ln() / INTERVALS as f64;
    let term = |k: usize| {
        let y = u * (k as f64 * width).exp();
        let weight = if k == 0 { 1.0 } else { [2.0, 4.0][k % 2] };
        weight * (-y - beta * beta / (4.0 * y)).exp()
    };
    (0..INTERVALS).map(term).sum::<f64>() * width / 3.0
}

/// A well, and the readings around it.
struct Site {
    /// `T` and `S`, and `c` if the aquifer leaks.
    truth: Vec<f64>,
    /// The times at which the pumping changes, each with its new rate.
    schedule: Vec<[f64; 2]>,
    radii: Vec<f64>,
    times: Vec<f64>,
}

impl Site {
    /// Two piezometers, read over three decades from when the drawdown reaches the nearer one.
    fn new(truth: &[f64], radius: f64) -> Self {
        let first = radius * radius * truth[1] / (4.0 * truth[0]);
        let times = (0..30).map(|k| first * 10_f64.powf(f64::from(k % 15) / 4.5)).collect();
        let radii = (0..30).map(|k| if k < 15 { radius } else { 3.0 * radius }).collect();
        Self { truth: truth.to_vec(), schedule: vec![[0.0, 4.0 * truth[0]]], radii, times }
    }

    fn usual() -> Self {
        Self::new(&[250.0, 2e-4], 30.0)
    }

    /// The drawdowns for the logarithms of the constants, by superposition in time.
    fn drawdowns(&self, logarithms: &Vector) -> Vector {
        let transmissivity = logarithms[0].exp();
        let storativity = logarithms[1].exp();
        let leakage_factor = logarithms.get(2).map_or(f64::INFINITY, |c| (transmissivity * c.exp()).sqrt());
        let drawdown = |(&radius, &time): (&f64, &f64)| {
            let mut sum = 0.0;
            let mut rate_before = 0.0;
            for &[start, rate] in self.schedule.iter().filter(|entry| entry[0] < time) {
                let u = radius * radius * storativity / (4.0 * transmissivity * (time - start));
                sum += (rate - rate_before) * well_function(u, radius / leakage_factor);
                rate_before = rate;
            }
            sum / (4.0 * PI * transmissivity)
        };
        Vector::from_iterator(self.times.len(), self.radii.iter().zip(&self.times).map(drawdown))
    }

    fn logarithms(&self) -> Vector {
        Vector::from_column_slice(&self.truth).map(f64::ln)
    }

    /// Drawdowns whose noise is this fraction of the largest.
    fn readings(&self, fraction: f64) -> Vector {
        let exact = self.drawdowns(&self.logarithms());
        &exact + noise(exact.len(), 7) * fraction * exact.max()
    }

    fn reference(&self, data: &Vector) -> Reference {
        Reference::new(|entries| self.drawdowns(entries), data, self.logarithms().as_slice(), None)
    }

    /// The template with these drawdowns and the site's rate.
    fn case(&self, data: &Vector, settings: &[(&str, &str)]) -> Case {
        let mut case = template(if self.truth.len() == 3 { "leaky-pumping-test" } else { "pumping-test" });
        let columns = [("r", self.radii.as_slice()), ("t", &self.times), ("value", data.as_slice())];
        case.attach("drawdowns.csv", Table::from_columns(&[], &columns).unwrap());
        case.set("values.Q", &format!("{:e}", self.schedule[0][1])).unwrap();
        for (key, value) in settings {
            case.set(key, value).unwrap();
        }
        case
    }
}

pub fn template(name: &str) -> Case {
    Case::read(format!("{}/templates/{name}/case.toml", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

#[test]
fn the_templates_recover_what_their_data_were_made_with() {
    for (name, truth) in [("pumping-test", &[250.0, 2e-4][..]), ("leaky-pumping-test", &[900.0, 8e-4, 450.0])]
    {
        let result = run(&template(name));
        assert_eq!(result.warnings(), [""; 0]);
        for (found, truth) in result.unknowns().iter().zip(truth) {
            assert!((found.value - truth).abs() < 2.0 * found.std, "{found:?}");
        }
        let summary = result.summary().unwrap();
        assert_eq!(summary["unknowns"]["T"]["log_std"], result.unknowns()[0].log_std.unwrap());
        assert_eq!(summary["sigma_is_estimated"], true);
        assert!(result.to_string().contains("estimated from the residuals"));
        assert!(result.report().unwrap().contains("Readings against time"));
        assert!(template(name).check(&Context::new()).unwrap().derivatives.unwrap().passed());
    }
}

#[test]
fn a_recovery_and_a_step_test_follow_superposition() {
    let mut site = Site::usual();
    site.times = (0..30).map(|k| 0.0201 * f64::from(1 + k % 15)).collect();
    for (schedule, source) in [
        (vec![[0.0, 1000.0], [0.2, 0.0]], r#"{ at = [0], rate = "Q", stop = 0.2 }"#),
        (vec![[0.0, 1000.0], [0.2, 0.0]], r#"{ at = [0], rate = "Q * step(0.2 - t)" }"#),
        (
            vec![[0.0, 400.0], [0.1, 900.0], [0.22, 0.0]],
            "{ at = [0], schedule = [[0, 400], [0.1, 900], [0.22, 0]] }",
        ),
    ] {
        site.schedule = schedule;
        let data = site.readings(0.002);
        let result = run(&site.case(&data, &[("model.sources", &format!("[{source}]"))]));
        site.reference(&data).check(&result);
        assert_eq!(result.warnings(), [""; 0]);
    }
}

#[test]
fn listed_and_growing_steps_serve_and_coarse_ones_draw_a_warning() {
    let site = Site::usual();
    let data = site.readings(0.01);
    let listed: Vec<f64> = (0..120).map(|k| 1e-6 * 1.115_f64.powi(k)).collect();
    for time in
        [format!("{{ times = {listed:?} }}"), "{ step = 1e-6, growth = 1.1, stored_states = 9 }".into()]
    {
        let result = run(&site.case(&data, &[("time", &time)]));
        site.reference(&data).check(&result);
        assert_eq!(result.warnings(), [""; 0]);
    }
    let coarse = run(&site.case(&data, &[("time.step", "0.01")]));
    assert!(has_warning(&coarse, "the time steps cannot resolve the readings"), "{coarse:?}");
}

#[test]
fn a_far_boundary_that_is_too_near_draws_a_warning() {
    let site = Site::usual();
    let near = run(&site.case(&site.readings(0.002), &[("mesh.graded.far", "600")]));
    assert!(has_warning(&near, "the far boundary is not far enough"), "{near:?}");
}

#[test]
fn exact_drawdowns_give_the_truth() {
    let site = Site::usual();
    let result = run(&site.case(&site.readings(0.0), &[]));
    for (found, truth) in result.unknowns().iter().zip(&site.truth) {
        assert!((found.value / truth - 1.0).abs() < 2e-4, "{found:?}");
    }
}

#[test]
fn drawdowns_of_the_wrong_sign_are_no_success() {
    let site = Site::usual();
    for settings in [&[][..], &[("observations.sigma", "0.01")]] {
        let outcome = site.case(&-site.readings(0.01), settings).run(&Context::new());
        let Err(RunError::NotConverged { reason, last, .. }) = outcome else { panic!("{outcome:?}") };
        assert!(reason.contains("the right signs"), "{reason}");
        assert_eq!(last.summary().unwrap()["converged"], false);
    }
}

#[test]
fn an_aquifer_that_does_not_leak_still_gives_t_and_s() {
    let site = Site::usual();
    let data = site.readings(0.0) + noise(30, 7) * 0.01 + Vector::from_column_slice(&site.times) * 0.05;
    let leaky = Site { truth: vec![250.0, 2e-4, f64::INFINITY], ..Site::usual() };
    let result = run(&leaky.case(&data, &[]));
    assert!(has_warning(&result, "determine c"), "{result:?}");
    let confined = site.reference(&data);
    assert!(
        (result.unknowns()[0].value.ln() - confined.estimate[0]).abs() < 0.2 * confined.covariance[0].sqrt()
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 16, rng_seed: RngSeed::Fixed(1), failure_persistence: None, max_shrink_iters: 0, ..Default::default() })]

    #[test]
    fn any_site_is_fitted_from_guesses_a_hundred_times_off(
        decades in [-5.0..4.0_f64, -6.0..-1.0, 0.0..2.5],
        leakage in prop::option::of(4.0..20.0_f64),
        noise_decade in -3.0..-1.8_f64,
        is_high in any::<[bool; 3]>(),
    ) {
        let [transmissivity, storativity, radius] = decades.map(|decade| 10_f64.powf(decade));
        let mut truth = vec![transmissivity, storativity];
        truth.extend(leakage.map(|radii| (radii * radius).powi(2) / transmissivity));
        let site = Site::new(&truth, radius);
        let data = site.readings(10_f64.powf(noise_decade));
        let mut case = site.case(&data, &[]);
        for ((name, truth), is_high) in ["T", "S", "c"].iter().zip(&truth).zip(is_high) {
            let guess = truth * if is_high { 100.0 } else { 0.01 };
            case.set(&format!("unknowns.{name}.guess"), &format!("{guess:e}")).unwrap();
        }
        site.reference(&data).check(&run(&case));
    }
}
