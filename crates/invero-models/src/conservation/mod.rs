//! Conservation laws `u̇ + ∇·F(u) = s(u)` on discontinuous elements: steady, stepped in time, or in space-time.
//!
//! A [`ConservationLaw`] gives the flux `F`, and [`Conservation`] makes its discontinuous Galerkin equations.
//!
//! ```
//! use invero_fem::{Formulation, PdeBuilder, Point, Scalar, Space, Vec3};
//! use invero_mesh::{Mesh, Shape};
//! use invero_models::conservation::{Conservation, ConservationLaw, Given};
//!
//! /// The density of cars on a road, as a fraction of that in a jam.
//! struct Traffic;
//!
//! impl ConservationLaw<1> for Traffic {
//!     fn flux<S: Scalar>(&self, _: &Point<S>, [density]: [S; 1]) -> [Vec3<S>; 1] {
//!         [Vec3::from([1.0, 0.0, 0.0]) * (density * (1.0 - density))]
//!     }
//! }
//!
//! let road = Conservation::new(Traffic, [0.2]).with_boundary("left", Given([0.2]));
//! let mesh = Mesh::unit_box(Shape::Interval, &[20])?;
//! let mut pde = PdeBuilder::new(&mesh);
//! road.declare(&mut pde, &Space::discontinuous(&mesh, 2)?);
//! pde.build()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod arrays;
mod boundary;
mod equations;
mod euler;
mod forms;
mod gas;
mod isentropic;
mod law;
mod scalar_laws;
mod upwind;
mod viscous;

pub use boundary::{BoundaryCondition, Given, Outflow};
pub use equations::Conservation;
pub use euler::{Euler, Outlet};
pub use gas::{Gas, NoSlip, Wall};
pub use isentropic::Isentropic;
pub use law::ConservationLaw;
pub use scalar_laws::{Advection, Burgers};
pub use upwind::Face;
pub use viscous::Viscous;
