//! Triangles for a domain in the plane.

mod builder;
mod delaunay;
mod graph;
mod ground;
mod plane;
mod sizes;

pub use builder::Mesher;
