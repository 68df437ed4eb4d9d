//! The way from a point outside a mesh to its boundary.

use crate::geometry::{cross, dot, minus};
use crate::{Facet, Mesh, Position};

/// Rounded coordinates may miss the boundary by this fraction of a facet.
const ROUNDING: f64 = 0.03;

/// Facets that turn by more than this, in radians, meet at a corner and not along a curve.
const CORNER: f64 = 1.1;

/// The nearest point of a mesh's boundary.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Approach {
    /// That point.
    pub position: Position,
    /// The distance to it.
    pub distance: f64,
    /// How far outside a point of the true boundary could lie there.
    ///
    /// A curve that turns by the angle `θ` from one facet of size `h` to the next bulges by `h θ / 8`. This is half as much
    /// again, plus 3% of `h` for rounded coordinates.
    pub leeway: f64,
}

fn length(a: Position) -> f64 {
    dot(a, a).sqrt()
}

fn along(from: Position, factor: f64, direction: Position) -> Position {
    [0, 1, 2].map(|axis| from[axis] + factor * direction[axis])
}

/// The point nearest to the origin in the convex hull of up to three `corners`.
fn nearest_in_simplex(corners: &[Position]) -> Position {
    match *corners {
        [a, b] => {
            along(a, (-dot(a, minus(b, a)) / dot(minus(b, a), minus(b, a))).clamp(0.0, 1.0), minus(b, a))
        }
        [a, b, c] => {
            let normal = cross(minus(b, a), minus(c, a));
            let edges = [[a, b], [b, c], [c, a]];
            if edges.iter().all(|&[from, to]| dot(cross(from, to), normal) >= 0.0) {
                return along([0.0; 3], dot(a, normal) / dot(normal, normal), normal);
            }
            let on_edges = edges.map(|edge| nearest_in_simplex(&edge));
            on_edges.into_iter().min_by(|p, q| length(*p).total_cmp(&length(*q))).unwrap_or(a)
        }
        _ => corners[0],
    }
}

impl Mesh {
    /// The nearest point of the exterior facets, if there are any. Coordinates that the mesh does not use are ignored.
    ///
    /// It looks at every facet, so it is for the few points that [`Mesh::locate`] has not found.
    pub fn nearest_on_boundary(&self, mut point: Position) -> Option<Approach> {
        point[self.dimension()..].copy_from_slice(&self.bounds()[0][self.dimension()..]);
        let corners = |facet: Facet| -> Vec<Position> {
            self.facet_vertices(facet).map(|vertex| minus(self.vertices()[vertex as usize], point)).collect()
        };
        let mut nearest: Option<(Facet, Position)> = None;
        for &facet in self.exterior() {
            // A quadrilateral is two triangles.
            let corners = corners(facet);
            for offset in corners.windows(corners.len().min(3)).map(nearest_in_simplex) {
                if nearest.is_none_or(|nearest| length(offset) < length(nearest.1)) {
                    nearest = Some((facet, offset));
                }
            }
        }
        let (facet, offset) = nearest?;

        let own = corners(facet);
        let size = match own.len() {
            1 => self.frame(facet.cell, self.shape().centre()).measure,
            _ => own.iter().flat_map(|&a| own.iter().map(move |&b| length(minus(a, b)))).fold(0.0, f64::max),
        };
        let normal = |facet: Facet| self.normal(facet, self.shape().centre());
        let touches = |other: &&Facet| {
            self.facet_vertices(**other).any(|vertex| self.facet_vertices(facet).any(|own| own == vertex))
        };
        let angle = |other: &Facet| {
            length(cross(normal(facet), normal(*other))).atan2(dot(normal(facet), normal(*other)))
        };
        let turn = self
            .exterior()
            .iter()
            .filter(touches)
            .map(angle)
            .filter(|&angle| angle < CORNER)
            .fold(0.0, f64::max);
        Some(Approach {
            position: along(point, 1.0, offset),
            distance: length(offset),
            leeway: size * (ROUNDING + 1.5 * turn / 8.0),
        })
    }
}
