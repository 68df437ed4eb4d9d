use crate::bad_input::refused;
use crate::{Case, relative};

fn same_cost(case: &Case, first: &[&str], second: &[&str]) {
    let first = case.run(first);
    let second = case.run(second);
    assert!(
        relative(&first["cost"], &second["cost"]) < 1e-9
            && relative(&first["eigenvalues"][3], &second["eigenvalues"][3]) < 1e-6
    );
}

const FLUX: [&str; 2] = ["model.kind=formula", "model.flux=['exp(m)*u_x','exp(m)*u_y']"];

#[test]
fn formulas_give_what_the_compiled_models_give() {
    same_cost(&Case::small("square"), &[], &FLUX);
    let source = "'0.3*sin(pi*x)*cos(pi*y)*u_x - 0.3*cos(pi*x)*sin(pi*y)*u_y'";
    let typed =
        format!("model={{kind='formula',parameter_degree=2,flux=['0.005*u_x','0.005*u_y'],source={source}}}");
    same_cost(&Case::small("plume"), &[], &[&typed]);
    let timed =
        ["time.step=1", "observations.sigma=0.1", "model={kind='diffusion',initial='x*y',source='t/9'}"];
    same_cost(&Case::small("plume"), &timed, &[&timed[..], &FLUX].concat());
}

#[test]
fn a_velocity_file_gives_what_its_formula_gives() {
    let rows = (0..81)
        .rev()
        .map(|k| (f64::from(k % 9) / 8.0, f64::from(k / 9) / 8.0))
        .map(|(x, y)| format!("{x},{y},{},{}\n", 0.5 - y, x - 0.5));
    let case =
        Case::small("plume").edit("wind.csv", |_| "x,y,vx,vy\n".to_owned() + &rows.collect::<String>());
    let model = |velocity: &str| {
        format!("model={{kind='transport',diffusivity=0.01,stabilization='gls',{velocity}}}")
    };
    same_cost(&case, &[&model("velocity=['0.5 - y','x - 0.5']")], &[&model("velocity_file='wind.csv'")]);
    let case = case.edit("wind.csv", |text| text.replace("1,1,-0.5,0.5\n", ""));
    std::fs::remove_dir_all(case.path("out")).unwrap();
    refused(&case, &[&model("velocity_file='wind.csv'")], "no row for the node at [1.0, 1.0]");
}

#[test]
fn checkpoints_do_not_change_the_answer() {
    let nonlinear = [
        "model.source=-u^3",
        "time.step=0.5",
        "observations.sigma=0.05",
        "posterior.rank=5",
        "mesh.box.cells=[4,4]",
    ];
    same_cost(&Case::small("plume"), &nonlinear, &[&nonlinear[..], &["time.stored_states=3"]].concat());
}

#[test]
fn every_scheme_and_a_periodic_case_pass_the_check() {
    let forced =
        ["model.diffusivity=0.05*exp(m)", "model.source=x*cos(pi*t/2) - u - u^3", "time.periodic=true"];
    for scheme in
        ["implicit-euler", "crank-nicolson", "dirk2", "dirk3"].map(|scheme| format!("time.scheme={scheme}"))
    {
        for model in [&["model.source=-u^3 + x"][..], &forced] {
            let outcome = Case::small("plume").invoke(
                &["check", "case.toml"],
                &[model, &[&scheme, "time.step=0.3", "mesh.box.cells=[3,3]"]].concat(),
            );
            assert_eq!(outcome.status, 0, "{scheme} {model:?}: {}", outcome.text);
        }
    }
}

#[test]
fn a_forward_solve_that_diverges_says_where_and_exits_3() {
    // A step of implicit Euler has no solution once u passes 2.4, which it does in the eleventh.
    let outcome = Case::small("plume").attempt(&["model.source=1 + u^2"]);
    assert!(
        outcome.status == 3
            && outcome.text.contains("time step 12 (t = 1.2")
            && outcome.text.contains("the residual is"),
        "{}",
        outcome.text
    );
    let outcome = Case::small("nonlinear").attempt(&["model.source=99*exp(u^2)"]);
    assert!(
        outcome.status == 3 && outcome.text.contains("Newton's method did not converge: the residual is"),
        "{}",
        outcome.text
    );
}

#[test]
fn bad_models_are_named() {
    let plume = Case::small("plume");
    let nonlinear = Case::small("nonlinear");
    let cases = [
        (&plume, "time.end=3.9", "t = 4 is outside the time window"),
        (&plume, "time.step=0", "time step must be positive"),
        (&plume, "time.scheme=dirk", "did you mean `dirk"),
        (&plume, "time.stored_states=0", "at least 1"),
        (&plume, "time.periodic=true", "the problem is singular"),
        (&plume, "model.initial=0", "nothing depends on m"),
        (&plume, "model.initial=exp(m)", "m plus a function"),
        (&plume, "model.initial=u", "character 1"),
        (&plume, "model.diffusivity=-1", "negative"),
        (&plume, "model.velocity=[1]", "1 components"),
        (&plume, "model.flux=[0,0]", "belongs to kind = \"formula\""),
        (&plume, "observations.kind=domain", "not at a node of the mesh"),
        (&nonlinear, "time={step=1,end=2}", "no column \"t\""),
        (&nonlinear, "model.flux=['u_x','exp(m)*(u_y']", "character 12"),
        (&nonlinear, "model.flux=['u_x','u_y']", "nothing depends on m"),
        (&nonlinear, "model={kind='formula',flux=['exp(m)*u_x','exp(m)*u_y'],source=1}", "singular"),
    ];
    cases.iter().for_each(|(case, setting, words)| refused(case, &[setting], words));
    refused(
        &Case::small("plume").edit("case.toml", |text| {
            text[..text.find("\n[time]").unwrap()].to_owned()
                + &text[text.find("\n[observations]").unwrap()..]
        }),
        &[],
        "[time]",
    );
}
