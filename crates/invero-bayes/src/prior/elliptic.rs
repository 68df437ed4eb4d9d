//! The elliptic operator behind a prior on a field.

use std::f64::consts::PI;
use std::sync::Arc;

use invero_fem::{
    Domain, Error, Field, Mat3, Pde, PdeBuilder, Point, Points, Result, Scalar, Space, Terms, Vec3, WeakForm,
};
use invero_mesh::Position;
use invero_solvers::{
    self as solvers, Analysis, At, Block, Function, Iterative, Operator, Ordering, SparseMatrix, Variable,
    Vector, dense,
};

use super::field::{FieldPrior, Solves};

type Tensor = [[f64; 3]; 3];
type Varying<T> = Arc<dyn Fn(Position) -> T + Send + Sync>;

/// The Robin coefficient is `√(γ δ)` over this, which keeps the variance nearly constant up to the
/// boundary (Roininen, Huttunen and Lasanen, 2014).
const ROBIN_DIVISOR: f64 = 1.42;

/// Describes a prior through the operator `A = −∇·(γ Θ ∇) + δ`.
///
/// Coefficients that vary are sampled at the vertices and interpolated linearly.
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
}

impl Elliptic {
    /// The precision `A M⁻¹ A`, with a Robin condition. Its samples are continuous in up to three dimensions.
    pub fn bilaplacian(gamma: f64, delta: f64) -> Self {
        let (gamma, delta): (Varying<_>, Varying<_>) = (Arc::new(move |_| gamma), Arc::new(move |_| delta));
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

    /// Assembles the prior on a space of degree 1 or more. On a curve or surface the
    /// operator is that of Laplace and Beltrami.
    pub fn build(&self, space: &Space) -> Result<Arc<FieldPrior>> {
        if space.degree() == 0 {
            return Err(Error::Invalid(
                "an elliptic prior needs a continuous space, of degree 1 or more".into(),
            ));
        }
        let mean = self.mean.clone().unwrap_or_else(|| Vector::zeros(space.size()));
        solvers::Error::check_size("the prior mean", space.size(), mean.len())?;
        solvers::Error::check_finite("the prior mean", mean.as_slice())?;
        let operator =
            Discrete { space: space.clone(), coefficients: self.sample(space)?, robin: self.robin };
        let (pde, zero) = (operator.pde()?, vec![0.0; space.size()]);
        let jacobian = |variable: Variable| pde.jacobian(&At::new(&zero, &[]), variable);
        let (matrix, mass) = (jacobian(Variable::State)?, jacobian(Variable::Rate)?);
        let analysis = match self.is_factored {
            None => Analysis::if_small(matrix.pattern(), 512 << 20, 0.1)?,
            Some(chosen) => {
                chosen.then(|| Analysis::new(matrix.pattern(), Ordering::Automatic)).transpose()?
            }
        };
        let solves = match analysis {
            Some(analysis) => Solves::Factors(analysis),
            None => Solves::Iterations(Iterative::for_residual(pde)),
        };
        let root = if self.is_squared { operator.mass_root() } else { operator.root() };
        Ok(Arc::new(FieldPrior::new(
            mean,
            [matrix, mass, root?],
            (operator.table(), self.is_squared),
            solves,
        )?))
    }

    /// The coefficients at the vertices, or just once if they are the same everywhere.
    fn sample(&self, space: &Space) -> Result<Vec<Coefficients>> {
        let (mesh, mut sampled) = (space.mesh(), Vec::<Coefficients>::new());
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
        let (mut checked, mut determinant) = (None, 1.0);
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

/// The lower triangle of `γ Θ` by rows, then `δ`, then the Robin coefficient.
type Coefficients = [f64; 8];
const DELTA: usize = 6;
const ROBIN: usize = 7;

/// The operator on one space.
struct Discrete {
    space: Space,
    coefficients: Vec<Coefficients>,
    robin: bool,
}

/// The form of `A` inside or on the boundary. Its rate term makes `M` with the same pattern.
struct Form {
    field: Field,
    coefficients: [Field; 8],
    is_boundary: bool,
}

impl WeakForm for Form {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let [xx, xy, yy, xz, yz, zz, delta, robin] = self.coefficients;
        if self.is_boundary {
            return terms.value(self.field, at.value(robin) * at.value(self.field));
        }
        let (xy, xz, yz) = (at.value(xy), at.value(xz), at.value(yz));
        let tensor =
            Mat3([Vec3([at.value(xx), xy, xz]), Vec3([xy, at.value(yy), yz]), Vec3([xz, yz, at.value(zz)])]);
        terms.flux(self.field, tensor.apply(at.grad(self.field)));
        terms.value(self.field, at.value(delta) * at.value(self.field) + at.rate(self.field));
    }
}

impl Discrete {
    fn degree(&self) -> usize {
        2 * self.space.degree() + usize::from(self.coefficients.len() > 1)
    }

    fn table(&self) -> Block {
        Block::from_fn(self.coefficients.len(), 8, |i, k| self.coefficients[i][k])
    }

    fn coefficient_space(&self) -> Result<Space> {
        if self.coefficients.len() > 1 {
            Space::new(self.space.mesh(), 1)
        } else {
            Ok(Space::number(self.space.mesh()))
        }
    }

    /// The equation whose Jacobians are `A` and `M`.
    fn pde(&self) -> Result<Pde> {
        let (mut pde, known) = (PdeBuilder::new(self.space.mesh()), self.coefficient_space()?);
        let field = pde.state(&self.space);
        let coefficients = std::array::from_fn(|k| {
            pde.known(&known, &self.coefficients.iter().map(|all| all[k]).collect::<Vec<_>>())
        });
        pde.quadrature(self.degree());
        pde.integrate(Domain::Cells, Form { field, coefficients, is_boundary: false });
        if self.robin {
            pde.integrate(self.space.exterior(), Form { field, coefficients, is_boundary: true });
        }
        pde.build()
    }

    /// A matrix `G` with `Gᵀ G = M`: the values at the quadrature points, times the roots of their weights.
    fn mass_root(&self) -> Result<SparseMatrix> {
        let points = Points::quadrature(self.space.mesh(), &Domain::Cells, self.degree())?;
        Ok(points
            .values(&self.space)?
            .rows_scaled(&points.weights().iter().map(|weight| weight.sqrt()).collect::<Vec<_>>())?)
    }

    /// A matrix `G` with `Gᵀ G = A`, from the roots of the coefficients at the quadrature points
    /// (Villa, Petra and Ghattas, 2021, appendix C).
    fn root(&self) -> Result<SparseMatrix> {
        let (mesh, mut entries, mut rows) = (self.space.mesh(), Vec::new(), 0);
        let nodal = self.table();
        for (domain, mass) in [(Domain::Cells, DELTA), (self.space.exterior(), ROBIN)]
            .into_iter()
            .take(1 + usize::from(self.robin))
        {
            let points = Points::quadrature(mesh, &domain, self.degree())?;
            let (values, at) =
                (points.values(&self.space)?, points.values(&self.coefficient_space()?)?.apply(&nodal)?);
            let axes = if mass == DELTA { mesh.dimension() } else { 0 };
            let derivatives =
                (0..axes).map(|axis| points.derivatives(&self.space, axis)).collect::<Result<Vec<_>>>()?;
            for (q, weight) in points.weights().iter().enumerate() {
                entries.extend(
                    values.row(q).map(|(j, value)| (rows, j, (weight * at[(q, mass)]).sqrt() * value)),
                );
                let tensor = Block::from_fn(axes, axes, |i, j| {
                    weight * at[(q, i.max(j) * (i.max(j) + 1) / 2 + i.min(j))]
                });
                let lower = tensor
                    .cholesky()
                    .ok_or_else(|| Error::Invalid("the anisotropy is nearly singular".into()))?
                    .unpack();
                for (axis, k) in (0..axes).flat_map(|axis| (0..=axis).map(move |k| (axis, k))) {
                    entries.extend(
                        derivatives[axis]
                            .row(q)
                            .map(|(j, value)| (rows + 1 + k, j, lower[(axis, k)] * value)),
                    );
                }
                rows += 1 + axes;
            }
        }
        Ok(SparseMatrix::from_triplets(rows, self.space.size(), entries)?)
    }
}
