//! Learn physics models from data. Write a PDE's residual once, and get its adjoints, Hessian actions,
//! the best estimate of an unknown field, and the uncertainty of that.
//!
//! This crate gathers the others, each of which can also be used alone. Start from the [`prelude`], or to run a case file from [`case`].
//!
//! ```
//! use invero::prelude::*;
//!
//! /// The weak form of −∇·(eᵐ ∇u) = 1. Every derivative is made from this.
//! struct Aquifer(Field, Field);
//!
//! impl WeakForm for Aquifer {
//!     #[inline(always)]
//!     fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
//!         let Self(u, m) = *self;
//!         terms.flux(u, at.grad(u) * at.value(m).exp());
//!         terms.source(u, 1.0);
//!     }
//! }
//!
//! fn main() -> Result<(), Box<dyn std::error::Error>> {
//!     let mesh = Mesh::unit_box(Shape::Triangle, &[32, 32])?;
//!     let (space, mut pde) = (Space::new(&mesh, 1)?, PdeBuilder::new(&mesh));
//!     let (u, m) = (pde.state(&space), pde.parameter(&space));
//!     pde.integrate(Domain::Cells, Aquifer(u, m));
//!     pde.dirichlet(u, Domain::Exterior, |_| 0.0);
//!     let pde = pde.build()?;
//!
//!     let wells = Observation::at(&pde, &Points::at(&mesh, &[[0.3, 0.5, 0.0], [0.7, 0.5, 0.0]])?, u)?;
//!     let (heads, noise) = (Vector::from_vec(vec![0.05, 0.08]), Noise::uniform(0.002, 2)?);
//!     let prior = Elliptic::matern(1.0, 0.5).build(&space)?;
//!     let problem = Problem::new(Steady::new(pde, wells)?, heads, noise, prior.clone())?;
//!
//!     let estimate = NewtonCg::default().minimize(&problem, prior.mean())?.point;
//!     let posterior = Laplace::new(&estimate, prior.clone(), &Spectrum::new(10))?;
//!     let variance = posterior.variance(&Variance::of_prior(&*prior, VarianceMethod::Exact)?)?;
//!     assert!(estimate.misfit() < 1.0 && variance.trace < prior.trace()?);
//!     Ok(())
//! }
//! ```

#[cfg(feature = "mpi")]
pub use invero_mpi as mpi;
pub use {
    invero_adjoint as adjoint, invero_bayes as bayes, invero_case as case, invero_fem as fem,
    invero_formula as formula, invero_io as io, invero_mesh as mesh, invero_models as models,
    invero_optim as optim, invero_rom as rom, invero_solvers as solvers,
};

/// The names that most programs need.
pub mod prelude {
    pub use invero_adjoint::{
        Budget, Forward, Noise, Problem, Reading, Solution, Steady, Timeline, Transient, check_derivatives,
    };
    pub use invero_bayes::{
        DenseGaussian, Elliptic, FieldPrior, Joint, Laplace, Prior, Spectrum, Variance, VarianceMethod,
    };
    pub use invero_fem::{
        Domain, Expression, Field, Mat3, Observation, Pde, PdeBuilder, Point, Points, Scalar, Space, Terms,
        Vec3, VectorExpression, VectorField, WeakForm,
    };
    pub use invero_mesh::{Mesh, Position, Shape};
    pub use invero_optim::{
        Hessian, Lbfgs, Linearization, Mixed, NewtonCg, Objective, Parametric, Regularization,
    };
    pub use invero_solvers::{Block, Operator, Scheme, Vector};
}
