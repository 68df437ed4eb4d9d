//! Operator Inference: a polynomial model by least squares on reduced snapshots (Peherstorfer and Willcox, 2016).

mod data;
mod search;

pub use data::{Derivatives, Trajectory, lift, reproject};
use invero_solvers::Variable::Auxiliary;
use invero_solvers::dense::{self, zeros};
use invero_solvers::{At, Block, Error, Result};
pub use search::Tuning;

use crate::polynomial::Sizes;
use crate::{Model, Polynomial, Term};

/// The most monomials, since the work of a fit grows as their cube.
const MOST_MONOMIALS: usize = 10_000;

/// The form of a model to learn by Operator Inference, such as `q̇ = c + A q + H (q ⊗ q) + B u`.
///
/// With the monomials `φ(q, u)` of its terms, the operators `O` minimize `Σₖ ‖O φ(qₖ, uₖ) − q̇ₖ‖²` over the snapshots, plus a
/// Tikhonov term. [`Self::prepare`] sets that problem up, and [`Regression::fit`] solves it.
///
/// # References
/// Peherstorfer and Willcox (2016), and McQuarrie, Huang and Willcox (2021) for the regularization; see `docs/references.md`.
#[derive(Clone, Debug)]
#[doc(alias("OpInf", "operator inference"))]
pub struct Inference {
    /// Each term, and the parameter that multiplies it.
    terms: Vec<(Term, Option<usize>)>,
    /// Absent in discrete time.
    derivatives: Option<Derivatives>,
}

impl Inference {
    /// A model in continuous time. Rates that are not given come from central differences of order 4.
    pub fn new(terms: &[Term]) -> Self {
        Self {
            terms: terms.iter().map(|&term| (term, None)).collect(),
            derivatives: Some(Derivatives::Central4),
        }
    }

    /// The dynamic mode decomposition: a linear model in discrete time.
    pub fn dmd() -> Self {
        Self::new(&[Term::Linear]).discrete()
    }

    /// Learns the map from each state to the next instead.
    pub fn discrete(self) -> Self {
        Self { derivatives: None, ..self }
    }

    /// Estimates rates by other differences.
    pub fn derivatives(self, derivatives: Derivatives) -> Self {
        Self { derivatives: Some(derivatives), ..self }
    }

    /// Adds a term that is multiplied by the parameter numbered `parameter`.
    pub fn affine(mut self, term: Term, parameter: usize) -> Self {
        self.terms.push((term, Some(parameter)));
        self
    }

    /// Compresses trajectories, whose states are `step` apart, into a problem that is quick to fit.
    pub fn prepare(&self, trajectories: &[Trajectory], step: f64) -> Result<Regression> {
        Error::check_positive("the time step", step)?;
        let Some(first) =
            trajectories.first().filter(|first| first.states.nrows() > 0 && !self.terms.is_empty())
        else {
            return Err(Error::Invalid("inference needs a term, a trajectory and at least one mode".into()));
        };
        let sizes = Sizes {
            states: first.states.nrows(),
            parameters: first.parameters.len(),
            inputs: first.inputs.nrows(),
        };
        let mut monomials = Vec::new();
        let mut terms = Vec::new();
        for (k, &(term, factor)) in self.terms.iter().enumerate() {
            let is_huge =
                term == Term::Cubic && sizes.states > 40 || term == Term::Quadratic && sizes.states > 150;
            let own = if is_huge { Vec::new() } else { sizes.monomials(term, factor) };
            if is_huge || monomials.len() + own.len() > MOST_MONOMIALS {
                return Err(Error::Invalid(format!(
                    "the model has over {MOST_MONOMIALS} monomials; lower the rank or drop a term"
                )));
            } else if own.is_empty()
                || factor.is_some_and(|factor| factor >= sizes.parameters)
                || self.terms[..k].contains(&(term, factor))
            {
                return Err(Error::Invalid(format!(
                    "the term {term:?} is listed twice, or needs inputs or a parameter that the data lack"
                )));
            }
            terms.resize(terms.len() + own.len(), term);
            monomials.extend(own);
        }
        let polynomial = Polynomial::new(
            [sizes.states, sizes.parameters, sizes.inputs],
            &monomials,
            zeros(sizes.states, monomials.len()),
        )?;

        // A row [φ(qₖ, uₖ)ᵀ, q̇ₖᵀ] for each snapshot. The R of their QR decomposition serves every later fit.
        let mut rows = Vec::new();
        for trajectory in trajectories {
            let (first, targets) = trajectory.targets(self.derivatives, step)?;
            for (k, target) in (first..).zip(targets.column_iter()) {
                let at = At::new(dense::column(&trajectory.states, k), &trajectory.parameters)
                    .with(Auxiliary, dense::column(&trajectory.inputs, k));
                rows.extend(polynomial.features(&polynomial.variables(&at)?).chain(target.iter().copied()));
            }
        }
        let width = monomials.len() + sizes.states;
        let samples = rows.len() / width;
        Error::check_finite("the monomials of the data", &rows)?;
        let triangle = dense::triangle(&Block::from_row_slice(samples, width, &rows));
        let scale =
            trajectories.iter().map(|trajectory| trajectory.states.amax()).fold(f64::MIN_POSITIVE, f64::max);
        Ok(Regression {
            polynomial,
            terms,
            triangle,
            samples,
            step,
            is_discrete: self.derivatives.is_none(),
            scale,
            trajectories: trajectories.to_vec(),
        })
    }
}

/// The least-squares problem of an [`Inference`], reduced to a triangle.
#[derive(Clone, Debug)]
pub struct Regression {
    polynomial: Polynomial,
    /// The term of each monomial.
    terms: Vec<Term>,
    /// The R of the monomials beside the targets.
    triangle: Block,
    samples: usize,
    step: f64,
    is_discrete: bool,
    scale: f64,
    trajectories: Vec<Trajectory>,
}

impl Regression {
    /// The model that minimizes the squared misfit plus, for each term, its `weight` times the sum of its
    /// squared coefficients.
    ///
    /// # Errors
    /// `Invalid` if a weight is negative, or the snapshots do not determine a term that has no weight.
    pub fn fit(&self, weight: impl Fn(Term) -> f64) -> Result<Model> {
        self.fit_weighted(&self.terms.iter().map(|&term| weight(term)).collect::<Vec<_>>())
    }

    /// The size of each monomial, if every coordinate, input and parameter has its greatest size in the data.
    fn monomial_sizes(&self) -> Result<Vec<f64>> {
        let Sizes { states, parameters, inputs } = self.polynomial.sizes;
        let greatest = |count: usize, of: &dyn Fn(&Trajectory, usize) -> f64| -> Vec<f64> {
            let sizes =
                (0..count).map(|k| self.trajectories.iter().map(|own| of(own, k)).fold(0.0, f64::max));
            sizes.map(|size| if size > 0.0 { size } else { 1.0 }).collect()
        };
        let states = vec![self.scale; states];
        let parameters = greatest(parameters, &|own, k| own.parameters[k].abs());
        let inputs = greatest(inputs, &|own, k| own.inputs.row(k).amax());
        let variables = self.polynomial.variables(&At::new(&states, &parameters).with(Auxiliary, &inputs))?;
        Ok(self.polynomial.features(&variables).collect())
    }

    /// The same with a weight for each monomial.
    fn fit_weighted(&self, weights: &[f64]) -> Result<Model> {
        let count = self.terms.len();
        let size = self.polynomial.sizes.states;
        if let Some(weight) = weights.iter().find(|weight| !(0.0..f64::INFINITY).contains(*weight)) {
            return Err(Error::Invalid(format!(
                "a regularization weight must be finite and at least 0, not {weight}"
            )));
        }
        let free = weights.iter().filter(|&&weight| weight == 0.0).count();
        if self.samples < free {
            let shortage = format!(
                "{} usable snapshots are too few for the {free} coefficients of each equation",
                self.samples
            );
            return Err(Error::Invalid(format!(
                "{shortage}; add snapshots or regularization, lower the rank, or drop a term"
            )));
        }

        // Append the rows √weight · I to the triangle, factor again, and substitute back.
        let known = self.triangle.nrows().min(count);
        let mut stacked = zeros(known + count, count + size);
        stacked.rows_mut(0, known).copy_from(&self.triangle.rows(0, known));
        (0..count).for_each(|k| stacked[(known + k, k)] = weights[k].sqrt());
        let r = dense::triangle(&stacked);
        if let Some(k) = (0..count).find(|&k| !(r[(k, k)].abs() > 1e-14 * r.column(k).norm())) {
            let remedy = "add regularization or other trajectories, lower the rank, or drop the term";
            return Err(Error::Invalid(format!(
                "the snapshots do not determine the {:?} term; {remedy}",
                self.terms[k]
            )));
        }
        let mut solution = r.view((0, count), (count, size)).into_owned();
        r.view((0, 0), (count, count)).solve_upper_triangular_mut(&mut solution);
        Error::check_finite("the coefficients", solution.as_slice())?;
        let mut polynomial = self.polynomial.clone();
        polynomial.coefficients = solution.transpose();
        Model::new(polynomial, self.step, self.is_discrete, self.scale)
    }
}
