//! The nodes and elements that a mesh file lists, whatever its format, and the mesh that they make.

mod build;
mod kind;
mod lists;
mod split;

pub(crate) use build::Built;
pub(crate) use kind::Kind;
pub(crate) use lists::Listing;
