//! The mesher, against the areas and lengths of its polygons.

use std::f64::consts::TAU;

use invero_mesh::{Error, Mesh, Mesher};
use proptest::prelude::*;

fn cell_area(mesh: &Mesh, cell: usize) -> f64 {
    0.5 * mesh.frame(cell, mesh.shape().centre()).measure
}

fn area(mesh: &Mesh) -> f64 {
    (0..mesh.cell_count()).map(|cell| cell_area(mesh, cell)).sum()
}

fn region_area(mesh: &Mesh, name: &str) -> f64 {
    mesh.region(name).unwrap().iter().map(|&cell| cell_area(mesh, cell)).sum()
}

fn gap(mesh: &Mesh, a: u32, b: u32) -> f64 {
    let [a, b] = [a, b].map(|vertex| mesh.vertices()[vertex as usize]);
    (a[0] - b[0]).hypot(a[1] - b[1])
}

fn length(mesh: &Mesh, name: &str) -> f64 {
    let ends = mesh.boundary(name).unwrap().iter().map(|&own| mesh.facet_vertices(own).collect::<Vec<_>>());
    ends.map(|ends| gap(mesh, ends[0], ends[1])).sum()
}

fn side_lengths(mesh: &Mesh, cell: usize) -> [f64; 3] {
    let own = mesh.cell(cell);
    let mut sides = [0, 1, 2].map(|k| gap(mesh, own[k], own[(k + 1) % 3]));
    sides.sort_by(f64::total_cmp);
    sides
}

/// In degrees, by the law of cosines.
fn smallest_angle(mesh: &Mesh) -> f64 {
    let angle = |[a, b, c]: [f64; 3]| ((b * b + c * c - a * a) / (2.0 * b * c)).acos().to_degrees();
    (0..mesh.cell_count()).map(|cell| angle(side_lengths(mesh, cell))).fold(180.0, f64::min)
}

fn rectangle([left, bottom]: [f64; 2], [right, top]: [f64; 2]) -> [[f64; 2]; 4] {
    [[left, bottom], [right, bottom], [right, top], [left, top]]
}

#[test]
fn holes_and_regions_keep_their_areas_at_map_coordinates() {
    let moved = |corners: [[f64; 2]; 4]| corners.map(|[x, y]| [x + 512_000.0, y + 5_400_000.0]);
    let mesh = Mesher::new(&moved(rectangle([0.0, 0.0], [10.0, 6.0])))
        .with_side_names(["south", "outline", "north"])
        .with_hole("pond", &moved(rectangle([1.0, 1.0], [3.0, 2.0])))
        // One region shares sides with the outline, and the other crosses both that region and the outline.
        .with_region("clay", &moved(rectangle([6.0, 0.0], [10.0, 3.0])))
        .with_region("sand", &moved(rectangle([8.0, 2.0], [14.0, 4.0])))
        .with_smallest_angle(30.0)
        .build()
        .unwrap();
    let found = [area(&mesh), region_area(&mesh, "clay"), region_area(&mesh, "sand")];
    let lengths = ["south", "north", "outline", "pond"].map(|name| length(&mesh, name));
    for (found, expected) in found.into_iter().chain(lengths).zip([58.0, 12.0, 4.0, 10.0, 10.0, 12.0, 6.0]) {
        assert!((found - expected).abs() < 1e-6, "{found} for {expected}");
    }
    assert!(smallest_angle(&mesh) > 29.99);
}

#[test]
fn cells_grow_from_the_foci_to_a_far_boundary() {
    let wells = [[0.0, 0.0], [20.0, 0.0], [5.0, 4.0]];
    let mesh = Mesher::around(&wells, 1e5).unwrap().with_foci(&wells, Some(0.2)).build().unwrap();
    assert!(smallest_angle(&mesh) > 24.99 && mesh.cell_count() < 3000, "{}", mesh.cell_count());
    assert_eq!(mesh.boundary("far").unwrap().len(), mesh.exterior().len());
    assert!(wells.iter().all(|&[x, y]| mesh.vertices().contains(&[x, y, 0.0])));
    for cell in 0..mesh.cell_count() {
        let [x, y, _] = mesh.centre(cell);
        let distance =
            wells.iter().map(|well| (x - well[0]).hypot(y - well[1])).fold(f64::INFINITY, f64::min);
        let ratio = side_lengths(&mesh, cell)[2] / (0.2 + 0.3 * distance + 0.35 * (distance - 6.0).max(0.0));
        assert!((0.3..2.0).contains(&ratio), "{ratio} at {distance}");
    }
}

#[test]
fn water_fills_the_hollows_of_a_profile() {
    let profile = [[0.0, 1.0], [4.0, -1.0], [8.0, -1.0], [10.0, 0.0], [12.0, 2.0], [16.0, -2.0]];
    let mesh = Mesher::below(&profile, 500.0, Some(0.0)).unwrap().with_foci(&profile, None).build().unwrap();
    // A trapezoid, and a triangle that reaches a shore 16 beyond the end.
    assert!((region_area(&mesh, "water") - (6.0 + 18.0)).abs() < 1e-9);
    assert!((length(&mesh, "far") - 2001.0).abs() < 1e-9);
    assert!(profile.iter().all(|&[x, y]| mesh.vertices().contains(&[x, y, 0.0])));
    assert!(Mesher::below(&profile, 500.0, Some(-2.0)).is_err());
}

#[test]
fn polygons_that_meet_themselves_are_named_with_their_sides() {
    let sides = |corners: &[[f64; 2]]| match Mesher::new(corners).build() {
        Err(Error::Crossing { sides, .. }) => Some(sides),
        _ => None,
    };
    assert_eq!(sides(&[[0.0, 0.0], [1.0, 1.0], [1.0, 0.0], [0.0, 1.0]]), Some([0, 2]));
    assert_eq!(sides(&[[0.0, 0.0], [2.0, 0.0], [2.0, 2.0], [1.0, 0.0], [0.0, 2.0]]), Some([0, 3]));
    assert!(sides(&[[0.0, 0.0], [1.0, 0.0], [2.0, 0.0]]).is_some());
    let closed = [[0.0, 0.0], [1.0, 0.0], [1.0, 0.0], [0.0, 1.0], [0.0, 0.0]];
    assert!((area(&Mesher::new(&closed).build().unwrap()) - 0.5).abs() < 1e-12);

    let square = Mesher::new(&rectangle([0.0; 2], [1.0; 2]));
    let elsewhere = rectangle([2.0; 2], [3.0; 2]);
    for mesher in [
        square.clone().with_hole("lost", &elsewhere),
        square.clone().with_region("lost", &elsewhere),
        square.clone().with_growth(1.0),
        square.clone().with_largest_size(1e-9),
    ] {
        assert!(matches!(mesher.build(), Err(Error::Invalid(_))));
    }
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 40, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_star_is_filled_at_any_scale(radii in prop::collection::vec(0.3..1.0_f64, 3..25), decades in -6..7) {
        let scale = 10_f64.powi(decades);
        let step = TAU / radii.len() as f64;
        let corner = |(k, radius): (usize, &f64)| [(k as f64 * step).cos(), (k as f64 * step).sin()].map(|x| x * radius * scale);
        let corners: Vec<_> = radii.iter().enumerate().map(corner).collect();
        let mesh = Mesher::new(&corners).with_foci(&[[0.0; 2]], None).build().unwrap();
        let products: f64 = (0..radii.len()).map(|k| radii[k] * radii[(k + 1) % radii.len()]).sum();
        prop_assert!((area(&mesh) / (0.5 * step.sin() * products * scale * scale) - 1.0).abs() < 1e-9);
        prop_assert_eq!(mesh.flaws().parts, 1);
    }
}
