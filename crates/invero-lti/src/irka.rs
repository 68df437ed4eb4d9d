//! Models with the least H₂ error, by the iterative rational Krylov algorithm (IRKA).

use invero_solvers::dense::{self, inner_products, product};
use invero_solvers::{self as solvers, Block, Vector, random};
use rayon::prelude::*;

use crate::balancing::{Balancing, Transformation};
use crate::error::{Error, Result};
use crate::modal::{self, Mode};
use crate::state_space::StateSpace;
use crate::triangular::{H2Reference, Triangular};

/// The iteration works on the balanced states whose Hankel singular values are above this fraction of the first one that the
/// model lacks.
const RESOLVED: f64 = 1e-5;

/// The plain steps from each start, which may raise the error and so leave a poor basin.
const FREE_STEPS: usize = 25;

/// The damped steps from each start, after which only the best goes on.
const TRIAL_STEPS: usize = 15;

const MOST_HALVINGS: i32 = 20;

/// Settings of IRKA, which finds a local minimum of `‖G − Gᵣ‖` in the H₂ norm among stable models of one order.
///
/// A step interpolates `G` tangentially at the mirror images of the model's poles. Here that is written with the
/// solutions of `A X + X Aᵣᵀ + B Bᵣᵀ = 0` and `Aᵀ Y + Y Aᵣ + Cᵀ Cᵣ = 0`, which span the same spaces in real arithmetic.
///
/// The plain iteration may diverge or end unstable. So each start is finished by damped steps, which are taken only if
/// the model stays stable and its error falls. The balanced truncation is one of the starts, and the result is never worse
/// than it. The steps solve with the balanced system, and so need no sparse factorization.
///
/// # References
/// See "Linear systems" in `docs/references.md`.
#[derive(Clone, Debug)]
#[non_exhaustive]
#[doc(alias("H2-optimal", "TSIA"))]
pub struct Irka {
    /// The number of random starts, besides those from the balanced truncation and from the dominant poles.
    pub random_starts: usize,
    /// Their seed.
    pub seed: u64,
    /// It has converged when a step lowers the error by less than this fraction.
    pub tolerance: f64,
    /// The most damped steps.
    pub max_iterations: usize,
}

impl Default for Irka {
    fn default() -> Self {
        Self { random_starts: 12, seed: 0, tolerance: 1e-7, max_iterations: 500 }
    }
}

/// What [`Irka`] finds.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct Optimized {
    /// The model, which is stable and balanced.
    pub model: StateSpace,
    /// The H₂ norm of its error.
    pub h2_error: f64,
    /// The damped steps that led to it.
    pub iterations: usize,
    /// Whether the error had stopped falling. If not, more steps would lower it.
    pub is_converged: bool,
}

/// The system that is approximated.
struct Target {
    system: StateSpace,
    dual: Triangular,
    reference: H2Reference,
    order: usize,
    interrupt: solvers::Interrupt,
}

/// A stable model in balanced coordinates, where both of its Gramians are `diag(σ)`.
struct Iterate {
    model: StateSpace,
    hankel_values: Vector,
    error: f64,
    iterations: usize,
    is_converged: bool,
}

impl Target {
    /// The `model` as an iterate, if it is stable and minimal, has the right order, and has an error below `limit`.
    fn admit(&self, model: &StateSpace, limit: f64) -> Option<Iterate> {
        let error = self.reference.distance(&model.triangular);
        if !(error < limit) {
            return None;
        }
        let Transformation { hankel_values, test, trial } = Transformation::of(model).ok()?;
        let model =
            model.projected(&test, &trial).ok().filter(|own| own.order() == self.order && own.is_stable())?;
        Some(Iterate { model, hankel_values, error, iterations: 0, is_converged: false })
    }

    /// `X` and `Y`.
    fn cross_gramians(&self, model: &StateSpace) -> [Block; 2] {
        [
            self.system.triangular.cross_gramian(&model.triangular),
            self.dual.cross_gramian(&model.triangular.dual()),
        ]
    }

    /// One plain step, with any unstable poles mirrored.
    fn free_step(&self, model: &StateSpace) -> Result<StateSpace> {
        self.interrupt.check()?;
        let [trial, test] = self.cross_gramians(model).map(|own| dense::qr(&own).0);
        let system = &self.system;
        modal::stabilized(StateSpace::with_mass(
            inner_products(&test, &trial),
            inner_products(&test, &product(system.a(), &trial)),
            inner_products(&test, system.b()),
            product(system.c(), &trial),
            system.d().clone(),
        )?)
    }

    /// The best of a `start` and of the plain steps from it.
    fn explore(&self, start: StateSpace) -> Option<Iterate> {
        let mut best: Option<Iterate> = None;
        for model in std::iter::successors(Some(start), |model| self.free_step(model).ok()).take(FREE_STEPS) {
            best = self.admit(&model, best.as_ref().map_or(f64::INFINITY, |own| own.error)).or(best);
        }
        best
    }

    /// A step that lowers the error, if there is one.
    ///
    /// With `V = X Σ⁻¹` and `W = Y Σ⁻¹`, the plain step gives `(WᵀV, WᵀA V, WᵀB, C V)`. The way there from `(I, Aᵣ, Bᵣ, Cᵣ)` is
    /// the direction of steepest descent, so a short enough step along it is an improvement.
    fn damped_step(&self, from: &Iterate) -> Option<Iterate> {
        let model = &from.model;
        let [trial, test] = self
            .cross_gramians(model)
            .map(|own| own.map_with_location(|_, k, entry| entry / from.hankel_values[k]));
        let e = inner_products(&test, &trial);
        let a = inner_products(&test, &product(self.system.a(), &trial));
        let b = inner_products(&test, self.system.b());
        let c = product(self.system.c(), &trial);
        (0..MOST_HALVINGS).find_map(|halvings| {
            let length = 0.5_f64.powi(halvings);
            let between = |old: &Block, new: &Block| old + (new - old) * length;
            let moved = StateSpace::with_mass(
                between(&Block::identity(self.order, self.order), &e),
                between(model.a(), &a),
                between(model.b(), &b),
                between(model.c(), &c),
                model.d().clone(),
            );
            self.admit(&moved.ok()?, from.error)
        })
    }

    /// Takes damped steps, until there have been `most` in all.
    fn descend(&self, mut iterate: Iterate, most: usize, tolerance: f64) -> Iterate {
        while !iterate.is_converged && iterate.iterations < most && self.interrupt.check().is_ok() {
            let Some(next) = self.damped_step(&iterate) else {
                return Iterate { is_converged: true, ..iterate };
            };
            let is_converged = iterate.error - next.error <= tolerance * next.error;
            iterate = Iterate { iterations: iterate.iterations + 1, is_converged, ..next };
        }
        iterate
    }

    /// The modes of `system` with the most energy, each energy times a random factor of about `exp(±spread)`.
    fn dominant(&self, system: &StateSpace, spread: f64, seed: u64) -> Result<StateSpace> {
        let modes = modal::modes(system);
        let noise = random::normal(modes.len(), 0..1, seed);
        let mut ranked: Vec<(f64, Mode)> = modes
            .into_iter()
            .zip(&noise)
            .map(|(mode, z)| (mode.energy() * (spread * z).exp(), mode))
            .collect();
        ranked.sort_by(|a, b| b.0.total_cmp(&a.0));
        let mut chosen = Vec::new();
        let mut missing = self.order;
        for (_, mut mode) in ranked {
            if missing == 0 {
                break;
            } else if mode.order() > missing {
                mode.pole = (-mode.pole.norm()).into();
            }
            missing -= mode.order();
            chosen.push(mode);
        }
        modal::from_modes(&chosen, system.d())
    }

    /// Real poles, spread at random over the decades of those of `like`, with random directions.
    fn scattered(&self, like: &StateSpace, seed: u64) -> Result<StateSpace> {
        let mut sizes: Vec<f64> = like.poles().iter().map(|pole| pole.norm()).collect();
        sizes.sort_by(f64::total_cmp);
        let (outputs, inputs) = like.d().shape();
        let noise = random::normal(self.order, 0..1 + inputs + outputs, seed);
        let poles = Vector::from_fn(self.order, |k, _| -sizes[k * sizes.len() / self.order] * noise[k].exp());
        let b = dense::columns(&noise, 1..1 + inputs);
        let c = dense::columns(&noise, 1 + inputs..noise.ncols()).transpose();
        StateSpace::new(Block::from_diagonal(&poles), b, c, like.d().clone())
    }
}

impl Irka {
    /// The best model of this `order` that the starts lead to.
    ///
    /// # Errors
    /// As for [`Balancing::truncate`], and a breakdown if no start gives a stable model. An unstable one is never returned.
    pub fn reduce(&self, balancing: &Balancing, order: usize) -> Result<Optimized> {
        solvers::Error::check_positive("the tolerance", self.tolerance)?;
        let truncated = balancing.truncate(order)?;
        let values = &balancing.hankel_values().as_slice()[..balancing.minimal_order()];
        let floor = values.get(order).map_or(0.0, |value| RESOLVED * value);
        let mut systems = (values.partition_point(|&value| value > floor)..=values.len())
            .map(|own| balancing.truncate(own));
        let system = systems
            .find(|own| own.as_ref().map_or(true, StateSpace::is_stable))
            .unwrap_or(Ok(truncated.clone()))?;
        let reference = H2Reference::new(system.triangular.clone())?;
        let interrupt = balancing.interrupt.clone();
        let target = Target { dual: system.triangular.dual(), reference, system, order, interrupt };

        // Larger truncations have more poles to choose among.
        let larger = |extra: usize| balancing.truncate((order + extra).min(values.len()));
        let start = |k: usize| {
            let seed = random::split(self.seed, k as u64);
            match k {
                0 => return target.admit(&truncated, f64::INFINITY),
                1 => modal::stabilized(truncated.clone()),
                2 => target.dominant(&target.system, 0.0, seed),
                _ if k.is_multiple_of(3) => larger(order).and_then(|own| target.scattered(&own, seed)),
                _ => larger(2 + 2 * (k % 4)).and_then(|own| target.dominant(&own, (k / 6) as f64, seed)),
            }
            .ok()
            .and_then(|start| target.explore(start))
        };
        let tried: Vec<Iterate> = (0..3 + self.random_starts)
            .into_par_iter()
            .filter_map(|k| {
                Some(target.descend(start(k)?, TRIAL_STEPS.min(self.max_iterations), self.tolerance))
            })
            .collect();
        target.interrupt.check()?;
        let Some(best) = tried.into_iter().min_by(|a, b| a.error.total_cmp(&b.error)) else {
            let cause = "no start leads to a stable model of this order";
            return Err(Error::Solver(solvers::Error::Breakdown {
                method: "IRKA",
                cause,
                residuals: Vec::new(),
            }));
        };
        let Iterate { model, iterations, is_converged, .. } =
            target.descend(best, self.max_iterations, self.tolerance);
        target.interrupt.check()?;
        Ok(Optimized { h2_error: balancing.h2_error(&model)?, model, iterations, is_converged })
    }
}
