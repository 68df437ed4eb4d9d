//! The state of chains, which is all that resuming them needs.

use invero_solvers::{Block, Error, Result, Vector, Wire};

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

    /// The misfit there.
    pub fn misfit(&self) -> f64 {
        self.misfit
    }

    /// The length of its steps.
    pub fn step(&self) -> f64 {
        self.step
    }

    /// The fraction of its steps since warm-up that moved it.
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
        let mut values = vec![VERSION];
        (self.signature.clone(), self.chains.clone()).pack(&mut values);
        values
    }

    /// The chains that [`Chains::to_values`] stored.
    pub fn from_values(values: &[f64]) -> Result<Self> {
        let Some((&VERSION, mut rest)) = values.split_first() else {
            return Err(Error::Invalid(format!("the stored chains are not of version {VERSION}")));
        };
        let is_sound = |(signature, chains): &(Vec<f64>, Vec<Chain>)| {
            let fits =
                |chain: &Chain| signature.starts_with(&[chain.position.len() as f64, chains.len() as f64]);
            !chains.is_empty() && chains.iter().all(fits) && values.iter().all(|value| value.is_finite())
        };
        let found = Wire::unpack(&mut rest).filter(is_sound).filter(|_| rest.is_empty());
        found
            .map(|(signature, chains)| Self { signature, chains })
            .ok_or_else(|| Error::Invalid("the stored chains are damaged".into()))
    }
}

impl Wire for Chain {
    fn pack(self, out: &mut Vec<f64>) {
        let Self { position, misfit, step, steps, moves, failures, solves, running, learner, width, draws } =
            self;
        (vec![steps, moves, failures, solves, running.count, width], (misfit, step)).pack(out);
        vec![position, running.mean, running.squares, draws.into()].pack(out);
        learner.map(|own| ((own.count, own.mean), (own.root, own.products))).pack(out);
    }

    fn unpack(rest: &mut &[f64]) -> Option<Self> {
        let [steps, moves, failures, solves, count, width] = Vec::<usize>::unpack(rest)?.try_into().ok()?;
        let (misfit, step): (f64, f64) = Wire::unpack(rest)?;
        let [position, mean, squares, draws] = Vec::<Vector>::unpack(rest)?.try_into().ok()?;
        let learner = Option::<((usize, Vector), (Block, Block))>::unpack(rest)?;
        let learner =
            learner.map(|((count, mean), (root, products))| Learner { root, count, mean, products });
        let size = position.len();
        let fits = |own: &Learner| {
            own.mean.len() == size && [own.root.shape(), own.products.shape()] == [(size, size); 2]
        };
        let is_sound = [mean.len(), squares.len()] == [size; 2]
            && learner.iter().all(fits)
            && draws.len().is_multiple_of(width)
            && step > 0.0;
        let running = Running { count, mean, squares };
        let draws = draws.data.into();
        is_sound.then_some(Self {
            position,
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
        })
    }
}
