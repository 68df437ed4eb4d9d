//! Low-rank factors of both Gramians of a large system, by the alternating direction implicit (ADI) iteration.
//!
//! After each step, the residual of `A P Eᵀ + E P Aᵀ + B Bᵀ = 0` at `P = Z Zᵀ` is `W Wᵀ`. The two equations take the
//! same shifts, so that one factorization serves both.

use invero_solvers::{self as solvers, Block, Cholesky, Inverse, Operator, Request, SparseMatrix, dense};

use crate::complex::{self, Complex, complexified};
use crate::error::{Error, Result};
use crate::resolvent::{Pencil, Resolvent};
use crate::system::{LinearSystem, invert};
use crate::triangular::{Triangular, solve_shifted};

/// The size that each column of `W` must fall to, relative to that of `B`. The Lyapunov residual falls as its square.
const TOLERANCE: f64 = 1e-7;

/// A residual that has grown by this factor is taken to be an unstable mode.
const DIVERGED: f64 = 1e8;

/// A shift is used again while each step leaves less than this of the residual. Solving is far cheaper than factoring.
const WORTH_REPEATING: f64 = 0.6;

/// The fewest recent columns of `Z` whose Ritz values are the candidates for the next shift.
const RECENT: usize = 16;

const MOST_SHIFTS: usize = 400;
const MOST_COLUMNS: usize = 3000;

/// The iteration for one Gramian: of controllability, or with all matrices `transposed` of observability.
struct Iteration<'a> {
    system: &'a LinearSystem,
    steady: &'a dyn Inverse,
    transposed: bool,
    /// `Z`.
    factor: Block,
    /// `W`.
    residual: Block,
    /// `A⁻¹ W`, in which the slow modes that dominate a Gramian are not hidden by the fast ones.
    smoothed: Block,
    /// The norms of the columns of those two at the start.
    initial: [Vec<f64>; 2],
    /// `E⁻¹ B`, which shows the first projection the fast modes.
    initial_rate: Block,
}

fn column_norms(block: &Block) -> Vec<f64> {
    block.column_iter().map(|column| column.norm()).collect()
}

fn worst_ratio(block: &Block, initial: &[f64]) -> f64 {
    let ratios = column_norms(block).into_iter().zip(initial).filter(|pair| *pair.1 > 0.0);
    ratios
        .map(|(norm, initial)| if norm.is_nan() { f64::INFINITY } else { norm / initial })
        .fold(0.0, f64::max)
}

impl<'a> Iteration<'a> {
    fn new(
        system: &'a LinearSystem,
        steady: &'a dyn Inverse,
        mass: &dyn Inverse,
        transposed: bool,
    ) -> Result<Self> {
        let residual = if transposed { system.c().transpose() } else { system.b().clone() };
        let request = Request::new(transposed, 0.0);
        let smoothed = steady.solve_as(residual.clone(), request)?;
        Ok(Self {
            system,
            steady,
            transposed,
            factor: dense::zeros(system.order(), 0),
            initial: [column_norms(&residual), column_norms(&smoothed)],
            initial_rate: mass.solve_as(residual.clone(), request)?,
            residual,
            smoothed,
        })
    }

    fn times(&self, matrix: &SparseMatrix, x: &Block) -> Result<Block> {
        Ok(if self.transposed { matrix.apply_transposed(x) } else { matrix.apply(x) }?)
    }

    fn plain_error(&self) -> f64 {
        worst_ratio(&self.residual, &self.initial[0])
    }

    fn error(&self) -> f64 {
        self.plain_error().max(worst_ratio(&self.smoothed, &self.initial[1]))
    }

    /// One step with a real shift `σ > 0`, or two in real arithmetic with `σ` and its conjugate.
    fn step(&mut self, shift: Complex, resolvent: &Resolvent) -> Result<()> {
        let solved = resolvent.apply(&complexified(&self.residual), self.transposed)?;
        let mut direction = complex::real(&solved);
        let mut weight = 2.0 * shift.re;
        if shift.im != 0.0 {
            let slope = shift.re / shift.im;
            let imaginary = complex::imaginary(&solved);
            weight *= 2.0;
            dense::add_scaled(&mut direction, slope, &imaginary);
            self.factor.extend(imaginary.iter().map(|entry| entry * weight.sqrt() * slope.hypot(1.0)));
        }
        self.factor.extend(direction.iter().map(|entry| entry * weight.sqrt()));
        let change = self.times(self.system.e(), &direction)?;
        dense::add_scaled(&mut self.residual, -weight, &change);
        Ok(())
    }

    /// Steps with one shift for as long as that pays.
    fn advance(&mut self, shift: Complex, resolvent: &Resolvent) -> Result<()> {
        if self.error() <= TOLERANCE {
            return Ok(());
        }
        loop {
            let before = self.plain_error();
            self.step(shift, resolvent)?;
            if !(TOLERANCE..WORTH_REPEATING * before).contains(&self.plain_error()) {
                break;
            }
        }
        self.smoothed = self.steady.solve_as(self.residual.clone(), Request::new(self.transposed, 0.0))?;
        Ok(())
    }

    /// `E⁻¹ A` and `E⁻¹ W`, projected by least squares on the recent columns of `Z` and on `A⁻¹ W`.
    fn projection(&self) -> Result<Triangular> {
        let count = self.factor.ncols();
        let recent = match count {
            0 => self.initial_rate.clone(),
            _ => dense::columns(
                &self.factor,
                count.saturating_sub(RECENT.max(4 * self.residual.ncols()))..count,
            ),
        };
        let basis = dense::qr(&dense::side_by_side(&self.smoothed, &recent)).0;
        let tests = self.times(self.system.e(), &basis)?;
        let mass = dense::inner_products(&tests, &tests).lu();
        let a = mass.solve(&dense::inner_products(&tests, &self.times(self.system.a(), &basis)?));
        let relative =
            self.residual.map_with_location(|_, k, entry| entry / self.initial[0][k].max(f64::MIN_POSITIVE));
        let Some((a, b)) = a.zip(mass.solve(&dense::inner_products(&tests, &relative))) else {
            return Err(Error::invalid("E is too ill-conditioned for low-rank Gramians"));
        };
        Triangular::new(&a, &b, &dense::zeros(0, a.nrows()))
    }
}

/// Of the mirror images of the Ritz values, the shift that leaves the least of the projected residual.
fn best_shift(mut projection: Triangular, is_real: bool) -> Option<Complex> {
    let order = projection.order();
    (0..order).for_each(|k| projection.t[(k, k)].re = -projection.t[(k, k)].re.abs());
    let remainder = |shift: Complex| {
        let mut residual = projection.b.clone();
        let pair = [shift, shift.conj()];
        for shift in &pair[..if shift.im == 0.0 { 1 } else { 2 }] {
            let mut solved = residual.clone();
            solved
                .as_mut_slice()
                .chunks_mut(order)
                .for_each(|column| solve_shifted(&projection.t, -shift, column));
            residual += solved.scale(2.0 * shift.re);
        }
        residual.norm()
    };
    let shifts = projection.poles().into_iter().map(|pole| {
        // A pole that is this well damped gains too little from the dearer complex factorization.
        if is_real || pole.im.abs() <= 0.3 * pole.re.abs() { pole.norm().into() } else { -pole }
    });
    let scored = shifts.filter(|shift| shift.re > 0.0).map(|shift| (shift, remainder(shift)));
    scored.min_by(|a, b| a.1.total_cmp(&b.1)).map(|best| best.0)
}

fn is_symmetric(matrix: &SparseMatrix) -> bool {
    let mirrors = |i: usize| {
        matrix.row(i).all(|(j, value)| (value - matrix.get(j, i)).abs() <= 1e-14 * matrix.get(i, i).abs())
    };
    (0..matrix.rows()).all(mirrors)
}

/// The factors of the controllability Gramian, and of the observability Gramian.
pub(crate) fn gramian_factors(system: &LinearSystem, mass: &dyn Inverse) -> Result<[Block; 2]> {
    let pencil = Pencil::new(system.e(), system.a())?;
    let steady = invert("A", &pencil.stiffness, &pencil.solver)?;
    // A symmetric pencil with a definite E has real poles, and is stable just if −A is definite too.
    let is_real = is_symmetric(system.a()) && is_symmetric(system.e()) && Cholesky::new(system.e()).is_ok();
    if is_real && matches!(Cholesky::new(&pencil.stiffness), Err(solvers::Error::NotPositiveDefinite { .. }))
    {
        return Err(Error::Unstable { pole: None });
    }

    let mut inputs = Iteration::new(system, &*steady, mass, false)?;
    let mut outputs = Iteration::new(system, &*steady, mass, true)?;
    let mut residuals = Vec::new();
    while residuals.len() < MOST_SHIFTS {
        system.interrupt.check()?;
        let behind = if inputs.error() >= outputs.error() { &inputs } else { &outputs };
        residuals.push(behind.error());
        if behind.error() <= TOLERANCE {
            return Ok([inputs.factor, outputs.factor]);
        } else if behind.factor.ncols() > MOST_COLUMNS {
            break;
        }
        solvers::check_memory("the low-rank Gramians", size_of_val(behind.factor.as_slice()))?;
        let projection = behind.projection()?;
        if behind.error() > DIVERGED {
            projection.check_stable()?;
            break;
        }
        let Some(shift) = best_shift(projection, is_real) else { break };
        tracing::debug!(%shift, residual = behind.error(), columns = behind.factor.ncols(), "ADI");
        let resolvent = pencil.resolvent(shift)?;
        let (first, second) =
            rayon::join(|| inputs.advance(shift, &resolvent), || outputs.advance(shift, &resolvent));
        first.and(second)?;
    }
    Err(solvers::Error::NotConverged { method: "the low-rank ADI iteration", residuals }.into())
}
