//! A mesh that follows a [`Mapping`] in time: the arbitrary Lagrangian-Eulerian (ALE) form of any PDE.
//!
//! The mapping is interpolated at the nodes of a continuous space. The mesh's geometry is then a polynomial in each cell, so that
//! quadrature is exact for a uniform state, and that state stays uniform. The PDE itself takes the nodal displacements and velocities as
//! parameter fields, and the chain rule leads from those to the mapping's own parameters.

use std::ops::Range;
use std::sync::Arc;

use invero_mesh::{Mesh, Position};
use invero_solvers::{
    self as solvers, At, Function, Operator, SparseMatrix, Structure, Substituted, Variable, Vector,
};

use crate::element::MAX_DEGREE;
use crate::scalar::Dual;
use crate::{Error, Mapping, Mat3, PdeBuilder, Points, Result, Scalar, Space};

/// The motion of a PDE's mesh.
///
/// Every form and observation is taken on the moved mesh, and needs no change: [`Point::rate`](crate::Point::rate) is the derivative at a
/// fixed place. A form on discontinuous elements also needs [`Point::mesh_velocity`](crate::Point::mesh_velocity) on its facets.
///
/// ```
/// use invero_fem::{Domain, Field, Mapping, MeshMotion, PdeBuilder, Scalar, Space, Vec3, weak_form};
/// use invero_mesh::{Mesh, Position, Shape};
///
/// /// A rod that stretches and shrinks, with the amplitude as a parameter.
/// struct Stretching;
///
/// impl Mapping for Stretching {
///     fn parameters(&self) -> usize {
///         1
///     }
///
///     fn position<S: Scalar>(&self, rest: Position, time: S, parameters: &[S]) -> Vec3<S> {
///         Vec3::from(rest) * (1.0 + parameters[0] * time.sin())
///     }
/// }
///
/// let mesh = Mesh::unit_box(Shape::Interval, &[10])?;
/// let space = Space::new(&mesh, 1)?;
/// let mut pde = PdeBuilder::new(&mesh);
/// let motion = MeshMotion::new(&mut pde, &space, Stretching)?;
/// let u = pde.state(&space);
/// pde.integrate(Domain::Cells, weak_form!(|at, terms, u: Field| {
///     terms.value(u, at.rate(u));
///     terms.flux(u, at.grad(u));
/// }));
/// let residual = motion.drive(pde.build()?)?;
/// assert_eq!(motion.mesh_at(1.0, &[0.5])?.bounds()[1][0], 1.0 + 0.5 * 1_f64.sin());
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[doc(alias("ALE", "moving domain"))]
pub struct MeshMotion<M>(Arc<Nodal<M>>);

/// A mapping at the nodes.
struct Nodal<M> {
    mapping: M,
    space: Space,
    /// Where the displacement, the velocity and the frequency lie in the PDE's parameter.
    fields: Range<usize>,
    /// The points at which cells are tested for inversion.
    probes: Vec<Position>,
    /// For each axis, the matrix from nodal values to their derivative at those.
    derivatives: Vec<SparseMatrix>,
}

impl<M: Mapping> MeshMotion<M> {
    /// Makes the mesh of `pde` follow `mapping`, as interpolated in the continuous `space`. A rigid motion is exact if that has
    /// the degree of the mesh. The PDE and its observations must then go through [`Self::drive`].
    ///
    /// # Errors
    /// `Invalid` if the space is discontinuous or periodic.
    pub fn new(pde: &mut PdeBuilder, space: &Space, mapping: M) -> Result<Self> {
        if !space.is_continuous() || space.degree() == 0 || !space.periods().is_empty() {
            return Err(Error::Invalid("a mesh moves in a continuous space that is not periodic".into()));
        }
        let mesh = space.mesh();
        let probes = Points::nodes(&Space::discontinuous(mesh, MAX_DEGREE.min(space.degree() + 1))?);
        let derivatives =
            (0..mesh.dimension()).map(|axis| probes.derivatives(space, axis)).collect::<Result<_>>()?;
        let fields = pde.declare_motion(space);
        Ok(Self(Arc::new(Nodal {
            mapping,
            space: space.clone(),
            fields,
            probes: probes.positions(),
            derivatives,
        })))
    }

    /// The PDE, or an observation of it, as a function of the mapping's parameters. They follow the parameter fields that were declared
    /// before the motion, and precede the others.
    ///
    /// Wherever the mapping inverts a cell, it fails with [`Inverted`](solvers::Error::Inverted), which has the time and the place.
    ///
    /// # Errors
    /// `Invalid` if `function` is not of the PDE that the motion was made for.
    pub fn drive<F: Function>(&self, function: F) -> Result<Substituted<F>> {
        let Some(after) = function.size(Variable::Parameter).checked_sub(self.0.fields.end) else {
            return Err(Error::Invalid(
                "this function is not of the PDE whose mesh moves, or is driven already".into(),
            ));
        };
        let map = Arc::new(ToFields { nodal: self.0.clone(), after });
        Ok(Substituted::nonlinear(function, Variable::Parameter, map)?)
    }

    /// The mesh at `time`, given the mapping's own `parameters`. A space on it has the same unknowns as on the mesh at rest.
    ///
    /// # Errors
    /// `Solver` with [`Inverted`](solvers::Error::Inverted) if a cell is inverted then.
    pub fn mesh_at(&self, time: f64, parameters: &[f64]) -> Result<Mesh> {
        let Nodal { mapping, space, .. } = &*self.0;
        self.0.checked_fields(time, parameters)?;
        let rest = space.mesh();
        let moved =
            |cell: usize, local: Position| mapping.position(rest.position(cell, local), time, parameters).0;
        Ok(rest.curved(space.degree().max(rest.degree()), moved)?)
    }
}

impl<M: Mapping> Nodal<M> {
    /// The displacements by axis and node, then the velocities likewise, and the frequency.
    fn fields<S: Scalar>(&self, time: f64, parameters: &[S]) -> Vec<S> {
        let frequency = self.mapping.period(parameters).recip();
        let held: Vec<Dual<S>> = parameters.iter().map(|&value| Dual::seeded(value, false)).collect();
        let size = self.space.size();
        let dimension = self.derivatives.len();
        let mut fields = vec![frequency; self.fields.len()];
        for (node, &rest) in self.space.nodes().iter().enumerate() {
            let position = self.mapping.position(rest, Dual::seeded(S::from(time), true), &held);
            for axis in 0..dimension {
                fields[axis * size + node] = position[axis].value - rest[axis];
                fields[(dimension + axis) * size + node] = position[axis].slope * frequency;
            }
        }
        fields
    }

    /// The same as plain numbers, unless they invert a cell.
    fn checked_fields(&self, time: f64, parameters: &[f64]) -> solvers::Result<Vec<f64>> {
        solvers::Error::check_size(
            "the list of the motion's parameters",
            self.mapping.parameters(),
            parameters.len(),
        )?;
        let period = self.mapping.period(parameters);
        if !(period > 0.0) {
            return Err(solvers::Error::external_numerical(format!("the motion's period is {period}")));
        }
        let fields = self.fields(time, parameters);
        solvers::Error::check_finite("the mesh's motion", &fields)?;

        let dimension = self.derivatives.len();
        let displacements = solvers::Block::from_column_slice(
            self.space.size(),
            dimension,
            &fields[..self.space.size() * dimension],
        );
        let gradients = self
            .derivatives
            .iter()
            .map(|matrix| matrix.apply(&displacements))
            .collect::<solvers::Result<Vec<_>>>()?;
        let determinant = |probe: usize| {
            let mut deformation = Mat3::<f64>::identity();
            for (i, j) in (0..dimension).flat_map(|i| (0..dimension).map(move |j| (i, j))) {
                deformation.0[i].0[j] += gradients[j][(probe, i)];
            }
            deformation.determinant()
        };
        match (0..self.probes.len())
            .map(|probe| (probe, determinant(probe)))
            .min_by(|a, b| a.1.total_cmp(&b.1))
        {
            Some((probe, least)) if least <= 0.0 => {
                Err(solvers::Error::Inverted { time, place: self.probes[probe][..dimension].to_vec() })
            }
            _ => Ok(fields),
        }
    }
}

/// The map from the parameter with the mapping's own in it to the PDE's parameter. The other entries pass through.
struct ToFields<M> {
    nodal: Arc<Nodal<M>>,
    /// The number of the other entries that come after the motion's.
    after: usize,
}

impl<M: Mapping> ToFields<M> {
    /// Where the mapping's parameters lie.
    fn own(&self) -> Range<usize> {
        self.nodal.fields.start..self.nodal.fields.start + self.nodal.mapping.parameters()
    }

    fn own_parameters<'a>(&self, at: &At<'a>) -> solvers::Result<&'a [f64]> {
        solvers::Error::check_size("the parameter", self.size(Variable::Parameter), at.parameter.len())?;
        Ok(&at.parameter[self.own()])
    }
}

impl<M: Mapping> Function for ToFields<M> {
    fn outputs(&self) -> usize {
        self.nodal.fields.end + self.after
    }

    fn size(&self, variable: Variable) -> usize {
        if variable == Variable::Parameter { self.own().end + self.after } else { 0 }
    }

    fn structure(&self) -> Structure {
        Structure::default()
            .coupling(Variable::Parameter, Variable::Parameter)
            .varying_in_time(Variable::Parameter)
    }

    fn value(&self, at: &At<'_>) -> solvers::Result<Vector> {
        let fields = self.nodal.checked_fields(at.time, self.own_parameters(at)?)?;
        let own = self.own();
        Ok([&at.parameter[..own.start], &fields, &at.parameter[own.end..]].concat().into())
    }

    fn jacobian(&self, at: &At<'_>, _: Variable) -> solvers::Result<SparseMatrix> {
        let parameters = self.own_parameters(at)?;
        let along = |k: usize| {
            let seeded: Vec<_> =
                parameters.iter().enumerate().map(|(j, &value)| Dual::seeded(value, j == k)).collect();
            self.nodal.fields(at.time, &seeded)
        };
        let columns: Vec<Vec<Dual<f64>>> = (0..parameters.len()).map(along).collect();
        let fields = &self.nodal.fields;
        SparseMatrix::from_rows(self.outputs(), self.size(Variable::Parameter), |i, row| {
            if i < fields.start {
                row.push((i, 1.0));
            } else if i < fields.end {
                row.extend(self.own().zip(columns.iter().map(|column| column[i - fields.start].slope)));
            } else {
                row.push((self.own().end + i - fields.end, 1.0));
            }
        })
    }

    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        _: Variable,
        _: Variable,
    ) -> solvers::Result<SparseMatrix> {
        let parameters = self.own_parameters(at)?;
        let first = self.own().start;
        let mut entries = Vec::new();
        for (a, b) in (0..parameters.len()).flat_map(|a| (0..=a).map(move |b| (a, b))) {
            let seeded = |(j, &value): (usize, &f64)| Dual::seeded(Dual::seeded(value, j == a), j == b);
            let fields =
                self.nodal.fields(at.time, &Vec::from_iter(parameters.iter().enumerate().map(seeded)));
            let entry: f64 =
                fields.iter().zip(&weights[first..]).map(|(field, weight)| weight * field.slope.slope).sum();
            entries.push((first + a, first + b, entry));
            entries.extend((a != b).then_some((first + b, first + a, entry)));
        }
        let size = self.size(Variable::Parameter);
        SparseMatrix::from_triplets(size, size, entries)
    }
}
