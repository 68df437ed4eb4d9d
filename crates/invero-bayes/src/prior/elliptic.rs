//! The elliptic operator behind a prior on a field.

use std::f64::consts::PI;
use std::sync::Arc;

use invero_fem::{Error, Result, Space};
use invero_mesh::Position;
use invero_solvers::{
    self as solvers, Analysis, At, Block, Function, Iterative, LinearSolver, Ordering, SparseMatrix, Team,
    Variable, Vector, dense,
};

use super::cellwise::{self, Cellwise};
use super::coefficients::{Coefficients, ROBIN, table};
use super::continuous::Continuous;
use super::field::{Assembled, FieldPrior, Solves};

type Tensor = [[f64; 3]; 3];
type Varying<T> = Arc<dyn Fn(Position) -> T + Send + Sync>;

/// The Robin coefficient is `√(γ δ)` over this, which keeps the variance nearly constant up to the
/// boundary (Roininen, Huttunen and Lasanen, 2014).
const ROBIN_DIVISOR: f64 = 1.42;

/// Describes a prior through the operator `A = −∇·(γ Θ ∇) + δ`.
///
/// With the mass matrix `M`, the precision is `A M⁻¹ A` for the bi-Laplacian prior, which is a Matérn field, and `A` for the
/// Laplacian prior. Coefficients that vary are sampled at the vertices and interpolated linearly.
///
/// # References
/// Villa, Petra and Ghattas (2021); see `docs/references.md`.
#[doc(alias("BiLaplacianPrior", "LaplacianPrior", "Matern"))]
#[derive(Clone)]
pub struct Elliptic {
    is_squared: bool,
    gamma: Varying<f64>,
    delta: Varying<f64>,
    /// The variance and the correlation length, which replace `γ` and `δ`.
    matern: Option<(f64, f64)>,
    anisotropy: Varying<Tensor>,
    /// The coefficients at the vertices, which replace all of the above.
    table: Option<Block>,
    robin: bool,
    mean: Option<Vector>,
    is_factored: Option<bool>,
    together: Option<(Team, Arc<dyn LinearSolver>)>,
}

impl Elliptic {
    /// The precision `A M⁻¹ A`, with a Robin condition. Its samples are continuous in up to three dimensions.
    pub fn bilaplacian(gamma: f64, delta: f64) -> Self {
        let gamma: Varying<_> = Arc::new(move |_| gamma);
        let delta: Varying<_> = Arc::new(move |_| delta);
        Self {
            is_squared: true,
            gamma,
            delta,
            matern: None,
            anisotropy: Arc::new(|_| padded([])),
            table: None,
            robin: true,
            mean: None,
            is_factored: None,
            together: None,
        }
    }

    /// The bi-Laplacian prior with this pointwise variance away from the boundary, whose correlation
    /// falls to about 0.14 at `correlation_length`. An anisotropy stretches that length by `√Θ`.
    pub fn matern(variance: f64, correlation_length: f64) -> Self {
        Self { matern: Some((variance, correlation_length)), ..Self::bilaplacian(1.0, 1.0) }
    }

    /// The precision `A`, with no Robin condition. Beyond one dimension its variance grows as the mesh is refined.
    pub fn laplacian(gamma: f64, delta: f64) -> Self {
        Self { is_squared: false, robin: false, ..Self::bilaplacian(gamma, delta) }
    }

    /// The prior with the given [`FieldPrior::coefficients`], for building it again on the same space.
    pub fn tabulated(coefficients: Block, is_squared: bool) -> Self {
        let robin =
            coefficients.ncols() > ROBIN && coefficients.column(ROBIN).iter().any(|&entry| entry != 0.0);
        Self { is_squared, robin, table: Some(coefficients), ..Self::bilaplacian(1.0, 1.0) }
    }

    /// Replaces `γ` and `δ` by functions of position.
    pub fn varying(
        self,
        gamma: impl Fn(Position) -> f64 + Send + Sync + 'static,
        delta: impl Fn(Position) -> f64 + Send + Sync + 'static,
    ) -> Self {
        Self { gamma: Arc::new(gamma), delta: Arc::new(delta), matern: None, ..self }
    }

    /// Sets the symmetric positive definite tensor `Θ`, for the first `D` axes.
    pub fn anisotropy<const D: usize>(self, tensor: [[f64; D]; D]) -> Self {
        self.varying_anisotropy(move |_| tensor)
    }

    /// Sets `Θ` as a function of position.
    pub fn varying_anisotropy<const D: usize>(
        self,
        tensor: impl Fn(Position) -> [[f64; D]; D] + Send + Sync + 'static,
    ) -> Self {
        Self { anisotropy: Arc::new(move |x| padded(tensor(x))), ..self }
    }

    /// Chooses between the Robin condition and none.
    pub fn robin(self, robin: bool) -> Self {
        Self { robin, ..self }
    }

    /// Sets the mean, which is zero by default.
    pub fn mean(self, mean: Vector) -> Self {
        Self { mean: Some(mean), ..self }
    }

    /// Chooses between factors and multigrid. By default the prior is factored unless a factor would
    /// take over 512 MiB, or a tenth of the free memory.
    pub fn factored(self, is_factored: bool) -> Self {
        Self { is_factored: Some(is_factored), ..self }
    }

    /// Has the ranks of `team` make its solves together, with a `solver` of their own such as MUMPS or hypre. They then build it
    /// together and make every call but [`Prior::mass`](crate::Prior::mass) together, inside a pool of one thread.
    ///
    /// The exact variance still takes a factor of the whole. The first rank makes it when it is asked for, and lets it go. If it
    /// would be over 32 MiB the prior has no log-determinant, and so variances are sampled by default.
    pub fn solved_together(self, team: &Team, solver: impl LinearSolver + 'static) -> Self {
        Self { together: Some((team.clone(), Arc::new(solver))), ..self }
    }

    /// Assembles the prior. On a curve or surface the operator is that of Laplace and Beltrami.
    ///
    /// A continuous space gets finite elements. A cellwise constant one gets a finite-volume scheme that is consistent on
    /// any mesh and for any anisotropy, with the two-point stencil on a grid of boxes.
    ///
    /// # Errors
    /// `Invalid` for a coefficient that is not positive, an anisotropy that is not positive definite, or the space of a
    /// single number. `Solver` if the mean has the wrong size.
    pub fn build(&self, space: &Space) -> Result<Arc<FieldPrior>> {
        let mean = self.mean.clone().unwrap_or_else(|| Vector::zeros(space.size()));
        solvers::Error::check_size("the prior mean", space.size(), mean.len())?;
        solvers::Error::check_finite("the prior mean", mean.as_slice())?;
        if space.degree() > 0 && !space.is_continuous() {
            let cause = "an elliptic prior needs a continuous space or cellwise constants";
            return Err(solvers::Error::Invalid(cause.into()).into());
        }
        let coefficients = self.sample(space)?;
        let assembled = if space.degree() == 0 {
            self.assemble_cellwise(space, &coefficients)?
        } else {
            self.assemble_continuous(space, &coefficients)?
        };
        let pattern = assembled.matrix.pattern();
        let solves = match (self.together.clone(), self.is_factored) {
            (Some((team, solver)), _) => Solves::Together(team, solver),
            (None, None) => Solves::factored_if(Analysis::if_small(pattern, 512 << 20, 0.1)?),
            (None, Some(true)) => Solves::Factored(Analysis::new(pattern, Ordering::Automatic)?),
            (None, Some(false)) => Solves::Iterative,
        };
        Ok(Arc::new(FieldPrior::new(mean, assembled, table(&coefficients), self.is_squared, solves)?))
    }

    fn assemble_continuous(&self, space: &Space, coefficients: &[Coefficients]) -> Result<Assembled> {
        let operator = Continuous { space, coefficients, robin: self.robin };
        let matrices = || -> Result<_> {
            let pde = operator.pde()?;
            let zero = vec![0.0; space.size()];
            let at = At::new(&zero, &[]);
            Ok((pde.jacobian(&at, Variable::State)?, pde.jacobian(&at, Variable::Rate)?, pde))
        };
        let is_squared = self.is_squared;
        let root = || if is_squared { operator.mass_root() } else { operator.root() };
        let (matrices, root) = rayon::join(matrices, root);
        let (matrix, mass, pde) = matrices?;
        Ok(Assembled { matrix, mass, root: root?, iterative: Iterative::for_residual(pde) })
    }

    fn assemble_cellwise(&self, space: &Space, coefficients: &[Coefficients]) -> Result<Assembled> {
        let mesh = space.mesh();
        if space.size() != mesh.cell_count() {
            return Err(Error::Invalid(
                "an elliptic prior needs a field; for a number, use DenseGaussian".into(),
            ));
        }
        // A cell has the mean of the coefficients at its vertices.
        let of_cell = |cell: usize| -> Coefficients {
            let own = mesh
                .cell(cell)
                .iter()
                .map(|&vertex| coefficients[(vertex as usize).min(coefficients.len() - 1)]);
            std::array::from_fn(|k| own.clone().map(|at| at[k]).sum::<f64>() / own.len() as f64)
        };
        let Cellwise { root, matrix, volumes } = cellwise::assemble(mesh, of_cell)?;
        let mass_root: Vec<f64> = volumes.iter().map(|volume| volume.sqrt()).collect();
        let on_pattern = |i: usize, row: &mut Vec<(usize, f64)>| {
            row.extend(matrix.row(i).map(|(j, _)| (j, if j == i { volumes[i] } else { 0.0 })));
        };
        Ok(Assembled {
            mass: SparseMatrix::from_rows(space.size(), space.size(), on_pattern)?,
            root: if self.is_squared { SparseMatrix::from_diagonal(&mass_root)? } else { root },
            matrix,
            iterative: Iterative::new(),
        })
    }

    /// The coefficients at the vertices, or just once if they are the same everywhere.
    fn sample(&self, space: &Space) -> Result<Vec<Coefficients>> {
        let mesh = space.mesh();
        let mut sampled = Vec::<Coefficients>::new();
        if let Some(table) = &self.table {
            solvers::Error::check_size(
                "a row of coefficients",
                size_of::<Coefficients>() / size_of::<f64>(),
                table.ncols(),
            )?;
            solvers::Error::check_size(
                "the table of coefficients",
                if table.nrows() == 1 { 1 } else { mesh.vertices().len() },
                table.nrows(),
            )?;
            return Ok(table.row_iter().map(|row| std::array::from_fn(|k| row[k])).collect());
        }
        let dimension = mesh.shape().dimension();
        let mut checked = None;
        let mut determinant = 1.0;
        for &x in mesh.vertices() {
            let tensor = (self.anisotropy)(x);
            if checked.replace(tensor) != Some(tensor) {
                let used = Block::from_fn(mesh.dimension(), mesh.dimension(), |i, j| tensor[i][j]);
                determinant = dense::cholesky("the anisotropy", used)?.0.diagonal().product().powi(2);
            }
            let (gamma, delta) = match self.matern {
                Some((variance, length)) => {
                    solvers::Error::check_positive("the variance", variance)?;
                    solvers::Error::check_positive("the correlation length", length)?;
                    // The Matérn field of smoothness ν = 2 − d/2 has κ² = δ/γ, the range √(8ν)/κ, and the
                    // variance Γ(ν) / ((4π)^(d/2) γ² κ^(2ν) √det Θ).
                    let smoothness = 2.0 - dimension as f64 / 2.0;
                    let kappa = (8.0 * smoothness).sqrt() / length;
                    let gamma_function = [PI.sqrt() / 2.0, 1.0, PI.sqrt()][dimension - 1];
                    let rest = variance * (4.0 * PI).powf(dimension as f64 / 2.0) * determinant.sqrt();
                    let gamma = (gamma_function / rest).sqrt() / kappa.powf(smoothness);
                    (gamma, gamma * kappa * kappa)
                }
                None => ((self.gamma)(x), (self.delta)(x)),
            };
            solvers::Error::check_positive("gamma", gamma)?;
            solvers::Error::check_positive("delta", delta)?;
            let [[xx, ..], [xy, yy, _], [xz, yz, zz]] = tensor.map(|row| row.map(|entry| gamma * entry));
            sampled.push([
                xx,
                xy,
                yy,
                xz,
                yz,
                zz,
                delta,
                f64::from(self.robin) * (gamma * delta).sqrt() / ROBIN_DIVISOR,
            ]);
        }
        if sampled.iter().all(|other| *other == sampled[0]) {
            sampled.truncate(1);
        }
        Ok(sampled)
    }
}

fn padded<const D: usize>(tensor: [[f64; D]; D]) -> Tensor {
    [0, 1, 2].map(|i| [0, 1, 2].map(|j| if i < D && j < D { tensor[i][j] } else { f64::from(i == j) }))
}
