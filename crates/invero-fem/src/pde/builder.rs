//! Declares the fields, integrals and conditions of a PDE.

use std::ops::Range;
use std::sync::Arc;

use invero_mesh::{Mesh, Position};
use invero_solvers::{SparseMatrix, Structure, Team, Variable};

use super::constraints::{Condition, Constraints, Place};
use super::nodal::NodalValues;
use super::nodes::distinct_nodes_in;
use super::parts::Parts;
use super::values::by_component;
use super::{Data, Pde, Prescribable, Site};
use crate::assembly::{Assembler, Integral, Measure};
use crate::domain::Piece;
use crate::fields::{Fields, Kinematics, Source};
use crate::motion::Setting;
use crate::observation::AsForm;
use crate::pointwise::{Pointwise, TwoSided};
use crate::{Domain, Error, Expression, FacetForm, Field, Points, Result, Space, VectorField, WeakForm};

/// Collects the parts of a [`Pde`]. Mistakes are reported by [`PdeBuilder::build`].
pub struct PdeBuilder {
    fields: Fields,
    integrals: Vec<(Domain, Arc<dyn Pointwise>)>,
    interior_integrals: Vec<(Domain, Arc<dyn Pointwise>)>,
    point_forms: Vec<(Position, Arc<dyn Pointwise>)>,
    is_axisymmetric: bool,
    conditions: Vec<Condition>,
    initial_values: Vec<(Field, Data)>,
    initial_fields: Vec<(Field, Field)>,
    initial_expressions: Vec<(Field, Box<dyn Pointwise>)>,
    vectors: Vec<Vec<usize>>,
    experiments: usize,
    quadrature: Option<usize>,
    team: Team,
    /// The first mistake so far, which `build` reports.
    mistake: Option<Error>,
}

impl PdeBuilder {
    /// Starts a PDE on `mesh`.
    pub fn new(mesh: &Mesh) -> Self {
        Self {
            fields: Fields::new(mesh),
            integrals: Vec::new(),
            interior_integrals: Vec::new(),
            point_forms: Vec::new(),
            is_axisymmetric: false,
            conditions: Vec::new(),
            initial_values: Vec::new(),
            initial_fields: Vec::new(),
            initial_expressions: Vec::new(),
            vectors: Vec::new(),
            experiments: 1,
            quadrature: None,
            team: Team::default(),
            mistake: None,
        }
    }

    /// The mesh.
    pub fn mesh(&self) -> &Mesh {
        &self.fields.mesh
    }

    /// The space of a field that it has declared.
    pub fn space(&self, field: Field) -> &Space {
        &self.fields[field.0].space
    }

    fn unknown(&mut self, variable: Variable, space: &Space) -> Field {
        self.fields.push(space, Source::Variable(variable, self.fields.size(variable)))
    }

    /// A field that the PDE is solved for.
    pub fn state(&mut self, space: &Space) -> Field {
        self.unknown(Variable::State, space)
    }

    /// A vector field that the PDE is solved for, with each component in `space`.
    pub fn vector_state(&mut self, space: &Space) -> VectorField {
        let vector = VectorField::new((0..self.mesh().dimension()).map(|_| self.state(space)));
        self.vectors.push(vector.components().map(|component| component.0).collect());
        vector
    }

    /// A field that is estimated.
    pub fn parameter(&mut self, space: &Space) -> Field {
        self.unknown(Variable::Parameter, space)
    }

    /// A vector field that is estimated, with each component in `space`. The parameter holds one component after another,
    /// so its prior is the joint one of a prior for each.
    pub fn vector_parameter(&mut self, space: &Space) -> VectorField {
        VectorField::new((0..self.mesh().dimension()).map(|_| self.parameter(space)))
    }

    /// A field that is not estimated, but can be differentiated against.
    pub fn auxiliary(&mut self, space: &Space) -> Field {
        self.unknown(Variable::Auxiliary, space)
    }

    /// A field with the given coefficients.
    pub fn known(&mut self, space: &Space, values: &[f64]) -> Field {
        self.fields.push(space, Source::Known(values.into()))
    }

    /// A number that is the same everywhere, from the time and the experiment.
    pub fn signal(&mut self, value: impl Fn(f64, usize) -> f64 + Send + Sync + 'static) -> Field {
        self.fields.push(&Space::number(self.mesh()), Source::Signal(Arc::new(value)))
    }

    /// Sets the number of experiments. They differ through signals, boundary values and initial values.
    pub fn experiments(&mut self, count: usize) {
        self.experiments = count;
    }

    /// Sets the degree of polynomials that every integral gets exactly.
    ///
    /// By default it is twice the degree of the state, plus one for each degree above 1 of the other fields, and two for each of the mesh.
    pub fn quadrature(&mut self, degree: usize) {
        self.quadrature = Some(degree);
    }

    /// Has each rank assemble only its own part of the cells, which a graph partitioner finds. The Jacobians are then
    /// [sums over the ranks](SparseMatrix::summed_over), and every call of the PDE is one that they make together, on whole
    /// vectors. [`Pde::subdomain`] divides the vectors too.
    pub fn divide(&mut self, team: &Team) {
        self.team = team.clone();
    }

    /// Adds the integral of `form` over `domain` to the residual.
    pub fn integrate(&mut self, domain: Domain, form: impl WeakForm) {
        self.integrals.push((domain, Arc::new(form)));
    }

    /// Adds the integral of `form` over interior facets: all those between the cells of `domain`, or if that is made of
    /// facets, over these.
    pub fn integrate_interior(&mut self, domain: Domain, form: impl FacetForm) {
        self.interior_integrals.push((domain, Arc::new(TwoSided(form))));
    }

    /// Takes every form and observation on the mesh displaced by `displacement`, a continuous field with a component for
    /// each axis. If that is a parameter, the derivatives in it are those in the positions of the nodes.
    ///
    /// A form sees the displaced positions, normals, gradients and sizes, and needs no change. Fields and sensors move with
    /// the mesh. Where a cell is inverted the residual is NaN, so that solvers shorten their steps.
    #[doc(alias = "shape derivative")]
    pub fn displace(&mut self, displacement: VectorField) {
        self.fields.displacement = Some(displacement);
    }

    /// Displaces the mesh by a new parameter field in `space`, and lets it move in time. Its velocity and the frequency follow
    /// that field in the parameter. Returns where the three lie.
    pub(crate) fn declare_motion(&mut self, space: &Space) -> Range<usize> {
        if self.fields.displacement.is_some() {
            self.mistake.get_or_insert(Error::Invalid("the mesh is displaced already".into()));
        }
        let start = self.fields.size(Variable::Parameter);
        let displacement = self.vector_parameter(space);
        let velocity = self.vector_parameter(space);
        let frequency = self.parameter(&Space::number(self.mesh()));
        self.displace(displacement);
        self.fields.kinematics = Some(Kinematics { velocity, frequency });
        start..self.fields.size(Variable::Parameter)
    }

    /// Adds `form` at one point to the residual: its integral against a Dirac delta, as for a well or an electrode.
    pub fn at_point(&mut self, position: Position, form: impl WeakForm) {
        self.point_forms.push((position, Arc::new(form)));
    }

    /// Takes `x` as the radius of a body of revolution, by giving every integral the weight `2πx`.
    ///
    /// That is all that a scalar equation needs; a vector's hoop terms and the `u_r / r` of [`Point::laplacian`]
    /// are left to the form. A form [at a point](Self::at_point) stands for the whole ring through it.
    ///
    /// [`Point::laplacian`]: crate::Point::laplacian
    pub fn axisymmetric(&mut self) {
        self.is_axisymmetric = true;
    }

    /// Prescribes a state field at its nodes in `domain`. Where two conditions meet, the later holds.
    ///
    /// For a [`VectorField`] the value is an array with a number for each component, or one number for all.
    #[doc(alias = "DirichletBC")]
    pub fn dirichlet<V: 'static>(
        &mut self,
        field: impl Prescribable<V>,
        domain: Domain,
        value: impl Fn(&Site) -> V + Send + Sync + 'static,
    ) {
        for (component, value) in self.noting_mistake(by_component(field, value)) {
            self.conditions.push(Condition::Value(component, Place::Domain(domain.clone()), value));
        }
    }

    fn noting_mistake<T>(&mut self, items: Result<Vec<T>>) -> Vec<T> {
        items.unwrap_or_else(|mistake| {
            self.mistake.get_or_insert(mistake);
            Vec::new()
        })
    }

    /// The same with a value that may be any function of the parameter, the auxiliary inputs and the known fields.
    pub fn dirichlet_expression(&mut self, field: Field, domain: Domain, value: impl Expression) {
        self.conditions.push(Condition::Expression(field, domain, Box::new(AsForm(value, field))));
    }

    /// Prescribes a state field at its node nearest to `position`, as for the pressure of an enclosed flow.
    pub fn pin(
        &mut self,
        field: Field,
        position: Position,
        value: impl Fn(&Site) -> f64 + Send + Sync + 'static,
    ) {
        self.conditions.push(Condition::Value(field, Place::Near(position), Arc::new(value)));
    }

    /// Adds `weight` times `control`, a parameter or auxiliary field, to the prescribed values in `domain`.
    /// Nodes that had none start from zero.
    pub fn dirichlet_control(
        &mut self,
        field: Field,
        domain: Domain,
        control: Field,
        weight: impl Fn(&Site) -> f64 + Send + Sync + 'static,
    ) {
        self.conditions.push(Condition::Control(field, domain, control, Arc::new(weight)));
    }

    /// Forbids flow through a boundary and leaves it free along it. A node's normal is the mean over its
    /// facets, so give each smooth wall its own call to have the corners held.
    pub fn slip(&mut self, field: VectorField, boundary: Domain) {
        self.conditions.push(Condition::Slip(field, boundary));
    }

    /// Sets a state field at the start of time, or the first guess of a steady solve. It is zero by
    /// default, and prescribed values take precedence. The value is as for [`Self::dirichlet`].
    pub fn initial<V: 'static>(
        &mut self,
        field: impl Prescribable<V>,
        value: impl Fn(&Site) -> V + Send + Sync + 'static,
    ) {
        let components = self.noting_mistake(by_component(field, value));
        self.initial_values.extend(components);
    }

    /// Adds `source`, a parameter or auxiliary field, to the initial value of a state field.
    pub fn initial_from(&mut self, field: Field, source: Field) {
        self.initial_fields.push((field, source));
    }

    /// Adds `value`, any function of the parameter, the auxiliary inputs and the known fields, to the initial value of a state field.
    pub fn initial_expression(&mut self, field: Field, value: impl Expression) {
        self.initial_expressions.push((field, Box::new(AsForm(value, field))));
    }

    /// Checks everything and finds out which derivatives the forms have.
    pub fn build(self) -> Result<Pde> {
        if let Some(mistake) = self.mistake {
            return Err(mistake);
        }
        let fields = self.fields;
        for component in fields.iter() {
            component.space.table_on(&fields.mesh)?;
            if let Source::Known(values) = &component.source {
                invero_solvers::Error::check_size("a known field", component.space.size(), values.len())?;
                invero_solvers::Error::check_finite("a known field", values)?;
            }
        }
        if fields.size(Variable::State) == 0 || self.experiments == 0 {
            return Err(Error::Invalid("a PDE needs a state field and at least one experiment".into()));
        }
        let parts = Parts::new(&fields.mesh, self.team)?;
        let [low, high] = fields.mesh.bounds();
        if self.is_axisymmetric && (fields.mesh.dimension() > 2 || low[0] < -1e-12 * high[0]) {
            return Err(Error::Invalid(
                "an axisymmetric mesh has one or two axes, and no radius x below 0".into(),
            ));
        }
        let measure = if self.is_axisymmetric {
            Measure::Axisymmetric(self.quadrature)
        } else {
            Measure::Plain(self.quadrature)
        };
        if let Some(displacement) = fields.displacement {
            check_displacement(&fields, displacement, self.is_axisymmetric)?;
        }
        let mut integrals = Vec::new();
        for (forms, is_two_sided) in [(self.integrals, false), (self.interior_integrals, true)] {
            for (domain, form) in forms {
                let mut pieces = if is_two_sided {
                    domain.interior_pieces(&fields.mesh)?
                } else {
                    domain.pieces(&fields.mesh)?
                };
                // A rank that has none of the facets must still take the form to be on facets.
                let is_on_facets = is_two_sided || pieces.iter().any(|piece| piece.side.is_some());
                pieces.retain(|piece| parts.is_own(piece.cell));
                let setting = Setting { is_on_facets, is_two_sided, is_integral: true };
                integrals.push(Integral::new(&fields, &pieces, form, measure, setting)?);
            }
        }
        let positions: Vec<Position> = self.point_forms.iter().map(|point| point.0).collect();
        for (at, (_, form)) in
            Points::at(&fields.mesh, &positions)?.locations.into_iter().zip(self.point_forms)
        {
            let piece = parts.is_own(at.cell).then_some(Piece::new(at.cell, None));
            let setting = Setting { is_on_facets: false, is_two_sided: false, is_integral: false };
            integrals.push(Integral::new(&fields, piece.as_slice(), form, Measure::Dirac(at), setting)?);
        }
        let constraints = Constraints::new(&fields, self.conditions)?;
        let mut initial_expressions = NodalValues::default();
        for (field, expression) in self.initial_expressions {
            let mut nodes = distinct_nodes_in(&fields, field, &Domain::Cells)?;
            nodes.retain(|node| !constraints.is_prescribed(node.0));
            initial_expressions.add(&fields, expression.into(), &nodes)?;
        }
        let structure =
            initial_expressions.describe(constraints.describe(Structure::affine_in(&[Variable::State])));
        let structure = integrals
            .iter()
            .fold(structure, |structure, integral| integral.sparsity.describe(&fields, structure));

        self.initial_values.iter().try_for_each(|(field, _)| fields.state_range(*field).map(drop))?;
        let initial_map = |&(field, source): &(Field, Field)| -> Result<(Variable, SparseMatrix)> {
            let rows = fields.state_range(field)?;
            let (variable, offset) = fields.input(source)?;
            let values = Points::nodes(&fields[field.0].space).values(&fields[source.0].space)?;
            let entries = rows
                .enumerate()
                .flat_map(|(k, i)| values.row(k).map(move |(j, value)| (i, offset + j, value)));
            Ok((
                variable,
                SparseMatrix::from_triplets(fields.size(Variable::State), fields.size(variable), entries)?,
            ))
        };
        Ok(Pde {
            initial_maps: self.initial_fields.iter().map(initial_map).collect::<Result<_>>()?,
            initial_values: self.initial_values,
            initial_expressions,
            assembler: Assembler::new(fields, integrals),
            constraints,
            vectors: self.vectors,
            experiments: self.experiments,
            structure,
            parts,
        })
    }
}

fn check_displacement(fields: &Fields, displacement: VectorField, is_axisymmetric: bool) -> Result<()> {
    displacement.components().try_for_each(|component| fields.check_own(component))?;
    let mesh = &fields.mesh;
    let is_continuous_on_mesh = |component: Field| {
        let space = &fields[component.0].space;
        space.is_continuous() && space.mesh().same_cells(mesh)
    };
    let fault = if is_axisymmetric || mesh.dimension() != mesh.shape().dimension() {
        "an axisymmetric mesh, a curve or a surface cannot be displaced"
    } else if displacement.components().count() != mesh.dimension() {
        "a displacement needs a component for each axis of the mesh"
    } else if !displacement.components().all(is_continuous_on_mesh) {
        "a displacement must be continuous, on the whole mesh"
    } else {
        return Ok(());
    };
    Err(Error::Invalid(fault.into()))
}
