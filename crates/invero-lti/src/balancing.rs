//! Balanced truncation, and the norms that reduced systems are judged by.

use invero_solvers::{self as solvers, Block, Direct, Inverse, Operator, Vector, dense};
use rayon::prelude::*;

use crate::adi;
use crate::complex::{Complex, ComplexBlock, complexified, largest_gain};
use crate::error::{Error, Result};
use crate::state_space::StateSpace;
use crate::system::{LinearSystem, invert};
use crate::triangular::H2Reference;

/// Up to this many states the automatic choice is dense.
const DENSE_FIRST: usize = 600;

/// Up to this many it falls back on dense Gramians if the low-rank ones fail.
const DENSE_LAST: usize = 3000;

/// Hankel singular values below this fraction of the largest are rounding error.
const ROUNDING: f64 = 1e-14;

/// Those below this fraction are not resolved by low-rank Gramians.
const LOW_RANK_ROUNDING: f64 = 1e-12;

/// How the Gramians are computed.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Gramians {
    /// Dense up to 600 states, and low-rank above. If those do not converge, dense up to 3,000.
    #[default]
    Automatic,
    /// By Hammarling's method on the Schur form, at a cost that is cubic in the number of states.
    Dense,
    /// By the low-rank ADI iteration, with one sparse factorization for each shift.
    LowRank,
}

/// The change of coordinates that makes both Gramians `diag(σ)`.
pub(crate) struct Transformation {
    pub hankel_values: Vector,
    pub test: Block,
    pub trial: Block,
}

impl Transformation {
    /// The square-root method, for the Gramians `S Sᵀ` and `R Rᵀ`. With `Rᵀ E S = U Σ Vᵀ`, the trial vectors are
    /// `S V Σ^−½` and the test vectors `R U Σ^−½`. It keeps those whose `σ` is above the fraction `floor` of the largest.
    fn new(s: &Block, r: &Block, e_s: &Block, floor: f64) -> Result<Self> {
        let (left, hankel_values, right) = dense::svd(&dense::inner_products(r, e_s))?;
        let order = hankel_values.iter().take_while(|&&value| value > floor * hankel_values[0]).count();
        let scaled = |vectors: &Block| {
            Block::from_fn(vectors.nrows(), order, |i, k| vectors[(i, k)] / hankel_values[k].sqrt())
        };
        Ok(Self {
            test: dense::product(r, &scaled(&left)),
            trial: dense::product(s, &scaled(&right)),
            hankel_values,
        })
    }

    /// That of a dense system, which must be stable.
    pub fn of(system: &StateSpace) -> Result<Self> {
        system.triangular.check_stable()?;
        let (s, r) =
            rayon::join(|| system.triangular.gramian_factor(), || system.triangular.dual().gramian_factor());
        Self::new(&s, &r, &s, ROUNDING)
    }
}

/// The first `order` states of a system.
fn leading(system: &StateSpace, order: usize) -> Result<StateSpace> {
    let states = Block::identity(system.order(), order);
    system.projected(&states, &states)
}

/// The most leading states that are stable. Rounding can leave the least of the balanced states unstable.
fn stable_part(balanced: StateSpace) -> Result<StateSpace> {
    let mut part = balanced;
    while !part.is_stable() {
        part = leading(&part, part.order() - 1 - part.order() / 50)?;
    }
    Ok(part)
}

/// A stable system in balanced coordinates, from which models of any order are cut, and against which they are measured.
///
/// The Gramians solve `A P Eᵀ + E P Aᵀ + B Bᵀ = 0` and `Aᵀ Q E + Eᵀ Q A + Cᵀ C = 0`. The Hankel singular values `σ` are
/// the square roots of the eigenvalues of `P Eᵀ Q E`.
///
/// With low-rank Gramians, responses and norms are those of the balanced system with every `σ` above `10⁻¹² σ₁`, so they
/// need no further sparse solve. [`LinearSystem::responses`] gives the exact ones.
///
/// # References
/// See "Linear systems" in `docs/references.md`.
#[doc(alias("balanced truncation", "Gramian", "Lyapunov"))]
pub struct Balancing {
    hankel_values: Vector,
    balanced: StateSpace,
    reference: H2Reference,
    gramians: Gramians,
    pub(crate) interrupt: solvers::Interrupt,
}

impl Balancing {
    /// Computes the Gramians of `system`, and balances it.
    ///
    /// # Errors
    /// `Singular` if `E` or `A` is, and `Unstable`. Low-rank Gramians may not converge if many modes are lightly damped.
    /// In a system that is not symmetric, they miss an unstable mode that neither the inputs nor the outputs touch.
    pub fn new(system: &LinearSystem, gramians: Gramians) -> Result<Self> {
        let mass = invert("E", system.e(), &Direct::new())?;
        let is_automatic = gramians == Gramians::Automatic;
        let balancing = if gramians == Gramians::Dense || is_automatic && system.order() <= DENSE_FIRST {
            Self::dense(system, &*mass)
        } else {
            match Self::low_rank(system, &*mass) {
                Err(Error::Solver(failure))
                    if failure.is_numerical() && is_automatic && system.order() <= DENSE_LAST =>
                {
                    Self::dense(system, &*mass)
                }
                other => other,
            }
        }?;
        if balancing.minimal_order() == 0 {
            return Err(Error::invalid(
                "no input reaches an output through the states: C (s E − A)⁻¹ B is zero",
            ));
        }
        Ok(balancing)
    }

    fn dense(system: &LinearSystem, mass: &dyn Inverse) -> Result<Self> {
        solvers::check_memory("the dense Gramians", system.order().pow(2).saturating_mul(400))?;
        invert("A", system.a(), &Direct::new())?;
        let a = mass.solve(system.a().to_dense())?;
        let full =
            StateSpace::new(a, mass.solve(system.b().clone())?, system.c().clone(), system.d().clone())?;
        let Transformation { hankel_values, test, trial } = Transformation::of(&full)?;
        Ok(Self {
            hankel_values,
            balanced: stable_part(full.projected(&test, &trial)?)?,
            reference: H2Reference::new(full.triangular)?,
            gramians: Gramians::Dense,
            interrupt: system.interrupt.clone(),
        })
    }

    fn low_rank(system: &LinearSystem, mass: &dyn Inverse) -> Result<Self> {
        let [s, r] = adi::gramian_factors(system, mass)?;
        let Transformation { hankel_values, test, trial } =
            Transformation::new(&s, &r, &system.e().apply(&s)?, LOW_RANK_ROUNDING)?;
        let balanced = stable_part(system.projected(&test, &trial)?)?;
        let reference = H2Reference::new(balanced.triangular.clone())?;
        Ok(Self {
            hankel_values,
            balanced,
            reference,
            gramians: Gramians::LowRank,
            interrupt: system.interrupt.clone(),
        })
    }

    /// The kind of Gramians that were used.
    pub fn gramians(&self) -> Gramians {
        self.gramians
    }

    /// The Hankel singular values, largest first. Low-rank Gramians give only the leading ones.
    pub fn hankel_values(&self) -> &Vector {
        &self.hankel_values
    }

    /// The number of states that stand above rounding error, which is the highest order of a truncation.
    pub fn minimal_order(&self) -> usize {
        self.balanced.order()
    }

    /// Twice the sum of the Hankel singular values after the first `order`, which bounds the H∞ error of that truncation.
    pub fn error_bound(&self, order: usize) -> f64 {
        2.0 * self.hankel_values.iter().skip(order).rev().fold(0.0, |sum, value| sum + value)
    }

    /// The least order whose [bound](Self::error_bound) is at most `error`, if one up to the minimal order has that.
    pub fn order_for(&self, error: f64) -> Option<usize> {
        (1..=self.minimal_order()).find(|&order| self.error_bound(order) <= error)
    }

    /// The balanced truncation to `order` states. It is stable, unless the order parts two equal Hankel singular values.
    ///
    /// # Errors
    /// Unless the order is from 1 to the [minimal one](Self::minimal_order).
    pub fn truncate(&self, order: usize) -> Result<StateSpace> {
        if !(1..=self.minimal_order()).contains(&order) {
            return Err(Error::invalid(format!(
                "the order must be from 1 to {}, the states that stand above rounding error, but is {order}",
                self.minimal_order()
            )));
        }
        leading(&self.balanced, order)
    }

    /// The transfer function `G(s)`.
    pub fn response(&self, s: Complex) -> ComplexBlock {
        self.reference.system.response(s) + complexified(self.balanced.d())
    }

    /// The H₂ norm of `G − D`: the root of the energy of the impulse response.
    pub fn h2_norm(&self) -> f64 {
        self.reference.norm()
    }

    /// The H₂ norm of the difference from a `model`, apart from their feedthroughs. It is infinite if that is unstable.
    ///
    /// # Errors
    /// `Shape` if the model has other inputs or outputs.
    pub fn h2_error(&self, model: &StateSpace) -> Result<f64> {
        Error::check_shape("D", self.balanced.d().shape(), model.d().shape())?;
        Ok(self.reference.distance(&model.triangular))
    }

    /// The H∞ norm of `G`: the peak of its largest singular value on the imaginary axis. The peak is searched for near the
    /// [frequencies](Self::frequencies), so this is a close lower bound.
    pub fn hinf_norm(&self) -> f64 {
        peak(self.frequencies(), &|s| self.response(s))
    }

    /// The same for the difference from a `model`.
    ///
    /// # Errors
    /// `Shape` if the model has other inputs or outputs.
    pub fn hinf_error(&self, model: &StateSpace) -> Result<f64> {
        Error::check_shape("D", self.balanced.d().shape(), model.d().shape())?;
        let mut frequencies = self.frequencies();
        frequencies.extend(model.poles().iter().map(|pole| pole.im).filter(|&frequency| frequency > 0.0));
        Ok(peak(frequencies, &|s| self.response(s) - model.response(s)))
    }

    /// Rising angular frequencies that show the whole response: 40 in each decade, from one below the slowest pole to one
    /// above the fastest, and those of the resonances.
    pub fn frequencies(&self) -> Vec<f64> {
        let poles = self.balanced.poles();
        let decades = || poles.iter().map(|pole| pole.norm().log10());
        let lowest = decades().fold(f64::INFINITY, f64::min) - 1.0;
        let highest = decades().fold(f64::NEG_INFINITY, f64::max) + 1.0;
        let grid = (0..=(40.0 * (highest - lowest)) as usize).map(|k| 10_f64.powf(lowest + k as f64 / 40.0));
        let resonances = poles.iter().filter(|pole| pole.im > -pole.re).map(|pole| pole.im);
        let mut frequencies: Vec<f64> = grid.chain(resonances).collect();
        frequencies.sort_by(f64::total_cmp);
        frequencies
    }
}

/// The largest gain of a `response` at zero, at the `frequencies`, and on finer and finer grids around the best of them.
fn peak(mut frequencies: Vec<f64>, response: &(dyn Fn(Complex) -> ComplexBlock + Sync)) -> f64 {
    frequencies.push(0.0);
    frequencies.sort_by(f64::total_cmp);
    frequencies.dedup_by(|above, below| *above - *below <= 1e-9 * *above);
    let mut highest = 0.0_f64;
    for _ in 0..6 {
        let gains: Vec<f64> = frequencies
            .par_iter()
            .map(|&frequency| largest_gain(&response(Complex::I * frequency)))
            .collect();
        let best = (0..gains.len()).max_by(|&a, &b| gains[a].total_cmp(&gains[b])).unwrap_or(0);
        highest = highest.max(gains[best]);
        let low = frequencies[best.saturating_sub(1)];
        let high = frequencies[(best + 1).min(gains.len() - 1)];
        frequencies = (0..=10).map(|k| low + (high - low) * f64::from(k) / 10.0).collect();
    }
    highest
}
