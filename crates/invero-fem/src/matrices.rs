//! The matrices of a space: inner products, slopes and interpolation.

use invero_mesh::{Facet, Position, Shape};
use invero_solvers::{At, Function, SparseMatrix, Variable};

use crate::{Domain, Error, Field, PdeBuilder, Point, Points, Result, Scalar, Space, Terms, WeakForm};

impl Space {
    /// The matrix that takes the coefficients of a function in `source` to its values at this space's
    /// nodes. `source` may be on another mesh, which must cover this one.
    pub fn interpolation_from(&self, source: &Self) -> Result<SparseMatrix> {
        if source.table_on(self.mesh()).is_ok() {
            return Points::nodes(self).values(source);
        }
        Points::at(source.mesh(), self.nodes())?.values(source)
    }

    /// The mass matrix, which is the L² inner product.
    pub fn mass(&self) -> Result<SparseMatrix> {
        self.gram(false)
    }

    /// The stiffness matrix, which is the L² inner product of the gradients. With the mass matrix it makes that of H¹.
    pub fn stiffness(&self) -> Result<SparseMatrix> {
        self.gram(true)
    }

    fn gram(&self, of_gradients: bool) -> Result<SparseMatrix> {
        struct Gram(Field, bool);
        impl WeakForm for Gram {
            #[inline(always)]
            fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
                if self.1 {
                    terms.flux(self.0, at.grad(self.0))
                } else {
                    terms.value(self.0, at.value(self.0))
                }
            }
        }
        let mut pde = PdeBuilder::new(self.mesh());
        let field = pde.state(self);
        pde.integrate(Domain::Cells, Gram(field, of_gradients));
        Ok(pde.build()?.jacobian(&At::new(&vec![0.0; self.size()], &[]), Variable::State)?)
    }

    /// What defines the total variation of a function: matrices that give the components of its slope at some
    /// points, and the points' weights. For cellwise constants a slope is the jump across a side over the distance of the cells.
    pub fn slopes(&self) -> Result<(Vec<SparseMatrix>, Vec<f64>)> {
        let mesh = self.mesh();
        let shape = self.mesh().shape();
        if self.degree() > 0 {
            if !self.is_continuous() {
                return Err(Error::Invalid(
                    "slopes need a continuous space or cellwise constants, since they would miss the jumps"
                        .into(),
                ));
            }
            let points = Points::quadrature(
                mesh,
                &Domain::Cells,
                2 * (self.degree() - usize::from(shape.is_simplex())),
            )?;
            let derivatives = (0..mesh.dimension()).map(|axis| points.derivatives(self, axis));
            return Ok((derivatives.collect::<Result<_>>()?, points.weights().to_vec()));
        }
        let mut entries = Vec::new();
        let mut weights = Vec::new();
        let length = |vector: Position| vector.iter().map(|x| x * x).sum::<f64>().sqrt();
        let reference = if shape == Shape::Tetrahedron { 0.5 } else { 1.0 };
        for facet in (0..mesh.cell_count())
            .flat_map(|cell| (0..shape.sides().len()).map(move |side| Facet { cell, side }))
        {
            let other = mesh.find_facet(&mesh.facet_vertices(facet).collect::<Vec<_>>()).unwrap_or(facet);
            if other.cell != facet.cell {
                let [here, there] = [facet.cell, other.cell].map(|cell| mesh.centre(cell));
                let distance = length([0, 1, 2].map(|axis| here[axis] - there[axis]));
                let signs = [(facet.cell, 1.0), (other.cell, -1.0)];
                entries.extend(signs.map(|(cell, sign)| {
                    (weights.len(), self.cell_unknowns(cell)[0] as usize, sign / distance)
                }));
                weights.push(
                    reference
                        * distance
                        * length(mesh.normal(facet, shape.on_side(facet.side, shape.facet().centre()))),
                );
            }
        }
        Ok((vec![SparseMatrix::from_triplets(weights.len(), self.size(), entries)?], weights))
    }
}
