//! Learn physics models from data. Write a PDE's residual once, and get its adjoints, Hessian actions,
//! the best estimate of an unknown field, and the uncertainty of that.
//!
//! This crate gathers the others, each of which can also be used alone. Start from the [`prelude`], or to run a case file from [`case`].
//!
//! ```
//! use invero::prelude::*;
//!
//! fn main() -> Result<(), Box<dyn std::error::Error>> {
//!     let mesh = Mesh::unit_box(Shape::Triangle, &[32, 32])?;
//!     let space = Space::new(&mesh, 1)?;
//!
//!     // The weak form of −∇·(eᵐ ∇u) = 1, with u = 0 on the boundary. Every derivative is made from this.
//!     let mut pde = PdeBuilder::new(&mesh);
//!     let u = pde.state(&space);
//!     let m = pde.parameter(&space);
//!     let aquifer = weak_form!(|at, terms, u: Field, m: Field| {
//!         terms.flux(u, at.value(m).exp() * at.grad(u));
//!         terms.source(u, 1.0);
//!     });
//!     pde.integrate(Domain::Cells, aquifer);
//!     pde.dirichlet(u, Domain::Exterior, |_| 0.0);
//!     let pde = pde.build()?;
//!
//!     // Two observations of u, their noise, and a prior on m.
//!     let wells = Points::at(&mesh, &[[0.3, 0.5, 0.0], [0.7, 0.5, 0.0]])?;
//!     let observation = Observation::at(&pde, &wells, u)?;
//!     let heads = Vector::from_vec(vec![0.05, 0.08]);
//!     let noise = Noise::uniform(0.002, heads.len())?;
//!     let prior = Elliptic::matern(1.0, 0.5).build(&space)?;
//!
//!     // The MAP point, the Laplace approximation, and its pointwise variance.
//!     let forward = Steady::new(pde, observation)?;
//!     let posterior = BayesianProblem::new(forward, heads, noise, prior)?.solve()?;
//!     assert!(posterior.minimum.point.misfit() < 1.0);
//!     assert!(posterior.variance.trace < posterior.prior_variance.trace);
//!     Ok(())
//! }
//! ```
//!
//! This runs a template, as the command does:
//!
//! ```
//! # let folder = std::env::temp_dir().join(format!("invero-doc-{}", std::process::id()));
//! # std::fs::create_dir_all(&folder)?;
//! # std::env::set_current_dir(&folder)?;
//! use invero::case::{Case, Context, Template};
//!
//! let case = Case::read(Template::named("aquifer")?.write("study")?)?;
//! let result = case.run(&Context::new())?;
//! result.write("results")?;
//! # assert!(folder.join("results/report.html").exists());
//! # _ = std::fs::remove_dir_all(folder);
//! # Ok::<(), Box<dyn std::error::Error>>(())
//! ```

#[cfg(feature = "mpi")]
pub use invero_mpi as mpi;
pub use {
    invero_adjoint as adjoint, invero_bayes as bayes, invero_case as case, invero_fem as fem,
    invero_formula as formula, invero_io as io, invero_lti as lti, invero_mesh as mesh,
    invero_models as models, invero_optim as optim, invero_rom as rom, invero_solvers as solvers,
    invero_tracking as tracking,
};

// The crates whose types are in the interface, at the versions that it has them.
#[cfg(feature = "sprs")]
pub use invero_solvers::sprs;
pub use invero_solvers::{nalgebra, nalgebra_sparse, ndarray};

/// The names that most programs need.
pub mod prelude {
    pub use invero_adjoint::{
        Budget, Forward, Noise, Problem, Reading, Solution, Steady, Timeline, Transient, check_derivatives,
    };
    pub use invero_bayes::{
        BayesianProblem, DenseGaussian, Elliptic, FieldPrior, Joint, Laplace, LaplacePosterior, Prior,
        Spectrum, Variance, VarianceMethod,
    };
    pub use invero_fem::{
        Domain, Expression, Field, Mat3, Observation, Pde, PdeBuilder, Point, Points, Scalar, Space, Terms,
        Vec3, VectorExpression, VectorField, WeakForm, expression, weak_form,
    };
    pub use invero_mesh::{Mesh, Position, Shape};
    pub use invero_optim::{
        Hessian, Lbfgs, Linearization, Mixed, NewtonCg, Objective, Parametric, Regularization,
    };
    pub use invero_solvers::{Block, FromNdarray, Operator, Scheme, ToNdarray, Vector};
}
