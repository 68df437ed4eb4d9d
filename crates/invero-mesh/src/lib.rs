//! Meshes of one cell shape in one to three dimensions, with named boundaries, regions and points.
//!
//! A [`Mesher`] makes one from an outline in the plane, and [`Mesh::with_curved_boundary`] bends its cells. Positions always have three coordinates; those that a mesh does not use are constant.
//!
//! ```
//! use invero_mesh::{Mesh, Shape};
//!
//! let mesh = Mesh::unit_box(Shape::Triangle, &[4, 4])?.refined()?;
//! assert_eq!(mesh.cell_count(), 128);
//! assert_eq!(mesh.boundary("top")?.len(), 8);
//! assert!(mesh.locate([1.0, 0.3, 0.0]).is_some());
//! # Ok::<(), invero_mesh::Error>(())
//! ```

mod boxes;
mod curved;
mod derived;
mod error;
mod extrusion;
mod flaws;
mod geometry;
mod graded;
mod lagrange;
mod lattice;
mod mesh;
mod mesher;
mod rim;
mod search;
mod shape;
mod tree;

pub use error::{Error, Result};
pub use flaws::Flaws;
pub use geometry::Frame;
pub use lattice::Lattice;
pub use mesh::{Facet, InteriorFacet, Mesh};
pub use mesher::Mesher;
pub use rim::Approach;
pub use search::Location;
pub use shape::Shape;

/// A position in space, or in the reference cell.
pub type Position = [f64; 3];
