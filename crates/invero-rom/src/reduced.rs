//! Solves small implicit systems `r(q, q̇, m, u) = 0`, or makes their norm least.

use std::sync::Arc;

use invero_solvers::Variable::{Auxiliary, Rate, State};
use invero_solvers::dense::{self, zeros};
use invero_solvers::nalgebra::{Dyn, QR};
use invero_solvers::{At, Block, Error, Newton, Operator, Result, Scheme, Variable, Vector};

/// A small dense function of a reduced state. Its inputs are the auxiliary variables.
pub trait Equations: Send + Sync {
    /// The value.
    fn value(&self, at: &At<'_>) -> Result<Vector>;

    /// The Jacobian for the state or for its rate.
    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<Block>;
}

/// A reduced model: a sum of [`Equations`], such as a projected linear part and a sampled nonlinear one.
///
/// With as many equations as unknowns it is solved by Newton's method. With more, as in least-squares
/// Petrov-Galerkin (LSPG), their norm is minimized by Gauss-Newton. Both are [`Newton`]'s damped iteration, so a trial
/// state at which the equations fail numerically only shortens the step. Rows may lack a rate.
#[doc(alias("ROM", "LSPG"))]
pub struct Reduced(Vec<Box<dyn Equations>>);

impl Reduced {
    /// The model `equations = 0`.
    pub fn new(equations: impl Equations + 'static) -> Self {
        Self(vec![Box::new(equations)])
    }

    /// The model with another term.
    pub fn plus(mut self, equations: impl Equations + 'static) -> Self {
        self.0.push(Box::new(equations));
        self
    }

    fn sum(&self, each: impl Fn(&dyn Equations) -> Result<Block>) -> Result<Block> {
        self.0[1..].iter().try_fold(each(&*self.0[0])?, |sum, part| {
            let term = each(&**part)?;
            Error::check_size("a term of the reduced model", sum.len(), term.len()).map(|()| sum + term)
        })
    }

    /// The steady state for a parameter and constant inputs, found from `guess`.
    ///
    /// # Errors
    /// `NotConverged` if no damped step makes progress, `Singular` if the Jacobian at `guess` is, and `Size` if there are
    /// fewer equations than unknowns.
    pub fn solve(&self, guess: &Vector, parameter: &[f64], inputs: &[f64]) -> Result<Vector> {
        let at = At::new(&[], parameter).with(Auxiliary, inputs);
        let value =
            |q: &Vector| self.sum(|part| part.value(&at.with(State, q.as_slice())).map(dense::as_block));
        solve(guess.clone(), value, |q| self.sum(|part| part.jacobian(&at.with(State, q.as_slice()), State)))
    }

    /// The states at the start and after each of `steps` steps of length `step`, given the inputs at any time.
    ///
    /// # Errors
    /// `Step`, with the cause, if a stage's [solve](Self::solve) fails.
    pub fn march(
        &self,
        start: &Vector,
        parameter: &[f64],
        inputs: impl Fn(f64) -> Vec<f64>,
        scheme: &Scheme,
        (step, steps): (f64, usize),
    ) -> Result<Block> {
        Error::check_positive("the time step", step)?;
        let combine = |values: &[&Vector], weights: &[f64]| {
            values
                .iter()
                .zip(weights)
                .fold(Vector::zeros(start.len()), |sum, (&value, &weight)| sum + value * weight)
        };
        let mut states = zeros(start.len(), steps + 1);
        states.set_column(0, start);
        for n in 0..steps {
            let mut values = vec![states.column(n).into_owned()];
            for stage in scheme.stages() {
                // The weighted sum, over the stage's terms, of what `each` makes of one.
                let over_terms =
                    |own: &Vector, each: &dyn Fn(&dyn Equations, &At<'_>, bool) -> Result<Block>| {
                        let all: Vec<&Vector> = values.iter().chain([own]).collect();
                        let rate = combine(&all, &stage.rate) / step;
                        let terms = stage.terms.iter().map(|term| {
                            let time = (n as f64 + term.fraction) * step;
                            let inputs = inputs(time);
                            let at = At::new(all[term.value].as_slice(), parameter)
                                .with(Rate, rate.as_slice())
                                .with(Auxiliary, &inputs)
                                .at_time(time);
                            self.sum(|part| each(part, &at, term.value == values.len()))
                                .map(|sum| sum * term.weight)
                        });
                        terms.reduce(|sum, term| Ok(sum? + term?)).unwrap_or_else(|| Ok(Block::default()))
                    };
                let matrix = |part: &dyn Equations, at: &At<'_>, is_own: bool| {
                    let through_rate = part.jacobian(at, Rate)? * (stage.rate[values.len()] / step);
                    Ok(if is_own { through_rate + part.jacobian(at, State)? } else { through_rate })
                };
                let value =
                    |own: &Vector| over_terms(own, &|part, at, _| part.value(at).map(dense::as_block));
                let solved = solve(values[values.len() - 1].clone(), value, |own| over_terms(own, &matrix));
                values.push(solved.map_err(|cause| Error::Step {
                    step: n + 1,
                    time: (n + 1) as f64 * step,
                    cause: Box::new(cause),
                })?);
            }
            states.set_column(n + 1, &combine(&values.iter().collect::<Vec<_>>(), scheme.finish()));
        }
        Ok(states)
    }
}

/// Solves `value(q) = 0` by Newton's method, or minimizes `‖value(q)‖` by Gauss-Newton if there are more equations.
pub(crate) fn solve(
    guess: Vector,
    value: impl Fn(&Vector) -> Result<Block>,
    jacobian: impl Fn(&Vector) -> Result<Block>,
) -> Result<Vector> {
    let mut newton = Newton::default();
    newton.max_iterations = 60;
    newton.reuse = 0.05;
    newton.contraction = 0.75;
    let residual = |state: &Vector| value(state).map(dense::as_vector);
    let invert = |state: &Vector| Ok(Arc::new(PseudoInverse::new(jacobian(state)?)?) as Arc<dyn Operator>);
    newton.solve_with_inverse("the reduced solve", &residual, &invert, guess)
}

/// The least-squares solution `R⁻¹ Qᵀ b` of `J x = b`, from `J = Q R`.
struct PseudoInverse {
    equations: usize,
    factors: QR<f64, Dyn, Dyn>,
    triangle: Block,
}

impl PseudoInverse {
    fn new(jacobian: Block) -> Result<Self> {
        let (equations, unknowns) = jacobian.shape();
        if equations < unknowns {
            let what = "the list of reduced equations";
            return Err(Error::Size { what, expected: unknowns, found: equations });
        }
        let factors = jacobian.qr();
        let triangle = factors.r();
        // The first column with a zero pivot is a combination of those before it.
        match (0..unknowns).find(|&k| triangle[(k, k)] == 0.0) {
            Some(unknown) => Err(Error::Singular { unknown }),
            None => Ok(Self { equations, factors, triangle }),
        }
    }
}

impl Operator for PseudoInverse {
    fn shape(&self) -> (usize, usize) {
        (self.triangle.ncols(), self.equations)
    }

    fn apply(&self, residuals: &Block) -> Result<Block> {
        Error::check_size("the reduced residual", self.equations, residuals.nrows())?;
        let mut rotated = residuals.clone();
        self.factors.q_tr_mul(&mut rotated);
        let mut solution = rotated.resize_vertically(self.triangle.nrows(), 0.0);
        self.triangle.solve_upper_triangular_unchecked_mut(&mut solution);
        Ok(solution)
    }
}
