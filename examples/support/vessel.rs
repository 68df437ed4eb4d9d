//! A vessel that branches in two, in centimetres.

use invero::prelude::*;

use crate::Result;

/// The half-width of the trunk, whose inlet is at x = 0 about y = 0.
pub const HALF_WIDTH: f64 = 0.4;

/// Where the branches part.
pub const FORK: f64 = 1.6;

/// Where they end.
pub const LENGTH: f64 = 4.0;

/// Triangles, `across` of them to each half of the trunk. The boundaries are `inlet`, `wall`, and `upper` for the outer
/// wall of the upper branch and the trunk. The outlets have no name.
pub fn mesh(across: usize) -> Result<Mesh> {
    let columns = 10 * across.div_ceil(2);
    let rows = across + 1;
    let mut vertices = Vec::new();
    let mut cells = Vec::new();
    let fork = (columns as f64 * FORK / LENGTH).round() as usize;
    let mut numbers = vec![[Vec::new(), Vec::new()]; columns + 1];
    for (column, [upper, lower]) in numbers.iter_mut().enumerate() {
        let x = LENGTH * column as f64 / columns as f64;
        let beyond = (x - FORK).max(0.0);
        let bend = 0.15 * ((x - FORK) / 0.15).exp().ln_1p();
        // Each branch's inner wall leaves the fork straight, and its outer wall bends to follow.
        for (own, slope, narrowing) in [(&mut *upper, 0.45, 0.0), (&mut *lower, -0.3, 0.03)] {
            let inner = slope * beyond;
            let outer = (HALF_WIDTH - narrowing * bend).copysign(slope) + slope * bend;
            for row in 0..rows {
                let is_shared = slope < 0.0 && row == 0 && column <= fork;
                own.push((vertices.len() - if is_shared { rows } else { 0 }) as u32);
                vertices.extend(
                    (!is_shared).then(|| [x, inner + (outer - inner) * row as f64 / across as f64, 0.0]),
                );
            }
        }
    }
    for (pair, half, k) in
        numbers.windows(2).flat_map(|pair| (0..2 * across).map(move |k| (pair, k / across, k % across)))
    {
        let left = &pair[0][half];
        let right = &pair[1][half];
        cells.extend([left[k], right[k], left[k + 1], right[k], right[k + 1], left[k + 1]]);
    }
    let mesh = Mesh::new(Shape::Triangle, vertices, cells)?;
    let upper: Vec<_> = numbers
        .windows(2)
        .filter_map(|pair| mesh.find_facet(&[pair[0][0][across], pair[1][0][across]]))
        .collect();
    let mesh = mesh.with_boundary("upper", upper)?.with_boundary_where("inlet", |x| x[0] < 1e-9)?;
    Ok(mesh.with_boundary_where("wall", |x| (1e-9..LENGTH - 1e-9).contains(&x[0]))?)
}
