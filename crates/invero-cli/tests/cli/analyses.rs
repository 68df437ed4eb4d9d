//! Predictions, sensor placement and chains from a case file.

use invero::io::Table;
use invero::solvers::random;
use serde_json::Value;

use crate::bad_input::refused;
use crate::{Case, relative, summary};

const FLOW: &str = "prediction.quantities=[{name='flow',formula='exp(m)*(u_x*n_x+u_y*n_y)',boundary='top'},{name='m',formula='m',at=[0.5,0.5]},{name='x',formula='x',average=true,boundary='top'}]";

fn column(case: &Case, file: &str, name: &str) -> Vec<f64> {
    Table::read(&case.path("out").join(file), &[name])
        .unwrap()
        .column(name)
        .unwrap()
        .into_iter()
        .flatten()
        .collect()
}

fn number(value: &Value) -> f64 {
    value.as_f64().unwrap()
}

#[test]
fn a_prediction_of_the_field_is_its_posterior() {
    let case = Case::small("square");
    let found = &case.run(&[FLOW])["prediction"];
    let [map, deviation] = ["map", "posterior_std"].map(|name| column(&case, "parameter.csv", name)[84]);
    assert!(relative(&found["m"]["linear"]["mean"], &map.into()) < 1e-9);
    assert!(relative(&found["m"]["monte_carlo"]["variance"], &deviation.powi(2).into()) < 1e-7);
    assert!(
        relative(&found["x"]["quadratic"]["mean"], &0.5.into()) < 1e-12
            && found["x"]["monte_carlo"]["variance"].as_f64() < Some(1e-20)
    );
    assert!(
        number(&found["flow"]["linear"]["mean"]) > 0.0 && number(&found["flow"]["monte_carlo"]["gain"]) > 3.0
    );
}

#[test]
fn chains_agree_with_the_exact_posterior_of_a_linear_case() {
    let case = Case::small("plume");
    let found = case.run(&["mcmc={sampler='independence',steps=400,warm_up=0}", "posterior.rank=289"]);
    assert!(found["mcmc"]["mixed"] == true && found["mcmc"]["acceptance"][0].as_f64() > Some(0.99));
    let [map, deviation, mean, spread] =
        ["map", "posterior_std", "mcmc_mean", "mcmc_std"].map(|name| column(&case, "parameter.csv", name));
    assert!(
        (0..map.len()).all(|i| (mean[i] - map[i]).abs() < 0.12 * deviation[i]
            && (spread[i] / deviation[i] - 1.0).abs() < 0.1)
    );
}

#[test]
fn short_chains_are_flagged_and_can_be_taken_further() {
    let case = Case::small("square");
    let whole = Case::small("square");
    let settings = |steps: &'static str| [FLOW, "mcmc={warm_up=20,coarse_degree=1,subchain=2}", steps];
    let outcome = case.attempt(&settings("mcmc.steps=20"));
    assert!(
        outcome.status == 3
            && outcome.text.contains("have not mixed")
            && summary(&case.path("out"))["mcmc"]["mixed"] == false,
        "{}",
        outcome.text
    );
    assert!(std::fs::read_to_string(case.path("out/report.html")).unwrap().contains("have not mixed"));

    let resume = ["run", "case.toml", "--out", "out", "--resume"];
    assert!(
        case.invoke(&resume, &settings("mcmc.steps=50")).text.contains("resuming the chains after step 40")
    );
    whole.attempt(&settings("mcmc.steps=50"));
    let draws = |case: &Case| {
        serde_json::from_slice::<Value>(&std::fs::read(case.path("out/chains.json")).unwrap()).unwrap()
    };
    assert!(
        draws(&case) == draws(&whole) && draws(&case)["posterior"]["flow"][3].as_array().unwrap().len() == 50
    );

    let other = case.invoke(&resume, &[&settings("mcmc.steps=60")[..], &["observations.sigma=0.1"]].concat());
    assert!(other.status == 2 && other.text.contains("other data"), "{}", other.text);
    assert!(case.attempt(&settings("mcmc.steps=20")).text.contains("chains.previous.npz"));
}

#[test]
fn placed_sensors_give_the_promised_posterior_and_beat_random_ones_on_the_plume() {
    let case = Case::small("plume");
    let found = case.run(&["placement={grid=[8,8],count=5,from_scratch=true,times=[1,2,3],rank=289}"]);
    let trace_with = |positions: &[Vec<f64>]| {
        let rows = positions.iter().flat_map(|x| [1, 2, 3].map(|t| format!("{},{},{t},0\n", x[0], x[1])));
        std::fs::write(case.path("own.csv"), "x,y,t,value\n".to_owned() + &rows.collect::<String>()).unwrap();
        case.run(&["observations.file=own.csv", "posterior.samples=0"])["posterior_trace"].clone()
    };
    let [x, y] = ["x", "y"].map(|axis| column(&case, "placement.csv", axis));
    let chosen = trace_with(&(0..5).map(|k| vec![x[k], y[k]]).collect::<Vec<_>>());
    assert!(relative(&chosen, &found["placement"]["criterion"][5]) < 1e-6);
    for design in random::uniform(10, 0..200, 1).column_iter() {
        assert!(
            number(&trace_with(&design.as_slice().chunks(2).map(<[f64]>::to_vec).collect::<Vec<_>>()))
                > number(&chosen)
        );
    }
}

#[test]
fn a_goal_draws_a_named_sensor_to_it() {
    let case = Case::small("square")
        .edit("sites.csv", |_| "Name;X;Y\nfar;0,1;0,1\nnear;0,8;0,8\nlow;0,8;0,2\n".into());
    let goal = "prediction={samples=0,quantities=[{name='u',formula='u',at=[0.8,0.81]}]}";
    let found =
        case.run(&[goal, "placement={candidates='sites.csv',count=1,criterion='goal',method='relaxed'}"]);
    assert!(std::fs::read_to_string(case.path("out/placement.csv")).unwrap().contains("near,0.8,0.8"));
    assert!(
        relative(&found["placement"]["criterion"][0], &found["prediction"]["u"]["linear"]["variance"]) < 1e-9
    );
}

#[test]
fn bad_analyses_are_named_before_any_solve() {
    let case = Case::small("square").edit("sites.csv", |_| "x,y\n0.5,0.5\n2,0.5\n".into());
    let cases = [
        ("mcmc.chains=0", "mcmc.chains must be at least 1"),
        ("mcmc.step=1.5", "at most 1"),
        ("mcmc.steps=2", "at least 4"),
        ("mcmc.coarse_degree=2", "below model.state_degree"),
        ("mcmc.sampler=mahla", "did you mean `mala`"),
        ("prediction.rank=5", "nothing to predict"),
        ("prediction.quantities=[{name='a',formula='u',at=[3,0]}]", "outside"),
        ("prediction.quantities=[{name='a',formula='u',boundary='lid'}]", "no boundary named"),
        ("prediction.quantities=[{name='a',formula='u',t=1}]", "no [time]"),
        ("prediction.quantities=[{name='a',formula='u'},{name='a',formula='m'}]", "already in use"),
        ("placement={count=2}", "either `candidates`"),
        ("placement={count=5,grid=[2,2]}", "from 1 to the 4 candidates"),
        ("placement={count=1,candidates='sites.csv'}", "line 3"),
        ("placement={count=1,grid=[2,2],criterion='goal'}", "[prediction]"),
        ("observations.huber=0", "huber"),
    ];
    cases.into_iter().for_each(|(setting, words)| refused(&case, &[setting], words));
}
