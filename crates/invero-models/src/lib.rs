//! Ready-made weak forms. They use only the public interface of `invero-fem`, and none has a
//! derivative written by hand. Their coefficients are [`Expression`](invero_fem::Expression)s: numbers,
//! fields, or functions of your own.
//!
//! ```
//! use invero_fem::{Domain, PdeBuilder, Space};
//! use invero_mesh::{Mesh, Shape};
//! use invero_models::{Diffusion, Source};
//!
//! let mesh = Mesh::unit_box(Shape::Triangle, &[8, 8])?;
//! let space = Space::new(&mesh, 1)?;
//! let mut pde = PdeBuilder::new(&mesh);
//! let (head, log_conductivity) = (pde.state(&space), pde.parameter(&space));
//! pde.integrate(Domain::Cells, Diffusion::new(head, log_conductivity));
//! pde.integrate(Domain::boundary("left"), Source::new(head, 0.5));
//! pde.dirichlet(head, Domain::boundary("right"), |_| 0.0);
//! pde.build()?;
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

mod acoustics;
mod affine;
mod coefficients;
pub mod conservation;
mod diffusion;
mod elasticity;
mod electrode;
mod flow;
mod ice_sheet;
mod interior_penalty;
mod resistivity;
mod shallow_ice;
mod transport;

pub use acoustics::{Absorbing, Acoustics};
pub use affine::{Conduction, Reaction};
pub use coefficients::{Exp, PowerLaw};
pub use diffusion::{Diffusion, Source, Storage};
pub use elasticity::{Elasticity, Force};
pub use electrode::Electrode;
pub use flow::NavierStokes;
pub use ice_sheet::IceSheet;
pub use interior_penalty::InteriorPenalty;
pub use resistivity::Resistivity;
pub use shallow_ice::ShallowIce;
pub use transport::Transport;
