//! A Taylor test of any objective's gradient and Hessian.

use std::fmt;

use invero_optim::{Hessian, Linearization, Objective};
use invero_solvers::dense::as_vector;
use invero_solvers::{Block, Error, Mistake, Result, Vector};

/// A remainder below this fraction of the cost may be rounding error, and is not used.
const FLOOR: f64 = 2e-11;

/// The halvings over which an order is measured again when it seems too low.
const LONG_RUN: usize = 5;

/// The remainders of the Taylor expansions of a cost along one direction. Printing it gives a table.
#[derive(Clone, Debug)]
#[non_exhaustive]
pub struct DerivativeCheck {
    /// Each step, with the remainders after the gradient term and after the Hessian term.
    pub remainders: Vec<[f64; 3]>,
    /// The order of the first remainder, which should be 2. It is infinite if that is all rounding error.
    pub gradient_order: f64,
    /// The order of the second, which should be 3. It is infinite for a quadratic cost.
    pub hessian_order: f64,
    /// The relative difference between `aᵀ H b` and `bᵀ H a`.
    pub asymmetry: f64,
    /// What the model declares wrongly of its structure.
    pub mistakes: Vec<Mistake>,
}

impl DerivativeCheck {
    /// Whether the orders are right, the Hessian is symmetric, and the model has the structure that it declares.
    pub fn passed(&self) -> bool {
        self.gradient_order > 1.8
            && self.hessian_order > 2.7
            && self.asymmetry < 1e-8
            && self.mistakes.is_empty()
    }
}

impl fmt::Display for DerivativeCheck {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        writeln!(out, "{:>10} {:>15} {:>15}", "step", "after gradient", "after Hessian")?;
        for [step, first, second] in self.remainders.iter().step_by(2) {
            writeln!(out, "{step:>10.2e} {first:>15.3e} {second:>15.3e}")?;
        }
        let [first, second] = [self.gradient_order, self.hessian_order]
            .map(|order| if order.is_finite() { format!("{order:.2}") } else { "exact".into() });
        writeln!(out, "{:>10} {first:>15} {second:>15}", "order")?;
        write!(out, "Hessian asymmetry {:.1e}", self.asymmetry)?;
        self.mistakes.iter().try_for_each(|mistake| write!(out, "\n{mistake}"))
    }
}

/// Tests the derivatives at `parameter` along the first of two `directions`, and symmetry with both.
///
/// The directions should have the size of a typical change of the parameter, as prior samples do.
pub fn check_derivatives(
    objective: &impl Objective,
    parameter: &Vector,
    directions: &Block,
) -> Result<DerivativeCheck> {
    Error::check_size("the list of directions", 2, directions.ncols())?;
    Error::check_size("a direction", parameter.len(), directions.nrows())?;
    let point = objective.evaluate(parameter, None)?;
    Error::check_finite("the cost", &[point.cost()])?;
    let direction = as_vector(directions.columns(0, 1).into_owned());
    let slope = point.gradient()?.dot(&direction);
    let form = directions.tr_mul(&point.hessian(Hessian::Full, directions)?);
    Error::check_finite("the derivatives", &[slope, form.sum()])?;

    // A cost that is small beside its terms has more rounding than its size suggests, which tiny steps show.
    let mut floor = FLOOR * point.cost().abs() + objective.resolution();
    for step in [1e-12, -2e-12, 3e-12] {
        let cost = objective.evaluate(&(parameter + &direction * step), Some(&point))?.cost();
        floor = floor.max(30.0 * (cost - point.cost() - step * slope).abs());
    }
    let mut remainders: Vec<[f64; 3]> = Vec::new();
    for step in (1..=30).map(|k| 0.5_f64.powi(k)) {
        let cost = match objective.evaluate(&(parameter + &direction * step), Some(&point)) {
            Err(failure) if failure.is_numerical() && remainders.is_empty() && step > 1e-6 => continue,
            trial => trial?.cost(),
        };
        let first = cost - point.cost() - step * slope;
        remainders.push([step, first.abs(), (first - 0.5 * step * step * form[(0, 0)]).abs()]);
        if remainders.len() >= 4 && first.abs() < floor {
            break;
        }
    }
    // The smallest steps that are clear of rounding are the ones that show the order.
    let order = |column: usize| {
        let clear = remainders
            .iter()
            .rposition(|row| row[column] > floor + FLOOR * row[1])
            .map_or(0, |last| last + 1);
        let mut orders: Vec<f64> = remainders[..clear]
            .windows(2)
            .rev()
            .take(3)
            .map(|rows| (rows[0][column] / rows[1][column]).log2())
            .collect();
        orders.sort_by(f64::total_cmp);
        let local = orders.get(orders.len() / 2).copied().unwrap_or(f64::INFINITY);
        // A remainder that has just changed sign falls slowly for a few steps, which a longer run evens out.
        match clear.checked_sub(LONG_RUN + 1).filter(|_| local < column as f64 + 0.7) {
            Some(first) => local
                .max((remainders[first][column] / remainders[clear - 1][column]).log2() / LONG_RUN as f64),
            None => local,
        }
    };
    let asymmetry = (form[(0, 1)] - form[(1, 0)]).abs() / form.amax().max(f64::MIN_POSITIVE);
    Ok(DerivativeCheck {
        gradient_order: order(1),
        hessian_order: order(2),
        asymmetry,
        remainders,
        mistakes: objective.mistakes(parameter)?,
    })
}
