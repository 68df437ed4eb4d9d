//! Believes the answer of a solver only after its residual has been computed.

use crate::dense::{self, column};
use crate::{Block, Error, Operator, Result, Team};

/// An answer may have this many times the solver's tolerance as its backward error, and never needs less than the floor.
const ALLOWANCE: f64 = 100.0;
const FLOOR: f64 = 1e-12;

const MOST_REFINEMENTS: usize = 4;

/// Checks the solution `x` of `A x = b`, and refines it with `solve` until each row is solved on its own scale.
///
/// The measure is the backward error `max |b − A x|ᵢ / (sᵢ ‖x‖∞ + |bᵢ|)`, where `sᵢ` in `row_sizes` is the sum of the
/// magnitudes in row `i`. A norm of the whole residual would not do: one penalty row can make it as large as it likes,
/// so that it falls by any factor while the other rows stay unsolved.
///
/// # Errors
/// `Stagnation` in the name of `method`, if refinement does not bring it to 100 times the solver's `tolerance`.
pub fn verified(
    method: &'static str,
    matrix: &dyn Operator,
    row_sizes: &[f64],
    b: &Block,
    x: Block,
    tolerance: f64,
    solve: impl FnMut(Block) -> Result<Block>,
) -> Result<Block> {
    Verifier { method, matrix, row_sizes, tolerance, team: Team::ALONE }.verified(b, x, solve)
}

/// The arguments of [`verified`], for a system whose rows may be divided among the ranks of a `team`.
#[derive(Clone, Copy)]
pub struct Verifier<'a> {
    /// What errors call the solver.
    pub method: &'static str,
    /// `A`.
    pub matrix: &'a dyn Operator,
    /// `sᵢ` for this rank's rows.
    pub row_sizes: &'a [f64],
    /// That of the solver.
    pub tolerance: f64,
    /// The ranks.
    pub team: &'a Team,
}

impl Verifier<'_> {
    /// [`verified`], on this rank's rows of `b` and `x`.
    pub fn verified(
        self,
        b: &Block,
        mut x: Block,
        mut solve: impl FnMut(Block) -> Result<Block>,
    ) -> Result<Block> {
        let Self { method, matrix, row_sizes, tolerance, team } = self;
        Error::check_size("the list of the rows' sizes", b.nrows(), row_sizes.len())?;
        let allowed = (ALLOWANCE * tolerance).max(FLOOR);
        let mut errors: Vec<f64> = Vec::new();
        loop {
            team.check_finite("the solution", x.as_slice())?;
            let largest = team.largest(x.column_iter().map(|column| column.amax()).collect())?;
            let mut residual = matrix.apply(&x)?;
            residual.zip_apply(b, |image, load| *image = load - *image);
            let of_column = |k: usize| {
                let rows = column(&residual, k).iter().zip(column(b, k)).zip(row_sizes);
                rows.map(|((residual, load), size)| {
                    residual.abs() / (size * largest[k] + load.abs() + f64::MIN_POSITIVE / FLOOR)
                })
                .fold(0.0, f64::max)
            };
            let error = team.largest(vec![(0..b.ncols()).map(of_column).fold(0.0, f64::max)])?[0];
            let is_stalled = errors.len() == MOST_REFINEMENTS
                || errors.len() >= 2 && error > 0.5 * errors[errors.len() - 2];
            errors.push(error);
            if error <= allowed {
                return Ok(x);
            } else if is_stalled {
                return Err(Error::Stagnation { method, residuals: errors });
            }
            // Rows that are solved to rounding are left out, or their rounding error would hide the others once more.
            for (k, mut residual) in residual.column_iter_mut().enumerate() {
                let rounding = 8.0 * f64::EPSILON * largest[k];
                residual
                    .iter_mut()
                    .zip(row_sizes)
                    .for_each(|(entry, size)| *entry *= f64::from(entry.abs() > rounding * size));
            }
            dense::add_scaled(&mut x, 1.0, &solve(residual)?);
        }
    }
}
