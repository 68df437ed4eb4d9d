//! One bar of four kinds of cell, as Gmsh, meshio and VTK write it.

use std::path::PathBuf;

use invero_io::{Vtu, VtuFile, gmsh};
use invero_mesh::{Mesh, Shape};
use proptest::prelude::*;
use proptest::sample::Index;

use crate::gmsh::measure;
use crate::{damaged, seeded};

const FILES: [&str; 4] = ["mixed-zlib.vtu", "mixed-text.vtu", "mixed-raw.vtu", "mixed-appended.vtu"];

fn path(name: &str) -> PathBuf {
    PathBuf::from(env!("CARGO_MANIFEST_DIR")).join("tests/meshes").join(name)
}

/// The cells, in a form that does not depend on any numbering.
fn cells(mesh: &Mesh) -> Vec<[i64; 3]> {
    let mut centres: Vec<_> =
        (0..mesh.cell_count()).map(|cell| mesh.centre(cell).map(|x| (x * 1234.567).round() as i64)).collect();
    centres.sort_unstable();
    centres
}

fn check_bar(mesh: &Mesh, [left, right, layered, free]: [&str; 4]) {
    assert_eq!(mesh.shape(), Shape::Tetrahedron);
    for (name, expected) in [(layered, 2.0), (free, 1.0)] {
        assert!((measure(mesh, name) - expected).abs() < 1e-9, "{name}");
    }
    // Faces that did not match would count as outer ones.
    let outer = mesh.clone().with_boundary_where("outer", |_| true).unwrap();
    for (name, expected) in [(left, 1.0), (right, 1.0), ("outer", 14.0)] {
        assert!((measure(&outer, name) - expected).abs() < 1e-9, "{name}");
    }
}

#[test]
fn every_file_of_a_mixed_mesh_is_cut_into_the_same_conforming_tetrahedra() {
    let names = ["left", "right", "layered", "free"];
    let (expected, warnings) = gmsh::read_with_warnings(&path("mixed-4.1.msh")).unwrap();
    assert!(
        warnings[0].contains("hexahedra and prisms and pyramids have been cut into 119 tetrahedra"),
        "{warnings:?}"
    );
    for name in ["mixed-4.1.msh", "mixed-partitioned.msh", "mixed-meshio-2.2.msh"] {
        let mesh = gmsh::read(&path(name)).unwrap();
        check_bar(&mesh, names);
        assert_eq!(cells(&mesh), cells(&expected), "{name}");
    }
    for name in FILES {
        let mesh = VtuFile::read(&path(name)).unwrap().mesh;
        check_bar(&mesh, ["1", "gmsh:physical=2", "3", "4"]);
        assert_eq!(cells(&mesh), cells(&expected), "{name}");
    }
    // This one has the names as field data.
    check_bar(&VtuFile::read(&path("mixed-raw.vtu")).unwrap().mesh, names);
}

#[test]
fn point_and_cell_data_follow_the_vertices_and_the_cut_cells() {
    for name in FILES {
        let VtuFile { mesh, arrays, .. } = VtuFile::read(&path(name)).unwrap();
        let array = |name: &str| &arrays.iter().find(|array| array.name == name).unwrap().components;
        for (k, [x, y, z]) in mesh.vertices().iter().enumerate() {
            assert!((array("head")[0][k] - (x + 2.0 * y + 3.0 * z)).abs() < 1e-9);
            assert!((array("wind")[2][k] - x).abs() < 1e-6);
        }
        assert!(
            (0..mesh.cell_count())
                .all(|cell| array("K")[0][cell] == if mesh.centre(cell)[0] < 2.0 { 1.0 } else { 4.0 })
        );
    }
}

#[test]
fn what_is_written_is_read_back_with_a_second_mesh_beside_it() {
    let mesh = Mesh::unit_box(Shape::Quadrilateral, &[2, 1]).unwrap();
    let along: Vec<f64> = mesh.vertices().iter().map(|x| x[0]).collect();
    let mut whole = Vtu::new(&mesh, 1).unwrap();
    whole.point_vectors("flow <1>", &[&along, &along]).unwrap();
    whole.cell_data("kind", &[3.0, 4.0]).unwrap();
    let mut edge = Vtu::new(&mesh.boundary_mesh("left").unwrap(), 1).unwrap();
    edge.point_data("drag", &[1.0, 2.0]).unwrap();
    let mut bytes = Vec::new();
    whole.and(edge).write(&mut bytes).unwrap();

    let VtuFile { mesh: read, arrays, .. } = VtuFile::parse(&bytes).unwrap();
    assert!(read.same_cells(&mesh));
    assert_eq!(
        (arrays[0].name.as_str(), &arrays[0].components),
        ("flow <1>", &vec![along.clone(), along, vec![0.0; 6]])
    );
    assert!(arrays[1].components[0].iter().all(|drag| drag.is_nan()));
    assert_eq!(arrays[2].components[0], [3.0, 4.0]);
}

/// A file of triangles, each in a piece of its own.
fn pieces(triangles: &[&str], code: u8) -> String {
    let piece = |points: &&str| {
        format!(
            "<Piece NumberOfPoints='3' NumberOfCells='1'><Points><DataArray NumberOfComponents='3'>{points}</DataArray></Points>\
             <Cells><DataArray Name='connectivity'>0 1 2</DataArray><DataArray Name='offsets'>3</DataArray>\
             <DataArray Name='types'>{code}</DataArray></Cells>\
             <PointData><DataArray type='Int32' Name='side'>1 1 0</DataArray></PointData></Piece>"
        )
    };
    format!(
        "<VTKFile><UnstructuredGrid>{}</UnstructuredGrid></VTKFile>",
        triangles.iter().map(piece).collect::<String>()
    )
}

#[test]
fn pieces_are_joined_and_marked_points_make_a_boundary() {
    let mesh =
        VtuFile::parse(pieces(&["0 0 0 2 0 0 0 1 0", "2 0 0 2 1 0 0 1 0"], 5).as_bytes()).unwrap().mesh;
    assert_eq!((mesh.vertices().len(), mesh.exterior().len()), (4, 4));
    assert!((measure(&mesh, "side=1") - 3.0).abs() < 1e-12);
}

#[test]
fn what_cannot_be_read_is_named() {
    let triangle = pieces(&["0 0 0 2 0 0 0 1 0"], 5);
    let cases = [
        (pieces(&["0 0 0 2 0 0 0 1 0"], 42), "polyhedra"),
        (pieces(&["0 0 0 2 0 0 0 1"], 5), "has 8 numbers, but needs 9"),
        (triangle.replace("0 1 2<", "0 1 3<"), "point 3"),
        (triangle.replace("<VTKFile>", "<VTKFile compressor='vtkLZ4DataCompressor'>"), "save it with zlib"),
        (triangle.replace("Cells='1'", "Cells='1000000000000'"), "needs 1000000000000"),
        (triangle[..200].to_owned(), "not a whole VTU file"),
        ("<VTKFile type='PolyData'><PolyData/></VTKFile>".to_owned(), "\"PolyData\""),
        ("# vtk DataFile Version 2.0".to_owned(), "legacy"),
    ];
    for (text, words) in cases {
        let message = VtuFile::parse(text.as_bytes()).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_damaged_file_is_an_error_or_a_mesh(
        which in prop::sample::select(&FILES[..]),
        edits in prop::collection::vec(any::<(Index, u8)>(), 1..4),
    ) {
        match VtuFile::parse(&damaged(&std::fs::read(path(which)).unwrap(), &edits)) {
            Ok(VtuFile { mesh, arrays, .. }) => for array in arrays {
                let count = if array.is_cellwise { mesh.cell_count() } else { mesh.vertices().len() };
                prop_assert!(array.components.iter().all(|values| values.len() == count));
            },
            Err(error) => prop_assert!(!error.to_string().is_empty()),
        }
    }
}
