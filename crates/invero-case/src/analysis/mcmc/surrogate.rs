//! The cheap models of delayed acceptance, and what they learn in warm-up.

use std::sync::Arc;

use invero_adjoint::{Forward, Problem};
use invero_bayes::{Laplace, ModelError};
use invero_rom::FullModel;
use invero_solvers::{Block, Vector, random};

use crate::analysis::coarse;
use crate::build::{Job, Setup};
use crate::error::{Result, refuse};
use crate::schema::NoiseKind;

/// The relative error of a typical state that the basis may leave, and its most modes.
const ERROR: f64 = 1e-4;
const MOST_MODES: usize = 60;

/// One position in this many is kept out of the basis, and shows the model's error.
const HELD_OUT: usize = 3;

/// The most positions at which a cheap model is compared with the exact one.
const MOST_COMPARED: usize = 64;

/// The draws of the Laplace approximation on which a coarse model is first tried.
const TRIALS: usize = 16;

/// The chains take a coarse model whose error varies by less than this, as the norm over all readings in units of the noise. Far above
/// it, the exact test rejects so often that a chain sticks.
const MOST_SPREAD: f64 = 0.8;

/// The equations that are reduced, if they can be.
pub fn full_model(job: &Job<'_>, setup: &Setup) -> Result<FullModel> {
    let keys = job.keys;
    let is_periodic = keys.time.as_ref().is_some_and(|time| time.periodic);
    if keys.is_survey() || keys.is_laplace() || is_periodic || keys.solver.kind.is_divided() {
        refuse!(
            "a reduced model does not go with a survey, time.scheme = \"laplace\", a periodic solution, MUMPS or hypre"
        );
    }
    setup.model.full_model(&setup.geometry)
}

/// Makes cheap likelihoods for the exact `problem`.
pub struct Surrogates<'a> {
    pub job: &'a Job<'a>,
    pub setup: &'a Setup,
    pub problem: &'a Problem,
    pub laplace: &'a Laplace,
}

impl Surrogates<'_> {
    fn is_additive(&self) -> bool {
        self.job.keys.observations.noise == NoiseKind::Additive
    }

    /// The problem through a `cheap` model, as that is.
    pub fn plain(&self, cheap: Arc<dyn Forward>) -> Result<Problem> {
        let exact = self.problem;
        Ok(Problem::new(cheap, exact.data().clone(), exact.noise().clone(), self.laplace.prior().clone())?)
    }

    fn folded(&self, cheap: Arc<dyn Forward>, error: &ModelError) -> Result<Problem> {
        let (data, noise) = error.fold(self.problem.data(), self.problem.noise())?;
        Ok(Problem::new(cheap, data, noise, self.laplace.prior().clone())?)
    }

    /// The same with its error at `positions` folded into its data and noise. Its proposals then go where the exact test accepts
    /// them, even if that error is larger than the noise (Cui, Fox and O'Sullivan, 2011).
    pub fn corrected(&self, cheap: Arc<dyn Forward>, positions: &Block) -> Result<Problem> {
        let all = positions.ncols();
        let count = all.min(MOST_COMPARED);
        if count < 2 || !self.is_additive() {
            return self.plain(cheap);
        }
        let compared = positions.select_columns(&(0..count).map(|k| k * all / count).collect::<Vec<_>>());
        let error = ModelError::new(&*cheap, self.problem.forward(), &compared)?;
        self.folded(cheap, &error)
    }

    /// The problem through a POD-Galerkin model of the states at `positions` (Cui, Marzouk and Willcox, 2015).
    pub fn reduced(&self, positions: &Block) -> Result<Problem> {
        let Self { job, setup, .. } = *self;
        let (unseen, seen): (Vec<usize>, Vec<usize>) =
            (0..positions.ncols()).partition(|k| k % HELD_OUT == 1);
        let galerkin =
            full_model(job, setup)?.galerkin(&positions.select_columns(&seen), ERROR, MOST_MODES)?;
        let forward = setup.model.projected_forward(job, &setup.geometry, &galerkin)?;
        self.corrected(forward, &positions.select_columns(&unseen))
    }

    /// The model with elements of one degree less, and its corrected problem, if the case has one that is close enough to pay.
    pub fn find_coarse(&self, seed: u64) -> Option<(Arc<dyn Forward>, Problem)> {
        let Self { job, setup, problem, laplace } = *self;
        // It may fail at the draws. The exact model then serves alone.
        let coarse = self.is_additive().then(|| coarse::model(job, setup))??;
        let draws = laplace.samples(0..TRIALS, random::split(seed, u64::from(u32::MAX) + 1)).ok()?;
        let error =
            ModelError::new(&*coarse, problem.forward(), &draws).ok().filter(|own| own.draws() == TRIALS)?;
        let deviations: Vector = error.variance().map(f64::sqrt);
        let spread = problem.noise().residuals(&(problem.data() + deviations), problem.data()).ok()?.norm();
        (spread < MOST_SPREAD).then(|| Some((coarse.clone(), self.folded(coarse, &error).ok()?)))?
    }
}
