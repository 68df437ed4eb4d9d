//! The section NACA 0012 with a closed trailing edge, of unit chord from the origin along x, and a curved mesh around it.

use std::f64::consts::{PI, TAU};

use invero::mesh::Mesher;
use invero::prelude::*;

use crate::Result;

/// The point of the upper side at `x = root²`, in which the outline is smooth at the nose too.
pub fn upper_side(root: f64) -> [f64; 2] {
    let x = root * root;
    [x, 0.6 * (0.2969 * root - 0.1260 * x - 0.3516 * x.powi(2) + 0.2843 * x.powi(3) - 0.1036 * x.powi(4))]
}

/// The nearest point of the outline to one that is close to it, by a ternary search.
fn onto_outline([x, y, _]: Position) -> Position {
    let distance = |root: f64| {
        let point = upper_side(root);
        (point[0] - x).hypot(point[1] - y.abs())
    };
    let mut low = 0.0;
    let mut high = 1.0;
    for _ in 0..90 {
        let third = (high - low) / 3.0;
        if distance(low + third) < distance(high - third) {
            high -= third;
        } else {
            low += third;
        }
    }
    let [x, height] = upper_side((low + high) / 2.0);
    [x, height.copysign(y), 0.0]
}

/// Triangles with maps of `degree` between the boundaries `airfoil` and `far`, which is `distance` chords away. Their sides are about
/// `size` long on the airfoil, and less at its two edges. At the points of `wake` they are six times as long.
pub fn mesh(size: f64, degree: usize, distance: f64, wake: &[[f64; 2]]) -> Result<Mesh> {
    invero::solvers::Error::check_positive("the size of the cells", size)?;
    let count = (PI / 4.0 / size).ceil().max(4.0) as u32;
    let side = |k: u32| upper_side((PI / 2.0 * f64::from(k) / f64::from(count)).sin());
    let upper: Vec<[f64; 2]> = (1..count).map(side).collect();
    let lower = upper.iter().rev().map(|&[x, y]| [x, -y]);
    let outline: Vec<[f64; 2]> =
        [[0.0, 0.0]].into_iter().chain(upper.clone()).chain([[1.0, 0.0]]).chain(lower).collect();
    let far: Vec<[f64; 2]> = (0..24)
        .map(|k| (TAU * f64::from(k) / 24.0).sin_cos())
        .map(|(sin, cos)| [distance * cos, distance * sin])
        .collect();
    let straight = Mesher::new(&far)
        .with_side_names(["far"; 24])
        .with_hole("airfoil", &outline)
        .with_foci(&outline, Some(size))
        .with_foci(&[[0.0, 0.0], [1.0, 0.0]], Some(0.4 * size))
        .with_foci(wake, Some(6.0 * size))
        .with_growth(1.35)
        .with_largest_size(0.3 * distance)
        .with_smallest_angle(20.0)
        .build()?;
    Ok(straight.with_curved_boundary("airfoil", degree, onto_outline)?)
}
