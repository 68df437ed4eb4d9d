//! Vectors and matrices in space.
//!
//! They always have three components. Derivatives along axes that the mesh does not use are zero, so
//! one form serves every dimension.

/// A vector in space.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Vec3<S>(pub [S; 3]);

/// A matrix in space, as its rows. Row `i` of a vector field's gradient is the gradient of component `i`.
#[derive(Clone, Copy, Debug, PartialEq)]
pub struct Mat3<S>(pub [Vec3<S>; 3]);
