//! Meshes against counts and measures that are known in closed form.

use invero_mesh::{Error, Lattice, Mesh, Position, Shape};
use proptest::prelude::*;
use proptest::test_runner::RngSeed;

const SHAPES: [Shape; 5] =
    [Shape::Interval, Shape::Triangle, Shape::Quadrilateral, Shape::Tetrahedron, Shape::Hexahedron];

fn unit(shape: Shape, cells: usize) -> Mesh {
    Mesh::unit_box(shape, &vec![cells; shape.dimension()]).unwrap()
}

fn reference_measure(shape: Shape) -> f64 {
    if shape.is_simplex() { 1.0 / (1..=shape.dimension()).product::<usize>() as f64 } else { 1.0 }
}

fn volume(mesh: &Mesh, cells: impl Iterator<Item = usize>) -> f64 {
    cells.map(|cell| mesh.frame(cell, mesh.shape().centre()).measure * reference_measure(mesh.shape())).sum()
}

/// A skewed, bent mesh far from the origin, as in map coordinates.
fn far_away(shape: Shape) -> Mesh {
    let bend = |[x, y, z]: Position| {
        [5e5 + 2e3 * (x + 0.2 * x * y), 4.2e6 + 1e3 * y * (1.0 + 0.3 * x), 50.0 * z * (1.0 + y)]
    };
    unit(shape, 5).mapped(bend).unwrap()
}

#[test]
fn refinement_keeps_volumes_regions_and_outward_boundaries() {
    for shape in SHAPES {
        let coarse = unit(shape, 2).with_region_where("half", |x| x[0] < 0.5).unwrap();
        let mesh = coarse.refined().unwrap().refined().unwrap();
        let dimension = shape.dimension();
        assert_eq!(mesh.vertices().len(), 9_usize.pow(dimension as u32));
        assert_eq!(mesh.exterior().len(), unit(shape, 8).exterior().len());
        assert_eq!(mesh.exterior().len(), mesh.boundaries().map(|(_, facets)| facets.len()).sum());
        assert!((volume(&mesh, 0..mesh.cell_count()) - 1.0).abs() < 1e-12);
        assert!((volume(&mesh, mesh.region("half").unwrap().iter().copied()) - 0.5).abs() < 1e-12);
        for (wall, (name, facets)) in mesh.boundaries().enumerate() {
            let flux: f64 = facets.iter().map(|&facet| mesh.normal(facet, shape.centre())[wall / 2]).sum();
            let expected = if wall % 2 == 0 { -1.0 } else { 1.0 };
            assert!((flux * reference_measure(shape.facet()) - expected).abs() < 1e-12, "{shape:?} {name}");
        }
    }
}

#[test]
fn lattices_share_their_nodes() {
    for shape in SHAPES {
        for degree in 1..=3 {
            let lattice = Lattice::new(&unit(shape, 3), degree).unwrap();
            assert_eq!(lattice.positions.len(), (3 * degree + 1).pow(shape.dimension() as u32));
            assert_eq!(shape.tiles(degree).len(), degree.pow(shape.dimension() as u32));
        }
    }
}

#[test]
fn parts_of_a_mesh_are_meshes() {
    let top = unit(Shape::Tetrahedron, 3)
        .mapped(|[x, y, z]| [x, y, z + 0.75 * x])
        .unwrap()
        .boundary_mesh("top")
        .unwrap();
    assert_eq!((top.shape(), top.dimension(), top.vertices().len()), (Shape::Triangle, 3, 16));
    assert!((volume(&top, 0..top.cell_count()) - 1.25).abs() < 1e-12);
    let corner = unit(Shape::Quadrilateral, 4).restricted(|[x, y, _]| x < 0.5 || y < 0.5).unwrap();
    assert_eq!((corner.cell_count(), corner.boundary("top").unwrap().len()), (12, 2));
    assert!(corner.locate([0.8, 0.8, 0.0]).is_none());
}

#[test]
fn every_node_is_found_and_points_outside_are_not() {
    for shape in SHAPES {
        let mesh = far_away(shape);
        for node in Lattice::new(&mesh, 3).unwrap().positions {
            let rounded = node.map(|x| (x * 1e4).round() / 1e4);
            assert!(mesh.locate(node).is_some() && mesh.locate(rounded).is_some(), "{shape:?} {node:?}");
        }
        assert!(mesh.locate([5e5 - 0.01, 4.2e6, 0.0]).is_none());
        assert!(mesh.locate([f64::NAN, 4.2e6, 0.0]).is_none());
    }
}

#[test]
fn bad_meshes_are_named() {
    let square = vec![[0.0, 0.0, 0.0], [1.0, 0.0, 0.0], [0.0, 1.0, 0.0], [1.0, 1.2, 0.0]];
    assert!(matches!(
        Mesh::new(Shape::Quadrilateral, square.clone(), vec![0, 1, 3, 2]),
        Err(Error::Degenerate { .. })
    ));
    assert!(matches!(
        Mesh::new(Shape::Tetrahedron, square.clone(), vec![0, 1, 2, 3]),
        Err(Error::Degenerate { .. })
    ));
    assert!(Mesh::new(Shape::Triangle, square, vec![0, 1, 9]).unwrap_err().to_string().contains("vertex 9"));
    assert!(Mesh::unit_box(Shape::Triangle, &[0, 3]).is_err());
    let message = unit(Shape::Triangle, 1).boundary("lid").unwrap_err().to_string();
    assert!(message.contains("\"lid\"") && message.contains("\"top\""), "{message}");
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn locating_inverts_the_cell_map(shape in 0..5_usize, cell in 0..1000_usize, local in [0.0..0.33, 0.0..0.33, 0.0..0.33]) {
        let mesh = far_away(SHAPES[shape]);
        let point = mesh.position(cell % mesh.cell_count(), local);
        let found = mesh.locate(point).unwrap();
        let back = mesh.position(found.cell, found.local);
        prop_assert!((0..3).all(|axis| (back[axis] - point[axis]).abs() < 1e-7));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { rng_seed: RngSeed::Fixed(1), failure_persistence: None, ..Default::default() })]

    #[test]
    fn a_graded_line_has_cells_in_proportion_to_their_distance(
        decade in -4.0..4.0_f64,
        sensors in prop::collection::vec(0.0..3.0_f64, 1..6),
        growth in 1.05..1.6_f64,
    ) {
        let sensors: Vec<f64> = sensors.iter().map(|own| 10_f64.powf(decade + own)).collect();
        let nearest = sensors.iter().copied().fold(f64::INFINITY, f64::min);
        let far = 10_f64.powf(decade + 6.0);
        let line = Mesh::graded_line([0.0, far], &[0.0], &sensors, growth).unwrap();
        let vertices: Vec<f64> = line.vertices().iter().map(|x| x[0]).collect();
        prop_assert_eq!([vertices[0], vertices[vertices.len() - 1]], [0.0, far]);
        for cell in vertices.windows(2) {
            let wanted = (growth - 1.0) * cell[1].max(nearest / 16.0);
            prop_assert!((0.05 * wanted..=1.5 * wanted).contains(&(cell[1] - cell[0])), "{cell:?}");
        }
        prop_assert!(vertices.contains(&sensors[0]));
        let end = |name: &str| line.boundary(name).unwrap()[0].cell;
        prop_assert_eq!([end("left"), end("right")], [0, line.cell_count() - 1]);
    }
}

#[test]
fn a_graded_line_refuses_what_is_not_on_it() {
    assert!(Mesh::graded_line([0.0, 1.0], &[0.0], &[2.0], 1.3).is_err());
    assert!(Mesh::graded_line([1.0, 0.0], &[0.0], &[0.5], 1.3).is_err());
    assert!(Mesh::graded_line([0.0, 1.0], &[0.0], &[0.5], 1.0).is_err());
}

#[test]
fn named_points_follow_refinement_and_mapping() {
    let mesh = unit(Shape::Triangle, 2).with_point("well", [0.3, 0.4, 0.0]);
    let moved = mesh.refined().unwrap().mapped(|[x, y, z]| [2.0 * x, y + 1.0, z]).unwrap();
    assert_eq!(moved.points("well").unwrap(), [[0.6, 1.4, 0.0]]);
    assert!(matches!(moved.points("spring"), Err(Error::UnknownName { .. })));
}

/// Two meshes as one, with no vertex shared.
fn beside(first: &Mesh, second: &Mesh) -> Mesh {
    let shifted = second.cells().iter().map(|vertex| vertex + first.vertices().len() as u32);
    let cells = first.cells().iter().copied().chain(shifted).collect();
    Mesh::new(first.shape(), [first.vertices(), second.vertices()].concat(), cells).unwrap()
}

#[test]
fn seams_overlaps_and_islands_are_told_apart() {
    for shape in SHAPES {
        let sound = far_away(shape).flaws();
        assert_eq!((sound.parts, sound.seam, sound.overlap), (1, None, None), "{shape:?}");
        for (shift, has_seam, has_overlap) in
            [(1.0, true, false), (0.6, false, true), (0.0, false, true), (1.5, false, false)]
        {
            let flaws =
                beside(&unit(shape, 3), &unit(shape, 2).mapped(|[x, y, z]| [x + shift, y, z]).unwrap())
                    .flaws();
            assert_eq!(
                (flaws.parts, flaws.seam.is_some(), flaws.overlap.is_some()),
                (2, has_seam, has_overlap),
                "{shape:?}, {shift}"
            );
        }
    }
}

#[test]
fn the_nearest_point_of_a_box_is_the_clamped_one() {
    for shape in SHAPES {
        for point in [[1.2, 0.43, 0.71], [-0.1, 1.3, 0.2], [1.1, -0.2, 1.4]] {
            let nearest = unit(shape, 3).nearest_on_boundary(point).unwrap();
            let axes = 0..shape.dimension();
            assert!(
                axes.clone().all(|axis| (nearest.position[axis] - point[axis].clamp(0.0, 1.0)).abs() < 1e-14)
            );
            let distance = axes.map(|axis| point[axis] - point[axis].clamp(0.0, 1.0)).fold(0.0, f64::hypot);
            assert!((nearest.distance - distance).abs() < 1e-14 && nearest.leeway < 0.015);
        }
    }
}
