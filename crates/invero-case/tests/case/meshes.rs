//! Cases on meshes of mixed cells, on VTU files with their data, and on planes along z.

use std::path::PathBuf;

use invero_case::Context;
use invero_mesh::{Mesh, Shape};

use crate::{Rows, assert_close, on, run, simulated};

fn bar(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("../invero-io/tests/meshes").join(name)
}

#[test]
fn two_layers_conduct_in_series_whatever_file_their_mesh_is_in() {
    let text = r#"
        mesh.file = "bar"
        observations.file = "readings"
        model = { kind = "formula", flux = ["K * u_x", "K * u_y", "K * u_z"] }
    "#;
    let files = [
        ("mixed-4.1.msh", ["left", "right"], "{ regions = { layered = 1, free = 4 } }"),
        ("mixed-partitioned.msh", ["left", "right"], "{ regions = { layered = 1, free = 4 } }"),
        ("mixed-text.vtu", ["1", "2"], "{ regions = { 3 = 1, 4 = 4 } }"),
        ("mixed-zlib.vtu", ["1", "2"], "{ file = 'bar', column = 'K' }"),
    ];
    for (file, [left, right], conductivity) in files {
        let walls = format!("[{{ boundary = '{left}', value = 0 }}, {{ boundary = '{right}', value = 9 }}]");
        let settings =
            [("model.dirichlet", walls.as_str()), ("values.K", conductivity), ("mesh.refine", "1")];
        let mut case =
            on(text, &settings, &Rows::new("x,y,z", ["0.7,0.2,0.9", "1.6,0.5,0.5", "2.5,0.4,0.1"]));
        case.attach("bar", bar(file));
        assert_close(&simulated(&case), &[2.8, 6.4, 8.5], 1e-9);

        if conductivity.contains("file") {
            // The point data are x + 2y + 3z, and the vector (z, y, x).
            case.set("values.h", "{ file = 'bar', column = 'head' }").unwrap();
            case.set("values.w", "{ file = 'bar', column = 'wind_z' }").unwrap();
            case.set("observations.formula", "'h - w'").unwrap();
            assert_close(&simulated(&case), &[3.1, 2.5, 1.1], 1e-6);
        }
    }
}

const SECTION: &str = r#"
mesh.file = "section"
observations = { file = "readings", sigma = 0.01 }
prior = { variance = 0.3, correlation_length = 0.8 }

[model]
kind = "formula"
flux = ["exp(m) * u_x", "2 * exp(m) * u_z"]
source = "z"
dirichlet = [{ boundary = "bottom", value = 0 }]
"#;

#[test]
fn a_plane_mesh_in_x_and_z_is_the_same_as_in_x_and_y() {
    let flat = Mesh::new_box(Shape::Triangle, &[8, 5], &[0.0, 0.0], &[2.0, 1.0]).unwrap();
    let upright = flat.mapped(|[x, y, _]| [x, 3.0, y]).unwrap();
    let estimate = |text: &str, mesh: &Mesh, header: &str, lines: [&str; 2]| {
        let mut case = on(text, &[], &Rows::new(header, lines));
        case.attach("section", mesh.clone());
        let result = run(&case);
        let folder = tempfile::tempdir().unwrap();
        result.write(folder.path()).unwrap();
        let table = std::fs::read_to_string(folder.path().join("parameter.csv")).unwrap();
        (result.field().unwrap().to_vec(), table.split(",map").next().unwrap().to_owned())
    };
    let lines = ["0.5,0.5,0.1", "1.5,0.9,0.2"];
    let in_space = ["0.5,3,0.5,0.1", "1.5,3,0.9,0.2"];
    let in_y = SECTION.replace("u_z", "u_y").replace("\"z\"", "\"y\"");
    let expected = estimate(&in_y, &flat, "x,y,value", lines).0;
    // A case that is written for three axes keeps them.
    let three = SECTION.replace("u_x\",", "u_x\", 0,");
    let variants = [
        (estimate(SECTION, &upright, "x,z,value", lines), "x,z"),
        (estimate(SECTION, &upright, "x,y,z,value", in_space), "x,z"),
        (estimate(&in_y, &upright, "x,y,value", lines), "x,y"),
        (estimate(&three, &upright, "x,y,z,value", in_space), "x,y,z"),
    ];
    for ((field, header), axes) in variants {
        assert_eq!(header, axes);
        assert_close(&field, &expected, 1e-7);
    }

    let mut mistaken = on(&in_y, &[], &Rows::new("x,z,value", lines));
    mistaken.attach("section", upright);
    assert!(mistaken.check(&Context::new()).unwrap_err().to_string().contains("the plane of x and z"));
}

#[test]
fn a_mesh_with_no_boundaries_has_the_sides_of_its_box_and_those_of_formulas() {
    let whole = Mesh::unit_box(Shape::Quadrilateral, &[4, 4]).unwrap();
    let text = r#"
        mesh = { file = "bare", boundaries.far = "x - 0.99" }
        observations.file = "readings"
        model = { kind = "formula", flux = ["u_x", "u_y"], dirichlet = [{ boundary = "left", value = 1 }, { boundary = "far", value = 3 }] }
    "#;
    let mut case = on(text, &[], &Rows::new("x,y", ["0.3,0.8"]));
    case.attach("bare", Mesh::new(whole.shape(), whole.vertices().to_vec(), whole.cells().to_vec()).unwrap());
    assert_close(&simulated(&case), &[1.6], 1e-10);
}
