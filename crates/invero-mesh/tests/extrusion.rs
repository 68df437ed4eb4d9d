//! Extruded meshes against their volumes and their counts of outer facets.

use invero_mesh::{Mesh, Shape};

fn volume(mesh: &Mesh) -> f64 {
    let reference = match mesh.shape() {
        Shape::Triangle => 0.5,
        Shape::Tetrahedron => 1.0 / 6.0,
        _ => 1.0,
    };
    (0..mesh.cell_count()).map(|cell| reference * mesh.frame(cell, mesh.shape().centre()).measure).sum()
}

#[test]
fn layers_fill_the_span_and_the_named_boundaries_close_them() {
    for shape in [Shape::Triangle, Shape::Quadrilateral, Shape::Tetrahedron, Shape::Hexahedron] {
        let base = Mesh::unit_box(shape.facet(), &vec![4; shape.dimension() - 1]).unwrap();
        let base = base.with_region_where("west", |x| x[0] < 0.5).unwrap();
        for tip in [0.5, 0.0] {
            let extruded = base.extruded(shape, 3, |[x, _, _]| [x, x + tip + 2.0 * x]);
            if tip == 0.0 && !shape.is_simplex() {
                assert!(extruded.unwrap_err().to_string().contains("does not lie above the bottom"));
                continue;
            }
            let mesh = extruded.unwrap();
            assert!((volume(&mesh) - tip - 1.0).abs() < 1e-13, "{shape:?}");
            // Cells that did not match across a side would add outer facets.
            let named: usize = mesh.boundaries().map(|(_, facets)| facets.len()).sum();
            assert_eq!(named, mesh.exterior().len(), "{shape:?}");
            assert_eq!(mesh.boundary("top").unwrap().len(), base.cell_count());
            assert_eq!(mesh.boundary("left").is_ok(), tip > 0.0);
            let west = mesh.with_cells(mesh.region("west").unwrap()).unwrap();
            assert!((volume(&west) - tip / 2.0 - 0.25).abs() < 1e-13);
        }
    }
}

#[test]
fn a_wrong_shape_or_span_is_refused() {
    let line = Mesh::unit_box(Shape::Interval, &[2]).unwrap();
    assert!(line.extruded(Shape::Hexahedron, 1, |_| [0.0, 1.0]).is_err());
    assert!(line.extruded(Shape::Triangle, 0, |_| [0.0, 1.0]).is_err());
    assert!(line.extruded(Shape::Triangle, 1, |_| [0.0, f64::NAN]).is_err());
    assert!(
        line.extruded(Shape::Triangle, 1, |_| [1.0, 1.0]).unwrap_err().to_string().contains("no thickness")
    );
}
