//! A first session: a new case, files as people save them, and the report.

use crate::bad_input::refused;
use crate::{Case, parameter_columns, relative};

fn report(case: &Case) -> String {
    std::fs::read_to_string(case.path("out/report.html")).unwrap()
}

#[test]
fn new_writes_each_case_and_overwrites_nothing() {
    let case = Case::new("aquifer").edit("heads.csv", |text| text + "\n");
    for name in [
        "aquifer",
        "pumping-test",
        "leaky-pumping-test",
        "hydraulic-tomography",
        "resistivity",
        "elastography",
        "stokes",
        "two-species",
        "square",
        "cube",
        "nonlinear",
        "plume",
        "burgers",
    ] {
        assert_eq!(case.invoke(&["new", name, name], &[]).status, 0);
        assert_eq!(case.invoke(&["check", &format!("{name}/case.toml")], &[]).status, 0);
    }
    let outcome = case.invoke(&["new", "aquifer", "."], &[]);
    assert!(outcome.status == 2 && outcome.text.contains("heads.csv already exists"), "{}", outcome.text);
    assert!(case.invoke(&["new", "aquifr", "d"], &[]).text.contains("did you mean `aquifer`"));
}

#[test]
fn a_case_as_people_type_it_reads_the_same() {
    let rough = ["model.state_degree=1", "posterior.samples=1"];
    let expected = Case::new("aquifer").run(&rough);
    let changes = [
        ("sigma = 0.05", "sigma = 0,05"),
        ("sigma = 0.05", "Sigma\u{a0}=\t.05"),
        ("sigma = 0.05", "sigma = \"5e-2\""),
        ("rank = 40", "rank = 40.0"),
        ("gamma = 90.0", "gamma = 90."),
        ("mean = \"-7\"", "mean = \u{2212}7\nrobin = True"),
        ("\"heads.csv\"", "“heads.csv”"),
        ("\"heads.csv\"", r#"".\heads.csv""#),
        ("\"gauss-newton\"", "'Gauss Newton'"),
        ("[prior]", "  [ Prior ]"),
    ];
    for (clean, untidy) in changes {
        let case = Case::new("aquifer").edit("case.toml", |text| {
            assert!(text.contains(clean));
            text.replace(clean, untidy)
        });
        assert_eq!(case.run(&rough)["settings"]["prior"]["gamma"], 90.0);
        assert_eq!(crate::summary(&case.path("out"))["cost"], expected["cost"], "{untidy}");
    }
    let encodings: [fn(&str) -> Vec<u8>; 2] = [
        |text| format!("\u{feff}{text}").encode_utf16().flat_map(u16::to_le_bytes).collect(),
        |text| [b"# Stra\xdfe\r\n", text.as_bytes()].concat(),
    ];
    for encode in encodings {
        let case = Case::new("aquifer");
        for name in ["case.toml", "heads.csv"] {
            std::fs::write(case.path(name), encode(&std::fs::read_to_string(case.path(name)).unwrap()))
                .unwrap();
        }
        assert_eq!(case.run(&rough)["cost"], expected["cost"]);
    }
}

#[test]
fn errors_point_at_the_line() {
    let changes = [
        ("delta = 0.0012", "delta = -1", "delta must be positive"),
        ("\"lake\"", "\"Lakes\"", "did you mean \"lake\""),
        ("heads.csv", "head.csv", "head.csv"),
        ("rank = 40", "rank = 0", "at least 1"),
        ("gamma = 90.0", "gamma = 1,000", "decimal point"),
        ("\"5e-9\"", "\"5e-9 * u\"", "can depend on"),
        ("oversampling", "oversampeling", "did you mean `oversampling`"),
    ];
    for (clean, wrong, words) in changes {
        let mut line = 0;
        let case = Case::new("aquifer").edit("case.toml", |text| {
            line = 1 + text.lines().position(|own| own.contains(clean) && !own.starts_with('#')).unwrap();
            text.replace(clean, wrong)
        });
        refused(&case, &[], words);
        refused(&case, &[], &format!("line {line}"));
    }
}

#[test]
fn sizes_and_nesting_have_limits() {
    let with = |text: String| Case::small("square").edit("case.toml", |own| own + &text);
    refused(&with("#".repeat(1 << 20)), &[], "limit of 1 MiB");
    refused(&with(format!("a = {}", "[".repeat(50_000))), &[], "recurs");
    let cut = Case::small("square").edit("observations.csv", |_| "x,y,value\n0.5,0.5,1\n0.5,0.2".into());
    refused(&cut, &[], "cut short");
}

#[test]
fn values_come_from_numbers_regions_and_files() {
    let nodes = "6\n1 0 0 0\n2 .5 0 0\n3 1 0 0\n4 0 1 0\n5 .5 1 0\n6 1 1 0";
    let elements = "5\n1 1 1 7 1 4\n2 2 1 1 1 2 5\n3 2 1 1 1 5 4\n4 2 1 2 2 3 6\n5 2 1 2 2 6 5";
    let mesh = format!(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{nodes}\n$EndNodes\n$Elements\n{elements}\n$EndElements\n"
    );
    let case = Case::small("square")
        .edit("two.msh", |_| mesh)
        .edit("cells.csv", |_| "x;y;Rate\n0,3;0,2;3\n0,1;0,8;3\n0,9;0,2;1\n0,6;0,8;1\n".into())
        .edit("nodes.csv", |_| "x,y,value\n0,0,0\n.5,0,.5\n1,0,1\n0,1,0\n.5,1,.5\n1,1,1\n".into());
    let base = [
        "mesh={file='two.msh',refine=2}",
        "model.dirichlet=[{boundary='7',value=0}]",
        "observations.sigma=0.1",
    ];
    let cost = |settings: &[&str]| case.run(&[&base, settings].concat())["cost"].clone();
    let expected = cost(&["model.source=1 + 2*step(0.5 - x)", "prior.mean=x/2"]);
    for rate in ["{regions={1=3,2=1}}", "{regions={1=3},default=1}", "{file='cells.csv',column='Rate'}"] {
        let values = format!("values={{rate={rate},half=0.5,slope={{file='nodes.csv'}}}}");
        assert!(
            relative(&cost(&[&values, "model.source=rate", "prior.mean=half*slope"]), &expected) < 1e-9,
            "{rate}"
        );
    }
    std::fs::remove_dir_all(case.path("out")).unwrap();
    for (values, words) in [
        ("values.rate.regions={1=3}", "give a `default`"),
        ("values.rate.regions={3=3}", "no region named \"3\""),
        ("values.rate.file=observations.csv", "not at a node"),
        ("values.exp=1", "already has a meaning"),
        ("values.rates=1", "did you mean `rates`"),
    ] {
        refused(&case, &[&base[..], &[values, "model.source=rate"]].concat(), words);
    }
}

#[test]
fn the_report_is_whole_and_keeps_names_as_text() {
    let name = "=<script>&\"x\"";
    let case = Case::small("square").edit("observations.csv", |text| {
        text.replace('\n', ",\"=<script>&\"\"x\"\"!\"\n").replacen("\"=<script>&\"\"x\"\"!\"", "Well", 1)
    });
    assert_eq!(case.run(&[])["warnings"].as_array().unwrap().len(), 0);
    let page = report(&case);
    for title in [
        "Estimate of m",
        "Prior deviation",
        "Posterior deviation",
        "Sample 3",
        "Spectrum",
        "Residuals",
        "Gradient norm",
        "Time",
    ] {
        assert!(page.contains(&format!(">{title}</text>")), "{title}");
    }
    assert!(
        page.contains("=&lt;script&gt;&amp;&quot;x&quot;")
            && !page.contains("<script")
            && !page.contains("http:")
    );
    let fit = invero::io::Table::read(&case.path("out/fit.csv"), &["value", "fitted"]).unwrap();
    assert_eq!(fit.texts("name").unwrap()[0], format!("'{name}!"));

    let solid = Case::small("cube");
    solid.run(&[]);
    assert!(
        ["x", "y", "z"].iter().all(|axis| report(&solid).contains(&format!("Estimate of m, {axis} = 0.5")))
    );
    assert_eq!(parameter_columns(&solid.path("out")).len(), 6);
}

#[test]
fn the_report_warns_in_plain_words() {
    let case = Case::small("square");
    for (setting, words) in [
        ("posterior.rank=3", "rank is too low"),
        ("observations.sigma=0.003", "misfit is too large"),
        ("observations.sigma=0.1", "misfit is too small"),
    ] {
        assert!(
            case.run(&[setting])["warnings"].to_string().contains(words) && report(&case).contains(words),
            "{setting}"
        );
    }
    assert!(
        case.attempt(&["map.max_iterations=1"]).status == 3 && report(&case).contains("did not converge")
    );
}

#[test]
fn simulate_makes_readings_at_other_places_that_a_run_then_fits() {
    let case = Case::small("square");
    std::fs::write(case.path("wells.csv"), "x;y\n0,25;0,5\n0,75;0,125\n").unwrap();
    let outcome =
        case.invoke(&["simulate", "case.toml", "--out", "made", "--at", "wells.csv"], &["truth.m=0.7"]);
    assert!(outcome.status == 0 && outcome.text.contains("2 readings, without noise"), "{}", outcome.text);
    // Under a uniform conductivity the head is y.
    let table = invero::io::Table::read(&case.path("made/readings.csv"), &["x", "y", "value"]).unwrap();
    let values = table.column("value").unwrap();
    assert!(values.iter().zip([0.5, 0.125]).all(|(value, y)| (value.unwrap() - y).abs() < 1e-12));

    let summary = case.run(&["observations.file=made/readings.csv", "truth.m.file=made/truth.csv"]);
    assert!((summary["truth"]["m"]["rms_error"].as_f64().unwrap() - 0.7).abs() < 1e-6);
    assert_eq!(case.invoke(&["reduce", "made/reduce.toml", "--out", "reduced"], &[]).status, 0);
}
