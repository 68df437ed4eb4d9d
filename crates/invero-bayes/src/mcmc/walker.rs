//! Moves one chain.

use invero_solvers::dense::{self, GROUP, as_vector};
use invero_solvers::globalization::{Backtracking, Verdict};
use invero_solvers::{Block, Error, Operator, Result, Vector, none_if_numerical, random};

use super::kernel::{Kernel, Stop};
use super::running::{Learner, Running};
use super::{Chain, Proposal, Visit};
use crate::Prior;

/// How often a starting point whose solve fails is moved halfway to the mean.
const RETREATS: usize = 12;

/// The separate streams of random numbers of a chain.
#[derive(Clone, Copy)]
enum Stream {
    Start,
    Noise,
    Uniform,
}

fn seed(kernel: &Kernel<'_>, number: usize, stream: Stream) -> u64 {
    random::split(random::split(kernel.sampler.seed, number as u64), stream as u64)
}

pub(super) struct Walker<'a> {
    kernel: &'a Kernel<'a>,
    chain: &'a mut Chain,
    /// Which of the sampler's chains it is.
    number: usize,
    here: Stop,
    /// The exact likelihood here, if `here` holds the surrogate's.
    exact: Option<Box<dyn Visit>>,
    /// The tracked numbers here, once they have been asked for.
    tracked: Option<Vector>,
    drawn: Option<Draws>,
}

/// The random numbers for a group of moves, a column for each. Noise takes solves, which are quicker in blocks.
struct Draws {
    group: usize,
    noise: Block,
    /// Two rows of uniform numbers.
    uniform: Block,
}

/// The random numbers for one move.
struct Draw {
    noise: Vector,
    /// `ln U` for the Metropolis-Hastings test of the move.
    first_stage: f64,
    /// `ln U` for the exact test that ends a subchain.
    second_stage: f64,
}

/// The exact likelihood, where there is a surrogate.
fn exact(
    kernel: &Kernel<'_>,
    parameter: &Vector,
    near: Option<&dyn Visit>,
) -> Result<Option<Box<dyn Visit>>> {
    let visit =
        kernel.sampler.surrogate.map(|_| kernel.sampler.likelihood.visit(parameter, near)).transpose()?;
    visit.iter().try_for_each(|visit| Error::check_finite("the misfit", &[visit.misfit()])).map(|()| visit)
}

fn arrive(kernel: &Kernel<'_>, parameter: Vector) -> Result<(Stop, Option<Box<dyn Visit>>)> {
    let exact = exact(kernel, &parameter, None)?;
    Ok((kernel.stop(parameter, None)?, exact))
}

impl<'a> Walker<'a> {
    pub fn start(kernel: &Kernel<'_>, number: usize) -> Result<Chain> {
        let sampler = kernel.sampler;
        let size = kernel.sampler.gaussian.mean().len();
        let deviation = as_vector(sampler.gaussian.deviations(0..1, seed(kernel, number, Stream::Start))?);
        let at = |fraction: f64| {
            let start = sampler.gaussian.mean() + &deviation * fraction;
            arrive(kernel, sampler.bounds.map(|bounds| bounds.nearest(&start)).transpose()?.unwrap_or(start))
        };
        // Where the model fails at the draw, retreat towards the mean.
        let found = Backtracking::halving(RETREATS).search(|fraction| at(fraction).map(Verdict::Accept))?;
        let (stop, exact) = found.map_or_else(|| at(0.0), Ok)?;
        let mut learner = None;
        let mut step = if sampler.proposal == Proposal::Independence { 1.0 } else { 0.5 };
        if sampler.proposal == Proposal::RandomWalk {
            let covariance = sampler.gaussian.apply(&Block::identity(size, size))?;
            let symmetric = (&covariance + covariance.transpose()) * 0.5;
            learner = Some(Learner::new(dense::cholesky("the proposal's covariance", symmetric)?.0));
            step = 2.38 / (size as f64).sqrt();
        }
        Ok(Chain {
            misfit: exact.as_ref().unwrap_or(&stop.visit).misfit(),
            position: stop.parameter,
            step: sampler.step.unwrap_or(step),
            steps: 0,
            moves: 0,
            failures: 0,
            solves: 0,
            running: Running::new(size),
            learner,
            width: 0,
            draws: Vec::new(),
        })
    }

    pub fn resume(kernel: &'a Kernel<'a>, number: usize, chain: &'a mut Chain) -> Result<Self> {
        let (here, exact) = arrive(kernel, chain.position.clone())?;
        let misfit = exact.as_ref().unwrap_or(&here.visit).misfit();
        if (misfit - chain.misfit).abs() > 1e-6 * (1.0 + misfit.abs()) {
            return Err(Error::Invalid(format!(
                "the chains are of another model or other data: their misfit was {}, and is now {misfit}",
                chain.misfit
            )));
        }
        Ok(Self { kernel, chain, number, here, exact, tracked: None, drawn: None })
    }

    /// The random numbers for the chain's move number `index`.
    fn draw(&mut self, index: usize) -> Result<Draw> {
        let group = index / GROUP;
        let column = index % GROUP;
        let draws = match &mut self.drawn {
            Some(draws) if draws.group == group => draws,
            stale => {
                let columns = group * GROUP..(group + 1) * GROUP;
                let noise_seed = seed(self.kernel, self.number, Stream::Noise);
                let noise = match &self.chain.learner {
                    Some(learner) => random::normal(learner.mean.len(), columns.clone(), noise_seed),
                    None => self.kernel.sampler.gaussian.deviations(columns.clone(), noise_seed)?,
                };
                let uniform = random::uniform(2, columns, seed(self.kernel, self.number, Stream::Uniform));
                stale.insert(Draws { group, noise, uniform })
            }
        };
        let noise = match &self.chain.learner {
            Some(learner) => &learner.root * draws.noise.column(column),
            None => draws.noise.column(column).into_owned(),
        };
        Ok(Draw {
            noise,
            first_stage: draws.uniform[(0, column)].ln(),
            second_stage: draws.uniform[(1, column)].ln(),
        })
    }

    /// One step of the chain: a move, or several under the surrogate and then the exact test of where they
    /// led (Christen and Fox, 2005). Returns the mean acceptance probability of the moves.
    fn step(&mut self) -> Result<f64> {
        let kernel = self.kernel;
        let step = self.chain.step;
        let moves = kernel.sampler.surrogate.map_or(1, |_| kernel.sampler.subchain);

        // First stage: Metropolis-Hastings moves. One that leaves the bounds, or whose solve fails, is rejected.
        let mut reached = None::<Stop>;
        let mut chance = 0.0;
        let mut second_stage = 0.0;
        for k in 0..moves {
            let draw = self.draw(self.chain.steps * moves + k)?;
            second_stage = draw.second_stage;
            let from = reached.as_ref().unwrap_or(&self.here);
            let proposed = kernel.propose(from, step, draw.noise);
            if kernel.sampler.bounds.is_some_and(|bounds| !bounds.contains(&proposed)) {
                continue;
            }
            let to = none_if_numerical(kernel.stop(proposed, Some(from)))?;
            let odds = to.as_ref().map(|to| kernel.log_odds(from, to, step)).filter(|odds| !odds.is_nan());
            self.chain.failures += usize::from(odds.is_none());
            chance += odds.map_or(0.0, |odds| odds.exp().min(1.0));
            if odds.is_some_and(|odds| draw.first_stage < odds) {
                reached = to;
            }
        }
        self.chain.solves += usize::from(self.exact.is_none() || reached.is_some());

        // Second stage: accept with probability `exp(e(here) − e(to))`, where `e` is the exact misfit less the
        // surrogate's. With no surrogate `e = 0`, and the test always passes.
        if let Some(to) = reached {
            let error = |exact: &Option<Box<dyn Visit>>, stop: &Stop| {
                exact.as_ref().map_or(0.0, |exact| exact.misfit() - kernel.guiding_misfit(stop))
            };
            match none_if_numerical(exact(kernel, &to.parameter, self.exact.as_deref()))? {
                None => self.chain.failures += 1,
                Some(exact) if second_stage < error(&self.exact, &self.here) - error(&exact, &to) => {
                    self.chain.position.copy_from(&to.parameter);
                    self.chain.misfit = exact.as_ref().unwrap_or(&to.visit).misfit();
                    self.chain.moves += usize::from(self.chain.steps >= kernel.sampler.warm_up);
                    self.here = to;
                    self.exact = exact;
                    self.tracked = None;
                }
                Some(_) => {}
            }
        }
        self.chain.steps += 1;
        Ok(chance / moves as f64)
    }

    /// Steers the chance of a move towards the best rate for the proposal, by the method of Robbins and Monro.
    fn tune(&mut self, chance: f64) {
        let sampler = self.kernel.sampler;
        let chain = &mut *self.chain;
        let (target, longest) = match sampler.proposal {
            Proposal::Pcn => (0.25, 1.0),
            Proposal::Mala => (0.574, 1.0),
            Proposal::RandomWalk => (0.234, 10.0),
            Proposal::Independence => return,
        };
        if sampler.step.is_none() {
            let gain = (1.0 + chain.steps as f64 / 10.0).powf(-0.6);
            chain.step = (chain.step * (gain * (chance - target)).exp()).clamp(1e-12, longest);
        }
        // The last tenth of warm-up fits the step to the final covariance.
        let last = sampler.warm_up - sampler.warm_up / 10;
        if let Some(learner) = chain.learner.as_mut().filter(|_| chain.steps <= last) {
            learner.push(&chain.position);
            if (0..8).any(|halvings| chain.steps == last >> halvings) {
                learner.adopt();
            }
        }
    }

    fn record(&mut self) -> Result<()> {
        let sampler = self.kernel.sampler;
        let chain = &mut *self.chain;
        chain.running.push(&chain.position);
        if !chain.running.count.is_multiple_of(sampler.thin) {
            return Ok(());
        }
        if self.tracked.is_none() {
            self.tracked = sampler.tracked.map(|tracked| tracked(&chain.position)).transpose()?;
        }
        let tracked = self.tracked.as_ref().map_or(&[][..], Vector::as_slice);
        Error::check_finite("the tracked numbers", tracked)?;
        if chain.draws.is_empty() {
            chain.width = 1 + tracked.len();
        }
        Error::check_size("the list of tracked numbers", chain.width - 1, tracked.len())?;
        chain.draws.push(chain.misfit);
        chain.draws.extend(tracked);
        Ok(())
    }

    pub fn walk_to(&mut self, steps: usize) -> Result<()> {
        while self.chain.steps < steps {
            let chance = self.step()?;
            if self.chain.steps <= self.kernel.sampler.warm_up {
                self.tune(chance);
            } else {
                self.record()?;
            }
        }
        Ok(())
    }
}
