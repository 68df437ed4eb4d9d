//! The augmented Lagrangian of Powell, Hestenes and Rockafellar.

use invero_solvers::{Block, Error, Result, Vector};

use super::Outputs;
use crate::interval::Interval;

/// The first penalty is this stiff beside the objective, and may be stiffened tenfold this often.
const STIFFNESS: f64 = 100.0;
const MOST_STIFFENINGS: usize = 6;

/// What an output must be.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Constraint {
    /// Equal to this.
    Equal(f64),
    /// No more than this.
    AtMost(f64),
    /// No less than this.
    AtLeast(f64),
}

impl Constraint {
    /// The values that it allows.
    pub(crate) fn interval(self) -> Result<Interval> {
        let (limit, interval) = match self {
            Self::Equal(limit) => (limit, Interval { lower: limit, upper: limit }),
            Self::AtMost(limit) => (limit, Interval { lower: f64::NEG_INFINITY, upper: limit }),
            Self::AtLeast(limit) => (limit, Interval { lower: limit, upper: f64::INFINITY }),
        };
        Error::check_finite("the limit of a constraint", &[limit]).map(|()| interval)
    }
}

struct Term {
    limit: f64,
    /// The range of the multiplier.
    signs: [f64; 2],
    multiplier: f64,
    penalty: f64,
    /// What a miss is measured against.
    scale: f64,
}

impl Term {
    /// The derivative of the term in the output, which is also the next multiplier.
    fn next_multiplier(&self, value: f64) -> f64 {
        (self.multiplier + self.penalty * (value - self.limit)).clamp(self.signs[0], self.signs[1])
    }
}

/// A merit with its derivatives in the design.
pub(super) struct Expansion {
    pub value: f64,
    pub gradient: Vector,
    pub hessian: Block,
}

/// The objective plus `Σ (π² − λ²) / (2 μ)` over the constraints `c`, with their multipliers `λ` and penalties `μ`. The next
/// multiplier `π` is `λ + μ (c − limit)`, cut off at zero for an inequality.
pub(super) struct Merit {
    terms: Vec<Term>,
    stiffenings: usize,
}

impl Merit {
    /// The scales come from the gradients at the start, so that the units of the outputs do not matter.
    pub fn new(
        constraints: &[Constraint],
        start: &Outputs,
        radius: f64,
        norm: &dyn Fn(&Vector) -> f64,
    ) -> Result<Self> {
        Error::check_size("the list of outputs", 1 + constraints.len(), start.values.len())?;
        let usable = |value: f64, otherwise: f64| {
            [value, otherwise].into_iter().find(|own| own.is_normal()).unwrap_or(1.0)
        };
        let gradient = |k: usize| start.gradients.column(k).into_owned();
        let length = |k: usize| gradient(k).lp_norm(1) * radius;
        let term = |(k, constraint): (usize, &Constraint)| {
            let (limit, signs) = match *constraint {
                Constraint::Equal(limit) => (limit, [f64::NEG_INFINITY, f64::INFINITY]),
                Constraint::AtMost(limit) => (limit, [0.0, f64::INFINITY]),
                Constraint::AtLeast(limit) => (limit, [f64::NEG_INFINITY, 0.0]),
            };
            Error::check_finite("the limit of a constraint", &[limit])?;
            let reach = usable(length(k), (start.values[k] - limit).abs());
            let exchange = usable(norm(&gradient(0)) / norm(&gradient(k)), start.values[0].abs() / reach);
            Ok(Term {
                limit,
                signs,
                multiplier: 0.0,
                penalty: STIFFNESS * exchange / reach,
                scale: limit.abs().max(reach),
            })
        };
        Ok(Self { terms: (1..).zip(constraints).map(term).collect::<Result<_>>()?, stiffenings: 0 })
    }

    fn each<'a>(&'a self, outputs: &'a Outputs) -> impl Iterator<Item = (&'a Term, f64)> {
        self.terms.iter().zip(outputs.values.iter().skip(1).copied())
    }

    pub fn value(&self, outputs: &Outputs) -> f64 {
        let own = |(term, value): (&Term, f64)| {
            (term.next_multiplier(value).powi(2) - term.multiplier.powi(2)) / (2.0 * term.penalty)
        };
        outputs.values[0] + self.each(outputs).map(own).sum::<f64>()
    }

    /// Its derivative in each output.
    pub fn weights(&self, outputs: &Outputs) -> Vector {
        Vector::from_vec(
            [1.0]
                .into_iter()
                .chain(self.each(outputs).map(|(term, value)| term.next_multiplier(value)))
                .collect(),
        )
    }

    pub fn gradient(&self, outputs: &Outputs) -> Vector {
        &outputs.gradients * self.weights(outputs)
    }

    /// The merit of the outputs after a `step`, if they were linear.
    pub fn linearized(&self, outputs: &Outputs, step: &Vector) -> Expansion {
        let moved = Outputs::new(&outputs.values + outputs.gradients.tr_mul(step), outputs.gradients.clone());
        let mut hessian = Block::zeros(step.len(), step.len());
        for ((term, value), gradient) in self.each(&moved).zip(moved.gradients.column_iter().skip(1)) {
            hessian.ger(
                term.penalty * f64::from(!term.signs.contains(&term.next_multiplier(value))),
                &gradient,
                &gradient,
                1.0,
            );
        }
        Expansion { value: self.value(&moved), gradient: self.gradient(&moved), hessian }
    }

    /// Moves the multipliers, and returns the largest miss of a constraint or of its complementarity.
    pub fn update(&mut self, outputs: &Outputs) -> f64 {
        let moved = |(term, &value): (&mut Term, &f64)| {
            let next = term.next_multiplier(value);
            (std::mem::replace(&mut term.multiplier, next) - next).abs() / (term.penalty * term.scale)
        };
        self.terms.iter_mut().zip(outputs.values.iter().skip(1)).map(moved).fold(0.0, f64::max)
    }

    /// Returns false once that has been tried often enough.
    pub fn stiffen(&mut self) -> bool {
        self.terms.iter_mut().for_each(|term| term.penalty *= 10.0);
        self.stiffenings += 1;
        self.stiffenings <= MOST_STIFFENINGS
    }

    pub fn multipliers(&self) -> Vector {
        Vector::from_iterator(self.terms.len(), self.terms.iter().map(|term| term.multiplier))
    }
}
