//! A prior on a field, as assembled matrices.

use std::ops::Range;
use std::sync::Arc;

use invero_optim::Regularization;
use invero_solvers::dense::dot;
use invero_solvers::simd::LANES;
use invero_solvers::{
    Analysis, Block, Cholesky, Error, Inverse, Iterative, Lazy, LinearSolver, Operator, Preconditioner,
    Result, SparseMatrix, Team, Vector, Wire, dense, random,
};

use crate::Prior;

/// Noise with more rows than this is drawn one column at a time.
const LONG_NOISE: usize = 1 << 20;

/// A prior that the ranks solve with together counts as factored if a factor has up to this many bytes. The first rank takes about
/// five times as many for the exact variance, and more ranks do not lessen that.
const LARGEST_FACTOR: usize = 32 << 20;

/// How a prior solves with its matrices.
pub(super) enum Solves {
    Factored(Analysis),
    Iterative,
    Together(Team, Arc<dyn LinearSolver>),
}

impl Solves {
    /// By a factor if there is an `analysis` for one, and otherwise by iteration.
    pub fn factored_if(analysis: Option<Analysis>) -> Self {
        analysis.map_or(Self::Iterative, Self::Factored)
    }
}

/// A prior whose precision is `A` or `A M⁻¹ A`, made by [`Elliptic`](crate::Elliptic).
pub struct FieldPrior {
    mean: Vector,
    coefficients: Block,
    matrix: SparseMatrix,
    inverse: Arc<dyn Inverse>,
    mass: SparseMatrix,
    /// Present if the precision is `A M⁻¹ A`.
    mass_inverse: Option<Arc<dyn Inverse>>,
    /// The factor of `A`, if that is what it solves with.
    factor: Option<Arc<Cholesky>>,
    log_determinant: Lazy<Option<f64>>,
    /// The ranks that solve together.
    team: Team,
    /// This rank's rows of `G`, such that `A⁻¹ Gᵀ` takes white noise to a sample.
    root: SparseMatrix,
    /// All rows of `G`.
    noise_length: usize,
    /// The diagonal of the covariance `C`, and the trace of `M C`.
    spread: Lazy<(Vector, f64)>,
}

/// The discretized operator of a prior.
pub(super) struct Assembled {
    /// `A`.
    pub matrix: SparseMatrix,
    /// `M`, on the pattern of `A`.
    pub mass: SparseMatrix,
    /// `G`, with `Gᵀ G = M` if the precision is `A M⁻¹ A`, and otherwise `Gᵀ G = A`.
    pub root: SparseMatrix,
    /// The solver for `A`, if it is not factored.
    pub iterative: Iterative,
}

impl FieldPrior {
    pub(super) fn new(
        mean: Vector,
        assembled: Assembled,
        coefficients: Block,
        is_squared: bool,
        solves: Solves,
    ) -> Result<Self> {
        let Assembled { matrix, mass, mut root, iterative } = assembled;
        let explain = |failure| match failure {
            Error::Singular { .. } => {
                Error::Invalid("the prior is singular: delta is negligible beside gamma on this mesh".into())
            }
            other => other,
        };
        let noise_length = root.rows();
        let mut factor = None;
        let mut log_determinant = Lazy::default();
        let mut team = Team::default();
        let mass_inverse: Option<Arc<dyn Inverse>>;
        let inverse: Arc<dyn Inverse> = match solves {
            Solves::Factored(analysis) => {
                let (of_matrix, of_mass) = rayon::join(
                    || analysis.cholesky(&matrix),
                    || is_squared.then(|| analysis.cholesky(&mass)),
                );
                let of_matrix = Arc::new(of_matrix.map_err(explain)?);
                let of_mass = of_mass.transpose()?;
                let of_covariance = of_covariance(
                    of_matrix.log_determinant(),
                    of_mass.as_ref().map(Cholesky::log_determinant),
                );
                log_determinant = Some(of_covariance).into();
                mass_inverse = of_mass.map(|own| Arc::new(own) as _);
                factor.insert(of_matrix).clone()
            }
            Solves::Iterative => {
                let of_mass = Iterative::new().preconditioner(Preconditioner::GaussSeidel);
                mass_inverse = is_squared.then(|| of_mass.prepare(&mass)).transpose()?;
                log_determinant = None.into();
                iterative.prepare(&matrix).map_err(explain)?
            }
            Solves::Together(ranks, solver) => {
                drop(iterative);
                root = root.block(ranks.share(noise_length), 0..root.columns())?;
                team = ranks;
                mass_inverse = is_squared.then(|| solver.prepare(&mass)).transpose()?;
                solver.prepare(&matrix).map_err(explain)?
            }
        };
        Ok(Self {
            mean,
            coefficients,
            matrix,
            inverse,
            mass,
            mass_inverse,
            factor,
            log_determinant,
            team,
            root,
            noise_length,
            spread: Lazy::default(),
        })
    }

    /// What defines the prior besides its space and mean: the coefficients of `A`, and whether the precision is `A M⁻¹ A`.
    ///
    /// There is a row per vertex, or one for all. It holds the lower triangle of `γ Θ` by rows, then `δ`,
    /// then the Robin coefficient.
    pub fn coefficients(&self) -> (&Block, bool) {
        (&self.coefficients, self.mass_inverse.is_some())
    }

    /// What the first rank makes, on all.
    fn of_first<T: Wire>(&self, make: impl FnOnce() -> Result<T>) -> Result<T> {
        let made = (self.team.rank() == 0).then(make);
        self.team.gather(made)?.swap_remove(0).ok_or(Error::OutOfStep)?
    }

    /// By selected inversion. If the solves use no factor of its own, one is made for this alone.
    fn spread(&self) -> Result<&(Vector, f64)> {
        let of_factor = |factor: &Cholesky| {
            let selected = match self.mass_inverse {
                Some(_) => factor.selected_sandwich(&self.mass)?,
                None => factor.selected_inverse()?,
            };
            Ok((Vector::from_vec(selected.diagonal()), dot(selected.values(), self.mass.values())))
        };
        self.spread.try_get(|| match &self.factor {
            Some(factor) => of_factor(factor),
            None => self.of_first(|| of_factor(&Cholesky::new(&self.matrix)?)),
        })
    }

    /// The logarithm of the determinant of `C` from factors that are made for this alone, if they are small.
    fn log_determinant_if_small(&self) -> Result<Option<f64>> {
        let Some(analysis) = Analysis::if_small(self.matrix.pattern(), LARGEST_FACTOR, 0.1)? else {
            return Ok(None);
        };
        let of = |matrix: &SparseMatrix| analysis.cholesky(matrix).map(|factor| factor.log_determinant());
        let of_mass = self.mass_inverse.as_ref().map(|_| of(&self.mass)).transpose()?;
        Ok(Some(of_covariance(of(&self.matrix)?, of_mass)))
    }
}

/// The logarithm of the determinant of `C`, from that of `A`, and from that of `M` if the precision is `A M⁻¹ A`.
fn of_covariance(of_matrix: f64, of_mass: Option<f64>) -> f64 {
    of_mass.map_or(-of_matrix, |of_mass| of_mass - 2.0 * of_matrix)
}

impl Regularization for FieldPrior {
    fn mean(&self) -> &Vector {
        &self.mean
    }

    fn precision(&self, directions: &Block) -> Result<Block> {
        let once = self.matrix.apply(directions)?;
        match &self.mass_inverse {
            Some(mass) => self.matrix.apply(&mass.solve(once)?),
            None => Ok(once),
        }
    }

    fn covariance(&self, gradients: &Block) -> Result<Block> {
        let once = self.inverse.apply(gradients)?;
        if self.mass_inverse.is_some() { self.inverse.solve(self.mass.apply(&once)?) } else { Ok(once) }
    }
}

impl Prior for FieldPrior {
    fn deviations(&self, columns: Range<usize>, seed: u64) -> Result<Block> {
        dense::by_groups(self.mean.len(), columns.len(), |group| {
            // The noise has a row for each quadrature point, and so is many times as long as a sample.
            let width = if self.noise_length > LONG_NOISE || self.team.size() > 1 { 1 } else { LANES };
            let mut loads = dense::zeros(self.mean.len(), 0);
            for first in group.clone().step_by(width) {
                let own = columns.start + first..columns.start + group.end.min(first + width);
                let noise = self.team.own_rows(random::normal(self.noise_length, own, seed));
                dense::append(&mut loads, &self.root.apply_transposed(&noise)?);
            }
            self.inverse.solve(self.team.sum(loads)?)
        })
    }

    fn variance(&self) -> Result<Vector> {
        Ok(self.spread()?.0.clone())
    }

    fn trace(&self) -> Result<f64> {
        Ok(self.spread()?.1)
    }

    fn log_determinant(&self) -> Option<f64> {
        *self.log_determinant.get(|| self.of_first(|| self.log_determinant_if_small()).ok().flatten())
    }

    fn mass(&self, x: &Block) -> Result<Block> {
        self.mass.apply(x)
    }
}
