use std::path::Path;

use invero_io::gmsh::{parse, read};
use invero_mesh::{Mesh, Shape};
use proptest::prelude::*;
use proptest::sample::Index;

use crate::{damaged, seeded, utf16};

const PLATES: [&str; 8] = [
    "plate-4.0",
    "plate-4.1",
    "plate-4.1-binary",
    "plate-2.2",
    "plate-2.2-binary",
    "plate-4.1-quadrilaterals",
    "plate-partitioned",
    "plate-4.0-partitioned",
];

fn file(name: &str) -> Vec<u8> {
    std::fs::read(format!("{}/tests/meshes/{name}.msh", env!("CARGO_MANIFEST_DIR"))).unwrap()
}

fn reference_measure(shape: Shape) -> f64 {
    if shape.is_simplex() { 1.0 / (1..=shape.dimension()).product::<usize>() as f64 } else { 1.0 }
}

/// The measure of a named region or boundary.
pub fn measure(mesh: &Mesh, name: &str) -> f64 {
    let Ok(cells) = mesh.region(name) else {
        let boundary = mesh.boundary_mesh(name).unwrap();
        return measure(&boundary.with_region_where(name, |_| true).unwrap(), name);
    };
    cells.iter().map(|&cell| mesh.frame(cell, mesh.shape().centre()).measure).sum::<f64>()
        * reference_measure(mesh.shape())
}

fn check_plate(bytes: &[u8]) {
    check_groups(&parse(bytes).unwrap());
}

fn check_groups(mesh: &Mesh) {
    assert_eq!(mesh.boundaries().count(), 3);
    assert_eq!((mesh.dimension(), mesh.bounds()), (2, [[0.0, 0.0, 7.0], [2.0, 1.0, 7.0]]));
    assert_eq!(mesh.region("all").unwrap().len(), mesh.cell_count());
    for (name, expected) in [("all", 2.0), ("west", 1.0), ("south side", 2.0), ("seam", 1.0), ("9", 2.0)] {
        assert!((measure(mesh, name) - expected).abs() < 1e-9, "{name}");
    }
    assert!(mesh.locate([1.5, 0.5, 0.0]).is_some());
}

#[test]
fn every_format_gives_the_same_plate() {
    PLATES.iter().for_each(|name| check_plate(&file(name)));
}

#[test]
fn any_file_of_a_partition_brings_the_others() {
    for name in ["piece_1", "piece_2", "old-piece_1", "old-piece_2"] {
        let mesh =
            read(&Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/meshes/{name}.msh"))).unwrap();
        check_groups(&mesh);
        assert_eq!(
            (mesh.cell_count(), mesh.flaws().parts),
            (parse(&file("plate-4.1")).unwrap().cell_count(), 1)
        );
    }
}

#[test]
fn format_four_zero_is_read_as_meshio_writes_it_in_binary() {
    let mesh = parse(&file("plate-meshio-4.0")).unwrap().with_region_where("whole", |_| true).unwrap();
    assert!((measure(&mesh, "whole") - 2.0).abs() < 1e-9);
}

#[test]
fn quadrilaterals_beside_triangles_are_cut_along_a_diagonal_inside_them() {
    // A dart with its notch at node 3, a triangle in that notch, and a triangle that is written as a quadrilateral.
    for corners in ["1 2 3 4", "2 3 4 1"] {
        for notch in ["0.5 0.5", "1 0.2", "0.2 1"] {
            for sign in ["", "-"] {
                let nodes = format!("5\n1 0 0 0\n2 {sign}2 0 0\n3 {sign}{notch} 0\n4 0 2 0\n5 {sign}2 2 0");
                let elements = format!("3\n1 3 1 1 {corners}\n2 2 1 1 2 3 4\n3 3 1 1 2 5 4 4");
                let text = format!(
                    "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{nodes}\n$EndNodes\n$Elements\n{elements}\n$EndElements\n"
                );
                let mesh = parse(text.as_bytes()).unwrap();
                assert_eq!((mesh.shape(), mesh.cell_count()), (Shape::Triangle, 4));
                assert!((measure(&mesh, "1") - 4.0).abs() < 1e-12);
            }
        }
    }
}

#[test]
fn a_text_mesh_survives_an_editor() {
    let text = String::from_utf8(file("plate-2.2")).unwrap();
    for edited in [
        text.replace('\n', "\r\n"),
        text.replace('\n', "\r"),
        text.replace('\n', " \n\n"),
        format!("\u{feff}{text}"),
    ] {
        check_plate(edited.as_bytes());
    }
    check_plate(format!("$Comments\n$Nodes 1\n$EndComments\n{}", text.trim_end()).as_bytes());
    check_plate(&utf16(&format!("\u{feff}{text}"), u16::to_le_bytes));
}

#[test]
fn three_dimensional_cells_are_read() {
    for (name, shape) in [("brick-tetrahedra", Shape::Tetrahedron), ("brick-hexahedra", Shape::Hexahedron)] {
        let mesh = parse(&file(name)).unwrap();
        assert_eq!((mesh.shape(), mesh.vertices().len()), (shape, 18));
        assert!((measure(&mesh, "all") - 2.0).abs() < 1e-9 && (measure(&mesh, "lid") - 1.0).abs() < 1e-9);
    }
}

#[test]
fn physical_points_are_named_positions_even_off_the_vertices() {
    let names = "$PhysicalNames\n1\n0 7 \"well\"\n$EndPhysicalNames";
    let old = format!(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n{names}\n$Nodes\n4\n1 0 0 0\n2 1 0 0\n3 0 1 0\n4 .25 .5 0\n$EndNodes\n\
         $Elements\n2\n1 15 2 7 1 4\n2 2 2 1 1 1 2 3\n$EndElements\n"
    );
    let new = format!(
        "$MeshFormat\n4.1 0 8\n$EndMeshFormat\n{names}\n$Entities\n1 0 1 0\n1 .25 .5 0 1 7\n1 0 0 0 1 1 0 1 1 0\n$EndEntities\n\
         $Nodes\n2 4 1 4\n0 1 0 1\n4\n.25 .5 0\n2 1 0 3\n1\n2\n3\n0 0 0\n1 0 0\n0 1 0\n$EndNodes\n\
         $Elements\n2 2 1 2\n0 1 15 1\n1 4\n2 1 2 1\n2 1 2 3\n$EndElements\n"
    );
    for text in [old, new] {
        let mesh = parse(text.as_bytes()).unwrap();
        assert_eq!(mesh.points("well").unwrap(), [[0.25, 0.5, 0.0]]);
        assert_eq!(mesh.vertices().len(), 3);
    }
}

#[test]
fn what_cannot_be_read_is_named() {
    let mesh = |nodes: &str, elements: &str| {
        format!("$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{nodes}\n$EndNodes\n$Elements\n{elements}\n$EndElements\n").into_bytes()
    };
    let nodes = "4\n10 0 0 0\n20 1 0 0\n30 1 1 0\n45 0 1 0";
    assert_eq!(parse(&mesh(nodes, "1\n1 2 0 45 10 20")).unwrap().vertices().len(), 3);
    let cases = [
        (b"$MeshFormat\n3.0 0 8\n$EndMeshFormat".to_vec(), "format 3.0"),
        (file("piece_2"), "only partition 2"),
        (b"x,y\n1,2\n".to_vec(), "not a Gmsh mesh"),
        (mesh("1000000000000\n1 0 0 0", "0"), "claims 1000000000000"),
        (mesh(nodes, "1\n1 2 0 10 20 99"), "node 99"),
        (mesh(nodes, "1\n1 99 0 10 20 30"), "element type 99"),
        (mesh(nodes, "2\n1 2 0 10 20 30\n2 1 1 5 10 45"), "not the side of any cell"),
        (mesh(nodes, "1\n1 2 0 10 20 20"), "flat"),
        (mesh(nodes, "0"), "no cells"),
        (mesh("1\n1 0 zero 0", "0"), "line 6, in $Nodes"),
    ];
    for (bytes, words) in cases {
        let message = parse(&bytes).unwrap_err().to_string();
        assert!(message.contains(words), "{message}");
    }
}

proptest! {
    #![proptest_config(seeded())]

    #[test]
    fn a_truncated_mesh_is_refused(which in 0..4_usize, cut: Index) {
        let bytes = file(PLATES[which]);
        prop_assert!(parse(&bytes[..cut.index(bytes.len() - 2)]).is_err());
    }

    #[test]
    fn a_damaged_mesh_is_an_error_or_a_mesh(
        which in prop::sample::select([&PLATES[..], &["square-parametric"]].concat()),
        edits in prop::collection::vec(any::<(Index, u8)>(), 1..4),
    ) {
        match parse(&damaged(&file(which), &edits)) {
            Ok(mesh) => prop_assert!(mesh.cells().iter().all(|&vertex| (vertex as usize) < mesh.vertices().len())),
            Err(error) => prop_assert!(!error.to_string().is_empty()),
        }
    }
}

#[test]
fn gaps_strays_turned_cells_second_order_and_bare_tags_give_the_same_square() {
    let nodes = "10\n900 0 0 5\n20 1 0 5\n31 1 1 5\n4 0 1 5\n77 8 8 8\n5 .5 0 5\n6 1 .5 5\n7 .5 .5 5\n8 .5 1 5\n9 0 .5 5";
    // The second triangle runs clockwise, and is listed again for a second group.
    let elements =
        "4\n1 8 1 3 900 20 5\n2 9 1 1 900 20 31 5 6 7\n5 9 1 1 900 4 31 9 8 7\n8 9 1 2 900 4 31 9 8 7";
    let text = format!(
        "$MeshFormat\n2.2 0 8\n$EndMeshFormat\n$Nodes\n{nodes}\n$EndNodes\n$Elements\n{elements}\n$EndElements\n"
    );
    let mesh = parse(text.as_bytes()).unwrap();
    assert_eq!((mesh.dimension(), mesh.vertices().len(), mesh.cell_count()), (2, 4, 2));
    assert_eq!(["1", "2", "3"].map(|name| measure(&mesh, name)), [1.0, 0.5, 1.0]);
}

#[test]
fn curved_cells_are_kept_only_if_they_are_asked_for() {
    use invero_fem::{Domain, Points};
    use invero_io::gmsh::read_curved;

    let path = |name: &str| Path::new(env!("CARGO_MANIFEST_DIR")).join(format!("tests/meshes/{name}.msh"));
    let measure =
        |mesh: &Mesh| Points::quadrature(mesh, &Domain::Cells, 12).unwrap().weights().iter().sum::<f64>();
    for (name, degree) in [("triangles", 5), ("quadrilaterals", 4), ("tetrahedra", 5), ("hexahedra", 4)] {
        let path = path(&format!("curved-{name}-{degree}"));
        let curved = read_curved(&path).unwrap();
        let straight = read(&path).unwrap();
        assert_eq!((curved.degree(), straight.degree(), curved.cells()), (degree, 1, straight.cells()));
        assert!((measure(&curved) - 0.75 * std::f64::consts::PI).abs() < 1e-5, "{name}");
        assert!((measure(&straight) - 2.25).abs() < 1e-8);
        assert_eq!(curved.region("ring").unwrap().len(), curved.cell_count());
        // A node out of its order would lie far from its place in the straight cell.
        for cell in 0..curved.cell_count() {
            for local in curved.shape().node_positions(degree) {
                let [bent, plain] = [&curved, &straight].map(|mesh| mesh.position(cell, local));
                assert!((0..3).all(|axis| (bent[axis] - plain[axis]).abs() < 0.08), "{name} at {local:?}");
            }
        }
    }
    assert_eq!(read_curved(&path("plate-2.2")).unwrap().degree(), 1);
    assert!(
        read_curved(&path("curved-incomplete-2")).unwrap_err().to_string().contains("SecondOrderIncomplete")
    );
}
