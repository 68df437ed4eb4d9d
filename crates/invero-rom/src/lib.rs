//! Reduced models: bases from snapshots, projections of any residual, and models learnt from data alone.
//!
//! | to | use |
//! | --- | --- |
//! | find a basis | [`Pod`], [`StreamingPod`] |
//! | project a residual | [`Polynomial::galerkin`], [`Polynomial::least_squares`], [`Projection`]; solve with [`Reduced`] |
//! | train a model for a box of parameters, and invert or sample it | [`Training`], [`Surrogate`], [`Galerkin`] |
//! | interpolate between local bases or operators | [`LocalBases`] |
//! | reduce a front that moves with the parameters | [`Alignment`] |
//! | sample a nonlinear term | [`Deim`], [`MatrixDeim`] |
//! | get a model with an error bound | [`Greedy`] |
//! | identify a coefficient in reduced spaces | [`ReducedParameter`], [`ReducedTrustRegion`] |
//! | optimize a design or a control, also under uncertainty | [`DesignModel`] |
//! | learn a model from snapshots | [`Inference`], [`lift`], [`reproject`] |
//!
//! ```
//! use invero_rom::{Inference, Integrator, Pod, Term, Trajectory, Truncation};
//! use invero_solvers::Block;
//!
//! // A travelling wave has two modes, and linear dynamics.
//! let wave = |i: usize, k: usize| (0.1 * i as f64 - 0.05 * k as f64).sin();
//! let snapshots = Block::from_fn(60, 100, wave);
//! let basis = Pod::new(Truncation::Energy(0.9999)).compute(&snapshots)?;
//! let states = basis.compress(&snapshots)?;
//! let model = Inference::new(&[Term::Linear]).prepare(&[Trajectory::new(states.clone())], 0.05)?.fit(|_| 0.0)?;
//! let predicted = model.predict(&states.column(0).into(), 300, None, &[], Integrator::Automatic)?;
//! assert!((basis.expand(&predicted)?[(7, 300)] - wave(7, 300)).abs() < 1e-4);
//! # Ok::<(), invero_solvers::Error>(())
//! ```

mod algebra;
mod aligned;
mod basis;
mod certified;
mod deim;
mod design;
mod galerkin;
mod identify;
mod inference;
mod integrate;
mod lifted;
mod local;
mod model;
mod named;
mod parametric;
mod pod;
mod points;
mod polynomial;
mod projection;
mod reduced;
mod view;

pub use aligned::{Aligned, AlignedModel, Alignment};
pub use basis::Basis;
pub use certified::{Certified, Estimate, Greedy, Search};
pub use deim::{Deim, MatrixDeim, Selection};
pub use design::{DesignModel, Fidelity, Work};
pub use galerkin::Galerkin;
pub use identify::{
    Estimator, Identified, ReducedMisfit, ReducedParameter, ReducedTrustRegion, Trial, Trusted,
};
pub use inference::{Derivatives, Inference, Regression, Trajectory, Tuning, lift, reproject};
pub use integrate::Integrator;
pub use local::LocalBases;
pub use model::Model;
pub use parametric::{Check, FullModel, OutOfRange, Predicted, Surrogate, Trained, Training};
pub use pod::{Pod, PodMethod, StreamingPod, Truncation};
pub use polynomial::{Factor, Polynomial, Term};
pub use projection::Projection;
pub use reduced::{Equations, Reduced};
pub use view::SnapshotView;
