//! The operator `A = −∇·(γ Θ ∇) + δ` on a continuous space, by finite elements.

use invero_fem::{
    Domain, Field, Mat3, Pde, PdeBuilder, Point, Points, Result, Scalar, Space, Terms, Vec3, WeakForm,
};
use invero_solvers::{Block, Operator, SparseMatrix};

use super::coefficients::{Coefficients, DELTA, ROBIN, table, tensor_root};

/// The operator on one space.
pub(super) struct Continuous<'a> {
    pub space: &'a Space,
    /// For each vertex, or once for all.
    pub coefficients: &'a [Coefficients],
    pub robin: bool,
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
        let xy = at.value(xy);
        let xz = at.value(xz);
        let yz = at.value(yz);
        let tensor =
            Mat3([Vec3([at.value(xx), xy, xz]), Vec3([xy, at.value(yy), yz]), Vec3([xz, yz, at.value(zz)])]);
        terms.flux(self.field, tensor.apply(at.grad(self.field)));
        terms.value(self.field, at.value(delta) * at.value(self.field) + at.rate(self.field));
    }
}

impl Continuous<'_> {
    fn degree(&self) -> usize {
        2 * self.space.degree() + usize::from(self.coefficients.len() > 1)
    }

    fn coefficient_space(&self) -> Result<Space> {
        if self.coefficients.len() > 1 {
            Space::new(self.space.mesh(), 1)
        } else {
            Ok(Space::number(self.space.mesh()))
        }
    }

    /// The equation whose Jacobians are `A` and `M`.
    pub fn pde(&self) -> Result<Pde> {
        let mut pde = PdeBuilder::new(self.space.mesh());
        let known = self.coefficient_space()?;
        let field = pde.state(self.space);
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
    pub fn mass_root(&self) -> Result<SparseMatrix> {
        let points = Points::quadrature(self.space.mesh(), &Domain::Cells, self.degree())?;
        Ok(points
            .values(self.space)?
            .rows_scaled(&points.weights().iter().map(|weight| weight.sqrt()).collect::<Vec<_>>())?)
    }

    /// A matrix `G` with `Gᵀ G = A`, from the roots of the coefficients at the quadrature points
    /// (Villa, Petra and Ghattas, 2021, appendix C).
    pub fn root(&self) -> Result<SparseMatrix> {
        let mesh = self.space.mesh();
        let nodal = table(self.coefficients);
        let mut entries = Vec::new();
        let mut rows = 0;
        // Each quadrature point gives a row for the term with no derivative, and one for each of `axes` derivatives.
        let mut add = |domain: Domain, reaction: usize, axes: usize| -> Result<()> {
            let points = Points::quadrature(mesh, &domain, self.degree())?;
            let values = points.values(self.space)?;
            let coefficients: Block = points.values(&self.coefficient_space()?)?.apply(&nodal)?;
            let derivatives =
                (0..axes).map(|axis| points.derivatives(self.space, axis)).collect::<Result<Vec<_>>>()?;
            for (q, &weight) in points.weights().iter().enumerate() {
                let scale = (weight * coefficients[(q, reaction)]).sqrt();
                entries.extend(values.row(q).map(|(j, value)| (rows, j, scale * value)));
                let lower = tensor_root(|k| coefficients[(q, k)], axes, weight)?;
                for (axis, k) in (0..axes).flat_map(|axis| (0..=axis).map(move |k| (axis, k))) {
                    let slopes = derivatives[axis].row(q);
                    entries.extend(slopes.map(|(j, value)| (rows + 1 + k, j, lower[(axis, k)] * value)));
                }
                rows += 1 + axes;
            }
            Ok(())
        };
        add(Domain::Cells, DELTA, mesh.dimension())?;
        if self.robin {
            add(self.space.exterior(), ROBIN, 0)?;
        }
        Ok(SparseMatrix::from_triplets(rows, self.space.size(), entries)?)
    }
}
