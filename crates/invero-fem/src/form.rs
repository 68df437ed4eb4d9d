//! The physics, as a function of what is known at one point.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

use invero_solvers::Variable;

use crate::{Mat3, Scalar, Vec3};

/// Where each quantity is kept in a [`Point`] or in [`Terms`]: first the geometry, then each field. On an
/// interior facet the fields follow once more, as the far cell has them.
pub(crate) mod slot {
    pub const POSITION: usize = 0;
    pub const NORMAL: usize = 3;
    pub const TIME: usize = 6;
    pub const SIZE: usize = 7;
    pub const DEPTH: usize = 8;
    /// The same two for the cell across an interior facet.
    pub const FAR_SIZE: usize = 9;
    pub const FAR_DEPTH: usize = 10;
    pub const FIELDS: usize = 11;

    pub const VALUE: usize = 0;
    pub const GRADIENT: usize = 1;
    pub const LAPLACIAN: usize = 4;
    pub const RATE: usize = 5;
    pub const PER_FIELD: usize = 6;

    /// The field and the quantity of it that a slot holds, unless it holds geometry.
    pub fn split(slot: usize) -> Option<(usize, usize)> {
        slot.checked_sub(FIELDS).map(|k| (k / PER_FIELD, k % PER_FIELD))
    }

    pub fn is_laplacian(slot: usize) -> bool {
        split(slot).is_some_and(|(_, quantity)| quantity == LAPLACIAN)
    }

    /// The operator that takes a field's coefficients to a quantity: a rate is the value of other coefficients.
    pub fn operator(quantity: usize) -> usize {
        quantity % RATE
    }
}

/// A scalar field of a model, handed out by its [`PdeBuilder`](crate::PdeBuilder).
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Field(pub(crate) usize, pub(crate) Option<Variable>);

/// The fields that a form may use, while it is traced. A field with another's number and role cannot be told from it.
#[derive(Default)]
pub(crate) struct Roll {
    pub fields: Vec<Field>,
    pub has_met_stranger: AtomicBool,
}

impl Field {
    #[inline(always)]
    fn slot<S>(self, quantity: usize, roll: &Roll) -> usize {
        // Only the numbers that trace a form are this small, so the kernels are compiled without the test.
        if size_of::<S>() < size_of::<f64>() && roll.fields.get(self.0) != Some(&self) {
            roll.has_met_stranger.store(true, Relaxed);
            return slot::POSITION;
        }
        slot::FIELDS + self.0 * slot::PER_FIELD + quantity
    }
}

/// A vector field: one scalar field for each axis of the mesh.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct VectorField {
    pub(crate) components: [Option<Field>; 3],
}

impl VectorField {
    /// The vector of the first three of `components`.
    pub fn new(components: impl IntoIterator<Item = Field>) -> Self {
        let mut components = components.into_iter();
        Self { components: std::array::from_fn(|_| components.next()) }
    }

    /// The components, by axis.
    pub fn components(self) -> impl Iterator<Item = Field> {
        self.components.into_iter().flatten()
    }

    /// The component along `axis`. Panics if there is none.
    pub fn component(self, axis: usize) -> Field {
        self.components[axis].expect("the vector field has a component along this axis")
    }
}

/// One integral of a PDE's weak form.
///
/// Mark `terms` with `#[inline(always)]` to have it compiled for the widest vectors of the processor.
/// [`weak_form!`](crate::weak_form) writes one in place, with no type of its own.
pub trait WeakForm: Send + Sync + 'static {
    /// Adds the coefficients of the test functions at one point.
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>);

    /// Whether assembly should call [`Self::terms_at_each`]. That pays for a form that is interpreted, and not for a compiled one.
    const TAKES_SEVERAL_POINTS: bool = false;

    /// The same as [`Self::terms`] at several points, which all [want](Terms::wants) the same terms. The form may keep what it
    /// likes in `room`, which the next call gets too.
    #[inline(always)]
    fn terms_at_each<S: Scalar>(&self, at: &[Point<S>], terms: &mut [Terms<S>], _room: &mut Vec<S>) {
        for (at, terms) in at.iter().zip(terms) {
            self.terms(at, terms);
        }
    }
}

/// A scalar function of what is known at a point: a coefficient, or what a sensor reads.
///
/// A number, a [`Field`] and a closure of the position are expressions, and [`expression!`](crate::expression) writes any other.
pub trait Expression: Send + Sync + 'static {
    /// The value at one point.
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S;
}

impl Expression for f64 {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, _: &Point<S>) -> S {
        S::from(*self)
    }
}

impl Expression for Field {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        at.value(*self)
    }
}

/// A vector function of what is known at a point, such as a velocity or a force.
pub trait VectorExpression: Send + Sync + 'static {
    /// The value at one point.
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> Vec3<S>;
}

impl VectorExpression for VectorField {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> Vec3<S> {
        at.vector(*self)
    }
}

/// The components along the first axes.
impl<E: Expression, const N: usize> VectorExpression for [E; N] {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> Vec3<S> {
        let mut vector = Vec3::from([0.0; 3]);
        for (component, expression) in vector.0.iter_mut().zip(self) {
            *component = expression.evaluate(at);
        }
        vector
    }
}

/// What is known at one point.
pub struct Point<S> {
    pub(crate) slots: Vec<S>,
    pub(crate) roll: Roll,
    /// If the mesh is displaced, the steps along each axis by which closures of the position are differentiated.
    pub(crate) difference_steps: Option<[f64; 3]>,
    pub(crate) mesh_velocity: Option<VectorField>,
}

macro_rules! by_component {
    ($field:expr, $zero:expr, |$component:ident| $each:expr) => {{
        let [x, y, z] = $field.components;
        [
            if let Some($component) = x { $each } else { $zero },
            if let Some($component) = y { $each } else { $zero },
            if let Some($component) = z { $each } else { $zero },
        ]
    }};
}

impl<S: Scalar> Point<S> {
    #[inline(always)]
    pub(crate) fn three(&self, first: usize) -> Vec3<S> {
        let slots = &self.slots[first..first + 3];
        Vec3([slots[0], slots[1], slots[2]])
    }

    /// The position.
    #[inline(always)]
    pub fn position(&self) -> Vec3<S> {
        self.three(slot::POSITION)
    }

    /// The outward unit normal on a facet, and zero elsewhere.
    #[inline(always)]
    pub fn normal(&self) -> Vec3<S> {
        self.three(slot::NORMAL)
    }

    /// The time, which is zero in a steady problem.
    #[inline(always)]
    pub fn time(&self) -> S {
        self.slots[slot::TIME]
    }

    /// The velocity of the mesh, which is zero unless it has a [`MeshMotion`](crate::MeshMotion).
    #[inline(always)]
    pub fn mesh_velocity(&self) -> Vec3<S> {
        match self.mesh_velocity {
            Some(field) => self.vector(field),
            None => Vec3::from([0.0; 3]),
        }
    }

    /// The size of the cell: the side of the box that it is, or was cut from, if that were a cube.
    #[inline(always)]
    pub fn cell_size(&self) -> S {
        self.slots[slot::SIZE]
    }

    /// In an integral over facets, the height of the cell above the facet. It is zero in one over cells.
    #[inline(always)]
    pub fn cell_depth(&self) -> S {
        self.slots[slot::DEPTH]
    }

    /// The value of a field.
    #[inline(always)]
    pub fn value(&self, field: Field) -> S {
        self.slots[field.slot::<S>(slot::VALUE, &self.roll)]
    }

    /// The gradient of a field. Of a field on a boundary, only the tangential part has meaning.
    #[inline(always)]
    pub fn grad(&self, field: Field) -> Vec3<S> {
        self.three(field.slot::<S>(slot::GRADIENT, &self.roll))
    }

    /// The Laplacian of a field within the cell, for stabilization. It leaves out the cell's own
    /// distortion, so it is exact on simplices and parallelepipeds.
    #[inline(always)]
    pub fn laplacian(&self, field: Field) -> S {
        self.slots[field.slot::<S>(slot::LAPLACIAN, &self.roll)]
    }

    /// The time derivative of a state field. On a moving mesh too it is taken at a fixed place.
    #[inline(always)]
    pub fn rate(&self, field: Field) -> S {
        self.slots[field.slot::<S>(slot::RATE, &self.roll)]
    }

    /// The value of a vector field.
    #[inline(always)]
    pub fn vector(&self, field: VectorField) -> Vec3<S> {
        Vec3(by_component!(field, S::from(0.0), |component| self.value(component)))
    }

    /// The gradient of a vector field.
    #[inline(always)]
    pub fn vector_grad(&self, field: VectorField) -> Mat3<S> {
        Mat3(by_component!(field, Vec3::from([0.0; 3]), |component| self.grad(component)))
    }

    /// The time derivative of a vector state field.
    #[inline(always)]
    pub fn vector_rate(&self, field: VectorField) -> Vec3<S> {
        Vec3(by_component!(field, S::from(0.0), |component| self.rate(component)))
    }
}

/// The integrand at one point, as the coefficients of each state field's test function `v`.
pub struct Terms<S> {
    pub(crate) slots: Vec<S>,
    /// For each slot, whether the pass under way reads it.
    pub(crate) is_wanted: Vec<bool>,
    /// A bit for each part of the form that the pass needs.
    pub(crate) wanted_parts: u32,
    /// While a form is traced, a bit for each part that it has asked about.
    pub(crate) known_parts: u32,
    pub(crate) roll: Roll,
}

impl<S: Scalar> Terms<S> {
    #[inline(always)]
    fn add(&mut self, slot: usize, term: S) {
        self.slots[slot] += term;
    }

    /// Whether this call has a use for the coefficient of `v`, or with an `axis` for that of its derivative along it. A form is
    /// called once for each derivative, and most terms have no part in most of those. One that is dear to evaluate may skip them.
    #[inline(always)]
    pub fn wants(&self, field: Field, axis: Option<usize>) -> bool {
        self.is_wanted
            [field.slot::<S>(axis.map_or(slot::VALUE, |axis| slot::GRADIENT + axis.min(2)), &self.roll)]
    }

    /// Whether this call has a use for the part of the form with this `number`, which is below 32. A form that is a sum of dear
    /// parts may add each only if it is wanted, and a derivative then skips those that do not depend on its input.
    ///
    /// What a part adds must not depend on which others are wanted. A derivative that a term outside all parts has skips none.
    #[inline(always)]
    pub fn wants_part(&mut self, number: u32) -> bool {
        let bit = 1 << (number % u32::BITS);
        self.known_parts |= bit;
        self.wanted_parts & bit != 0
    }

    /// Adds `flux · ∇v`.
    #[inline(always)]
    pub fn flux(&mut self, field: Field, flux: Vec3<S>) {
        for axis in 0..3 {
            self.add(field.slot::<S>(slot::GRADIENT + axis, &self.roll), flux[axis]);
        }
    }

    /// Adds `flux · ∂v/∂x` along one `axis`. Panics unless that is 0, 1 or 2.
    #[inline(always)]
    pub fn flux_along(&mut self, field: Field, axis: usize, flux: S) {
        assert!(axis < 3, "the axes are 0, 1 and 2");
        self.add(field.slot::<S>(slot::GRADIENT + axis, &self.roll), flux);
    }

    /// Adds `coefficient · v`, as for a time derivative, advection or a reaction.
    #[inline(always)]
    pub fn value(&mut self, field: Field, coefficient: impl Into<S>) {
        self.add(field.slot::<S>(slot::VALUE, &self.roll), coefficient.into());
    }

    /// Subtracts `source · v`, as for a right-hand side or an inflow through a boundary.
    #[inline(always)]
    pub fn source(&mut self, field: Field, source: impl Into<S>) {
        self.value(field, -source.into());
    }

    /// Adds `coefficient · Δv`. See [`Point::laplacian`].
    #[inline(always)]
    pub fn laplacian(&mut self, field: Field, coefficient: S) {
        self.add(field.slot::<S>(slot::LAPLACIAN, &self.roll), coefficient);
    }

    /// Adds `stress : ∇v`.
    #[inline(always)]
    pub fn vector_flux(&mut self, field: VectorField, stress: Mat3<S>) {
        for axis in 0..3 {
            if let Some(component) = field.components[axis] {
                self.flux(component, stress[axis]);
            }
        }
    }

    /// Adds `coefficient · v`.
    #[inline(always)]
    pub fn vector_value(&mut self, field: VectorField, coefficient: Vec3<S>) {
        for axis in 0..3 {
            if let Some(component) = field.components[axis] {
                self.value(component, coefficient[axis]);
            }
        }
    }

    /// Subtracts `force · v`.
    #[inline(always)]
    pub fn vector_source(&mut self, field: VectorField, force: Vec3<S>) {
        self.vector_value(field, -force);
    }
}
