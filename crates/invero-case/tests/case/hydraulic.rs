//! The template `hydraulic-tomography` and its parts, against the solution of Theis.

use std::f64::consts::PI;

use invero_case::{Case, Cause, Context, Error};
use invero_io::Table;
use invero_solvers::Vector;

use crate::pumping::{template, well_function};
use crate::{chi_squared, field_at, has_warning, noise, run};

const NAMES: [&str; 5] = ["north", "south", "east", "west", "middle"];
const WELLS: [[f64; 2]; 5] = [[1.0, 9.0], [-2.0, -11.0], [14.0, 1.0], [-8.0, 2.0], [0.0, 0.0]];

/// A uniform aquifer whose first three wells are pumped in turn.
struct Site {
    transmissivity: f64,
    storativity: f64,
    /// The factor on the wells' positions, and the origin that they are measured from.
    scale: f64,
    origin: [f64; 2],
    /// Each pump stops at this multiple of the first reading's time, times one more than its number.
    stop: f64,
}

const USUAL: Site =
    Site { transmissivity: 0.03, storativity: 0.005, scale: 1.0, origin: [0.0; 2], stop: 1e9 };

impl Site {
    fn position(&self, well: usize) -> [f64; 2] {
        [0, 1].map(|axis| self.origin[axis] + self.scale * WELLS[well][axis])
    }

    fn rate(&self, test: usize) -> f64 {
        self.transmissivity * (2 + test) as f64
    }

    /// When `u = r² S / (4 T t)` is 2 for the two wells that are farthest apart.
    fn first_time(&self) -> f64 {
        (22.0 * self.scale).powi(2) * self.storativity / (8.0 * self.transmissivity)
    }

    /// The test, the well and the time of each reading.
    fn readings(&self) -> Vec<(usize, usize, f64)> {
        let all = (0..3 * 5 * 8).map(|k| (k / 40, k / 8 % 5, self.first_time() * 2.7_f64.powi(k as i32 % 8)));
        all.filter(|own| own.0 != own.1).collect()
    }

    fn drawdowns(&self) -> Vector {
        let drawdown = |(test, well, time): (usize, usize, f64)| {
            let [from, to] = [test, well].map(|own| self.position(own));
            let squared = (from[0] - to[0]).powi(2) + (from[1] - to[1]).powi(2);
            let theis = |lag: f64| match lag > 0.0 {
                true => well_function(squared * self.storativity / (4.0 * self.transmissivity * lag), 0.0),
                false => 0.0,
            };
            let recovery = theis(time - self.stop * self.first_time() * (1 + test) as f64);
            self.rate(test) * (theis(time) - recovery) / (4.0 * PI * self.transmissivity)
        };
        self.readings().into_iter().map(drawdown).collect::<Vec<_>>().into()
    }

    fn case(&self, values: &Vector) -> Case {
        let tests = |entry: &dyn Fn(usize) -> f64| (0..3).map(entry).collect::<Vec<f64>>();
        let stops = tests(&|k| self.stop * self.first_time() * (1 + k) as f64);
        let [x, y] = [0, 1].map(|axis| tests(&|k| self.position(k)[axis]));
        let columns = [("x", &x[..]), ("y", &y), ("rate", &tests(&|k| self.rate(k))), ("Stop", &stops)];
        let mut case = template("hydraulic-tomography");
        case.attach("tests.csv", Table::from_columns(&[("test", &NAMES[..3])], &columns).unwrap());

        let rows = self.readings();
        let tests: Vec<_> = rows.iter().map(|row| NAMES[row.0]).collect();
        let wells: Vec<_> = rows.iter().map(|row| NAMES[row.1]).collect();
        let [x, y] = [0, 1].map(|axis| rows.iter().map(|row| self.position(row.1)[axis]).collect::<Vec<_>>());
        let times: Vec<_> = rows.iter().map(|row| row.2).collect();
        let columns = [("x", &x[..]), ("y", &y), ("t", &times), ("value", values.as_slice())];
        case.attach(
            "drawdowns.csv",
            Table::from_columns(&[("test", &tests), ("well", &wells)], &columns).unwrap(),
        );
        case.set("observations.sigma", "0.005").unwrap();
        case
    }

    /// The model's drawdowns for the true constants.
    fn simulated(&self, settings: &[(&str, &str)]) -> Vector {
        let mut case = self.case(&self.drawdowns());
        case.set("unknowns.T.guess", &format!("{:e}", self.transmissivity)).unwrap();
        case.set("unknowns.S.guess", &format!("{:e}", self.storativity)).unwrap();
        settings.iter().for_each(|(key, value)| case.set(key, value).unwrap());
        let setup = case.build(&Context::new()).unwrap_or_else(|error| panic!("{error}"));
        setup.problem().forward().solve(setup.start(), None).unwrap().readings().clone()
    }
}

const WITH_STOPS: (&str, &str) = ("model.sources", r#"[{ at = ["x", "y"], rate = "rate", stop = "Stop" }]"#);

#[test]
fn a_uniform_aquifer_has_the_drawdowns_of_theis() {
    let far = Site { transmissivity: 2e-5, storativity: 1e-5, scale: 30.0, origin: [512e3, 5.4e6], ..USUAL };
    for (site, scheme) in [(&USUAL, "laplace"), (&far, "laplace"), (&USUAL, "dirk3")] {
        let errors =
            site.simulated(&[("time.scheme", scheme)]).component_div(&site.drawdowns()).add_scalar(-1.0);
        assert!(errors.amax() < 0.005, "{scheme}: {}", errors.amax());
    }
}

#[test]
fn each_pump_stops_at_its_own_time() {
    let site = Site { stop: 12.0, ..USUAL };
    for scheme in ["laplace", "dirk3"] {
        let errors = site.simulated(&[("time.scheme", scheme), WITH_STOPS]) - site.drawdowns();
        assert!(errors.amax() < 0.002 * site.drawdowns().amax(), "{scheme}: {}", errors.amax());
    }
}

#[test]
fn another_site_is_fitted_from_the_same_guesses() {
    let site = Site { transmissivity: 2e-5, storativity: 1e-5, scale: 30.0, origin: [512e3, 5.4e6], ..USUAL };
    let values = site.drawdowns();
    let result = run(&site.case(&(&values + noise(values.len(), 1) * 0.005)));
    assert_eq!(result.warnings(), [""; 0]);
    for (found, truth) in result.unknowns().iter().zip([site.storativity, site.transmissivity]) {
        assert!((found.value / truth).ln().abs() < 2.0 * found.log_std.unwrap(), "{found:?}");
    }
    let gaps = result.field().unwrap().iter().zip(result.field_std().unwrap());
    assert!(gaps.into_iter().all(|(own, std)| (own - site.transmissivity.ln()).abs() < 2.5 * std));
}

#[test]
fn a_wide_site_in_days_is_fitted_from_the_same_guesses() {
    let site = Site { transmissivity: 450.0, storativity: 2e-4, scale: 25.0, ..USUAL };
    let values = site.drawdowns();
    let result = run(&site.case(&(&values + noise(values.len(), 2) * 0.005)));
    for (found, truth) in result.unknowns().iter().zip([site.storativity, site.transmissivity]) {
        assert!((found.value / truth).ln().abs() < 2.0 * found.log_std.unwrap(), "{found:?}");
    }
}

/// Its data are from finite volumes, with `S` = 0.004, a channel through (0, 2) and a lens at (4, −6).
#[test]
fn the_template_finds_its_channel_and_lens_by_either_minimizer() {
    let mut case = template("hydraulic-tomography");
    let result = run(&case);
    assert_eq!(result.warnings(), [""; 0]);
    assert!((0.8..1.2).contains(&chi_squared(&result)));
    let storativity = &result.unknowns()[0];
    assert!((storativity.value / 0.004).ln().abs() < 2.0 * storativity.log_std.unwrap(), "{storativity:?}");
    let [channel, lens] = [[0.0, 2.0], [4.0, -6.0]].map(|point| field_at(&result, point) - 0.01_f64.ln());
    assert!(channel > 0.8 && lens < -0.7, "{channel}, {lens}");

    case.set("map", "{}").unwrap();
    let newton = run(&case);
    let gaps = newton.field().unwrap().iter().zip(result.field().unwrap()).map(|(a, b)| (a - b).abs());
    assert!(gaps.zip(result.field_std().unwrap()).all(|(gap, std)| gap < 0.2 * std));
}

#[test]
fn the_derivatives_pass_in_both_schemes_and_on_a_coarser_field() {
    for scheme in ["laplace", "dirk2"] {
        let mut case = USUAL.case(&USUAL.drawdowns());
        let coarse = [("mesh.generate", "{ size = 6, growth = 2.5, far = 300 }"), ("mesh.refine_state", "1")];
        for (key, value) in coarse.into_iter().chain([("time.scheme", scheme), ("time.growth", "2")]) {
            case.set(key, value).unwrap();
        }
        let derivatives = case.check(&Context::new()).unwrap().derivatives.unwrap();
        assert!(derivatives.passed(), "{scheme}: {derivatives}");
    }
}

fn refusal(settings: &[(&str, &str)]) -> Error {
    let mut case = USUAL.case(&USUAL.drawdowns());
    settings.iter().for_each(|(key, value)| case.set(key, value).unwrap());
    case.run(&Context::new()).unwrap_err().into()
}

#[test]
fn what_the_laplace_domain_cannot_solve_is_refused() {
    for (key, value, blamed) in [
        ("model.flux", r#"["exp(m) * u_x + u", "exp(m) * u_y"]"#, "time.scheme"),
        ("model.storage", "S * (1 + u^2)", "time.scheme"),
        ("model.source", "1e-3", "time.scheme"),
        ("model.initial", "1", "model.initial"),
        ("model.sources", r#"[{ at = ["x", "y"], rate = "rate * t" }]"#, "model.sources[0].rate"),
        ("time.step", "1", "time.scheme"),
    ] {
        let error = refusal(&[(key, value)]);
        assert!(error.key() == Some(blamed) && error.is_bad_input(), "{key}: {error}");
    }
}

#[test]
fn readings_of_no_test_are_refused_and_those_in_a_pumped_well_are_left_out() {
    let with_rows = |rows: &str| {
        let mut case = USUAL.case(&USUAL.drawdowns());
        let text = format!("test,well,x,y,t,value\nnorth,a,0,0,30,0.3\nSouth,a,0,0,30,0.4\n{rows}");
        case.attach("drawdowns.csv", Table::parse(text.as_bytes(), &["test"]).unwrap());
        case.set("unknowns.S.sigma", "1").unwrap();
        case.set("unknowns.T.sigma", "1").unwrap();
        case
    };
    let error = Error::from(with_rows("norht,a,0,0,60,0.4\n").run(&Context::new()).unwrap_err());
    assert!(matches!(error.cause(), Cause::Row { line: 4, .. }), "{error}");
    assert!(error.to_string().contains("has no test \"norht\"; did you mean \"north\"?"), "{error}");

    let result = run(&with_rows("north,north,1,9,30,2\nsouth,north,1,9,30,0.2\n"));
    assert!(has_warning(&result, "the reading on line 4 is left out, since it lies on a point source"));
    let summary = result.summary().unwrap();
    assert!(summary["readings"] == 3 && summary["left_out"][0]["line"] == 4, "{summary}");
}

#[test]
fn a_table_of_tests_may_have_units_and_its_own_faults_are_named() {
    let folder = tempfile::tempdir().unwrap();
    let build = |text: &str| {
        let path = folder.path().join("tests.csv");
        std::fs::write(&path, text).unwrap();
        let mut case = USUAL.case(&USUAL.drawdowns());
        case.attach("tests.csv", path);
        case.build(&Context::new())
            .map(|setup| setup.problem().data().len())
            .map_err(|error| error.to_string())
    };
    let rows = "north,1,9,0.06\nsouth,-2,-11,0.09\neast,14,1,0.12\n";
    assert_eq!(build(&format!("test,x,y,rate\n,m,m,m3/s\n{rows}")), Ok(USUAL.readings().len()));
    assert!(
        build(&format!("test,x,y,rate\n{rows}west,-8,2,0,1\n")).unwrap_err().contains("line 5 has 5 cells")
    );
    assert!(build(&format!("pump,x,y,rate\n{rows}")).unwrap_err().contains("name it in experiments.column"));
}
