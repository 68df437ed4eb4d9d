//! Finite elements in which the physics is one pointwise function, differentiated automatically.
//!
//! A [`WeakForm`] gives the coefficients of the test functions at one point. A [`PdeBuilder`] ties
//! forms to fields and boundary conditions, and the resulting [`Pde`] is a
//! [`Residual`](invero_solvers::Residual) with exact first and second derivatives. For another discretization,
//! such as finite volumes, [`local`] makes the same from a sum of local terms. Discontinuous elements are tied together
//! by a [`FacetForm`], and [`PdeBuilder::displace`] gives derivatives in the positions of the nodes. A [`MeshMotion`] moves them in time.
//!
//! ```
//! use invero_fem::{Domain, Field, PdeBuilder, Point, Scalar, Space, Terms, WeakForm};
//! use invero_mesh::{Mesh, Shape};
//!
//! /// ∫ exp(m) ∇u·∇v − v
//! struct Aquifer {
//!     head: Field,
//!     log_conductivity: Field,
//! }
//!
//! impl WeakForm for Aquifer {
//!     fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
//!         terms.flux(self.head, at.grad(self.head) * at.value(self.log_conductivity).exp());
//!         terms.source(self.head, 1.0);
//!     }
//! }
//!
//! let mesh = Mesh::unit_box(Shape::Triangle, &[8, 8])?;
//! let mut pde = PdeBuilder::new(&mesh);
//! let head = pde.state(&Space::new(&mesh, 2)?);
//! let log_conductivity = pde.parameter(&Space::new(&mesh, 1)?);
//! pde.integrate(Domain::Cells, Aquifer { head, log_conductivity });
//! pde.dirichlet(head, Domain::boundary("left"), |_| 0.0);
//! assert_eq!(pde.build()?.range(head).len(), 17 * 17);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod assembly;
mod closures;
mod domain;
mod element;
mod error;
mod facet_form;
mod fields;
mod form;
mod formulation;
pub mod local;
mod mapping;
mod matrices;
mod mesh_motion;
mod motion;
mod observation;
mod pde;
mod points;
mod pointwise;
mod quadrature;
mod scalar;
mod sizes;
mod space;
mod splines;
mod stage;

pub use domain::Domain;
pub use error::{Error, Result};
pub use facet_form::{FacetForm, SideTerms, Sides};
pub use form::{Expression, Field, Point, Terms, VectorExpression, VectorField, WeakForm};
pub use formulation::Formulation;
pub use mapping::{Blended, Mapping};
pub use mesh_motion::MeshMotion;
pub use observation::Observation;
pub use pde::{Observable, Pde, PdeBuilder, Prescribable, Sample, Site, Subdomain};
pub use points::Points;
pub use scalar::{Mat3, Scalar, Vec3};
pub use space::Space;
pub use splines::cubic_splines;
