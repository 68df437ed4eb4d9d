//! High-order implicit shock tracking: discontinuous Galerkin solutions on meshes that move to follow their jumps.
//!
//! [`Tracking`] takes any [`Formulation`](invero_fem::Formulation) of first-order equations, such as a conservation law of
//! `invero-models`. [`Capturing`] solves the same by artificial viscosity, for comparison.
//!
//! ```
//! use invero_mesh::{Mesh, Position, Shape};
//! use invero_models::conservation::{Burgers, Conservation, Given};
//! use invero_tracking::Tracking;
//!
//! // A step from 1 down to 0 at x = 0 moves at the speed ½. The second axis is the time.
//! let step = Given([|[x, _, _]: Position| f64::from(x < 0.0)]);
//! let burgers = Conservation::new(Burgers, [1.0]).in_space_time().with_boundary("bottom", step).with_boundary("left", step);
//! let mesh = Mesh::new_box(Shape::Triangle, &[6, 3], &[-1.0, 0.0], &[1.0, 1.0])?;
//!
//! let solution = Tracking::new(0, 1).with_fixed_point([0.0; 3]).solve(&burgers, &mesh)?.solution;
//! let u = |x: f64| solution.at([x, 1.0, 0.0]).map(|states| states[0].round());
//! assert_eq!((u(0.499_999), u(0.500_001)), (Some(1.0), Some(0.0)));
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod capturing;
mod descent;
mod distortion;
mod editor;
mod equations;
mod error;
mod indicator;
mod modes;
mod problem;
mod program;
mod progress;
mod remesh;
mod settings;
mod slabs;
mod sliding;
mod solution;
mod sqp;
mod steady;
#[cfg(test)]
mod tests;
mod tracking;
mod units;

pub use capturing::Capturing;
pub use error::{Error, Result};
pub use progress::{Iteration, Tracked};
pub use settings::Tracking;
pub use solution::Solution;
