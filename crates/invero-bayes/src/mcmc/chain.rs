//! The state of chains, which is all that resuming them needs.

use invero_solvers::{Block, Error, Result, Vector};

use super::running::{Learner, Running};

/// The version of the layout of [`Chains::to_values`].
const VERSION: f64 = 1.0;

/// One chain: where it is, how it is tuned, and what it has seen since warm-up.
#[derive(Clone, Debug, PartialEq)]
pub struct Chain {
    pub(super) position: Vector,
    pub(super) misfit: f64,
    pub(super) step: f64,
    pub(super) steps: usize,
    pub(super) moves: usize,
    pub(super) failures: usize,
    pub(super) solves: usize,
    pub(super) running: Running,
    pub(super) learner: Option<Learner>,
    /// The recorded numbers, `width` for each draw.
    pub(super) width: usize,
    pub(super) draws: Vec<f64>,
}

impl Chain {
    /// The parameter that it has reached.
    pub fn position(&self) -> &Vector {
        &self.position
    }

    /// The length of its steps.
    pub fn step(&self) -> f64 {
        self.step
    }

    /// The share of its steps since warm-up that moved it.
    pub fn acceptance(&self) -> f64 {
        self.moves as f64 / self.running.count.max(1) as f64
    }

    /// The proposals that were rejected because their solve failed or gave NaN, warm-up included.
    pub fn failures(&self) -> usize {
        self.failures
    }

    /// The proposals for which the exact likelihood was evaluated, warm-up included.
    pub fn solves(&self) -> usize {
        self.solves
    }

    /// One number of each recorded draw: the misfit for `index` 0, and then the tracked ones.
    pub fn trace(&self, index: usize) -> Vec<f64> {
        self.draws.chunks(self.width.max(1)).filter_map(|draw| draw.get(index).copied()).collect()
    }
}

/// The chains of one [`Sampler`](super::Sampler).
#[derive(Clone, Debug, PartialEq)]
pub struct Chains {
    pub(super) signature: Vec<f64>,
    pub(super) chains: Vec<Chain>,
}

impl Chains {
    /// Each chain.
    pub fn each(&self) -> &[Chain] {
        &self.chains
    }

    /// The steps that every chain has made, warm-up included.
    pub fn steps(&self) -> usize {
        self.chains.iter().map(|chain| chain.steps).min().unwrap_or(0)
    }

    /// The whole state as a list of numbers, for storing. The first is the version of its layout.
    pub fn to_values(&self) -> Vec<f64> {
        let mut values = vec![VERSION, self.signature.len() as f64];
        values.extend(&self.signature);
        for chain in &self.chains {
            let Chain { steps, moves, failures, solves, running, learner, width, draws, .. } = chain;
            let learnt = learner.as_ref().map_or(0, |learner| 1 + learner.count);
            let counts = [*steps, *moves, *failures, *solves, running.count, learnt, *width, draws.len()];
            values.extend(counts.map(|count| count as f64).into_iter().chain([chain.misfit, chain.step]));
            values.extend(chain.position.iter().chain(&running.mean).chain(&running.squares).chain(draws));
            if let Some(learner) = learner {
                values.extend(learner.root.iter().chain(&learner.mean).chain(&learner.products));
            }
        }
        values
    }

    /// The chains that [`Chains::to_values`] stored.
    pub fn from_values(values: &[f64]) -> Result<Self> {
        match values.split_first() {
            Some((&VERSION, rest)) => {
                Reader(rest).chains().ok_or_else(|| Error::Invalid("the stored chains are damaged".into()))
            }
            _ => Err(Error::Invalid(format!("the stored chains are not of version {VERSION}"))),
        }
    }
}

struct Reader<'a>(&'a [f64]);

fn whole(value: f64) -> Option<usize> {
    (value.fract() == 0.0 && (0.0..1e15).contains(&value)).then_some(value as usize)
}

impl Reader<'_> {
    fn take(&mut self, count: usize) -> Option<Vec<f64>> {
        self.0
            .split_off(..count)
            .filter(|part| part.iter().all(|value| value.is_finite()))
            .map(<[f64]>::to_vec)
    }

    fn count(&mut self) -> Option<usize> {
        whole(self.take(1)?[0])
    }

    fn square(&mut self, size: usize) -> Option<Block> {
        Some(Block::from_vec(size, size, self.take(size.checked_mul(size)?)?))
    }

    fn chains(mut self) -> Option<Chains> {
        let signature = self.count().and_then(|length| self.take(length))?;
        let (size, count) = (whole(*signature.first()?)?, whole(*signature.get(1)?)?);
        let chains: Vec<_> = (0..count).map(|_| self.chain(size)).collect::<Option<_>>()?;
        (self.0.is_empty() && count > 0).then_some(Chains { signature, chains })
    }

    fn chain(&mut self, size: usize) -> Option<Chain> {
        let counts: Vec<usize> = (0..8).map(|_| self.count()).collect::<Option<_>>()?;
        let [steps, moves, failures, solves, count, learnt, width, recorded] = counts.try_into().ok()?;
        let [misfit, step] = self.take(2)?.try_into().ok()?;
        let [position, mean, squares] = [(); 3].map(|()| self.take(size).map(Vector::from_vec));
        let (running, draws) = (Running { count, mean: mean?, squares: squares? }, self.take(recorded)?);
        let learner = match learnt.checked_sub(1) {
            Some(count) => {
                let (root, mean) = (self.square(size)?, self.take(size)?.into());
                Some(Learner { root, count, mean, products: self.square(size)? })
            }
            None => None,
        };
        let chain = Chain {
            position: position?,
            misfit,
            step,
            steps,
            moves,
            failures,
            solves,
            running,
            learner,
            width,
            draws,
        };
        (recorded.is_multiple_of(width) && step > 0.0).then_some(chain)
    }
}
