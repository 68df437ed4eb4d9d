//! Solves small implicit systems `r(q, q̇, m, u) = 0`, or makes their norm least.

use invero_solvers::Variable::{Auxiliary, Rate, State};
use invero_solvers::dense::{self, zeros};
use invero_solvers::{At, Block, Error, Result, Scheme, Variable, Vector};

const TOLERANCE: f64 = 1e-11;
const MOST_ITERATIONS: usize = 60;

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
/// Petrov-Galerkin, their norm is minimized by Gauss-Newton. Rows may lack a rate.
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
    pub fn solve(&self, guess: &Vector, parameter: &[f64], inputs: &[f64]) -> Result<Vector> {
        let at = At::new(&[], parameter).with(Auxiliary, inputs);
        let value =
            |q: &Vector| self.sum(|part| part.value(&at.with(State, q.as_slice())).map(dense::as_block));
        gauss_newton(guess.clone(), value, |q| {
            self.sum(|part| part.jacobian(&at.with(State, q.as_slice()), State))
        })
    }

    /// The states at the start and after each of `steps` steps of length `step`, given the inputs at any time.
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
                let solved =
                    gauss_newton(values[values.len() - 1].clone(), value, |own| over_terms(own, &matrix));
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

/// Damped steps on the normal equations' solution by QR, keeping a factor while the steps shrink quickly.
fn gauss_newton(
    mut x: Vector,
    value: impl Fn(&Vector) -> Result<Block>,
    jacobian: impl Fn(&Vector) -> Result<Block>,
) -> Result<Vector> {
    let (mut residual, scale, mut residuals) = (value(&x)?, x.norm(), Vec::new());
    'factors: while residuals.len() < MOST_ITERATIONS {
        let matrix = jacobian(&x)?;
        if matrix.nrows() < x.len() {
            return Err(Error::Size {
                what: "the list of reduced equations",
                expected: x.len(),
                found: matrix.nrows(),
            });
        }
        let (is_square, qr) = (matrix.is_square(), matrix.qr());
        let triangle = qr.r();
        let solve = |residual: &Block| {
            let mut rotated = residual.clone();
            qr.q_tr_mul(&mut rotated);
            triangle
                .solve_upper_triangular(&rotated.view((0, 0), (triangle.nrows(), 1)).column(0))
                .ok_or(Error::Singular { unknown: 0 })
        };
        let mut step = solve(&residual)?;
        for reuses in 0..MOST_ITERATIONS {
            residuals.push(residual.norm());
            let (length, size) = (step.norm(), x.norm().max(scale));
            if length <= TOLERANCE * size {
                // A least-squares solution needs the Jacobian at that very point.
                if is_square || reuses == 0 { return Ok(x - step) } else { continue 'factors }
            }
            let mut damping = 1.0;
            let next = loop {
                let trial = &x - &step * damping;
                let (trial_residual, bound) = (value(&trial)?, (1.0 - damping / 4.0) * length);
                let next = solve(&trial_residual)?;
                if next.norm() <= bound {
                    (x, residual) = (trial, trial_residual);
                    break next;
                } else if reuses > 0 {
                    continue 'factors;
                } else if length <= 1e3 * TOLERANCE * size {
                    return Ok(x);
                } else if damping < 1e-6 {
                    break 'factors;
                }
                damping /= 2.0;
            };
            if damping < 1.0 || next.norm() > 0.05 * length {
                continue 'factors;
            }
            step = next;
        }
    }
    Err(Error::NotConverged { method: "the reduced solve", residuals })
}
