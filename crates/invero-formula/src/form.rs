//! Programs as the expressions and forms of a finite-element model.

use invero_fem::{Expression, Field, Point, Scalar, Terms, Vec3, VectorExpression, WeakForm};

use crate::program::{Program, bit};
use crate::term::Term;

/// What a name can stand for at a point of a model. An axis is 0, 1 or 2.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub enum Input {
    /// The position along an axis.
    Coordinate(usize),
    /// The time.
    Time,
    /// A component of the outward normal, which is zero off the boundary.
    Normal(usize),
    /// The value of a field.
    Value(Field),
    /// The derivative of a field along an axis.
    Derivative(Field, usize),
    /// The time derivative of a state field.
    Rate(Field),
    /// The exponential of a field, for a positive quantity that is estimated by its logarithm.
    Exp(Field),
    /// `offset + scale · field`.
    Affine {
        /// The field.
        field: Field,
        /// Its factor.
        scale: f64,
        /// The value where the field is zero.
        offset: f64,
    },
    /// `mask · field + known`, for a field that is known wherever the mask is zero.
    Masked {
        /// The field.
        field: Field,
        /// Its factor.
        mask: Field,
        /// What is added.
        known: Field,
    },
}

#[inline(always)]
fn read<S: Scalar>(input: Input, at: &Point<S>) -> S {
    match input {
        Input::Coordinate(axis) => at.position()[axis],
        Input::Time => at.time(),
        Input::Normal(axis) => at.normal()[axis],
        Input::Value(field) => at.value(field),
        Input::Derivative(field, axis) => at.grad(field)[axis],
        Input::Rate(field) => at.rate(field),
        Input::Exp(field) => at.value(field).exp(),
        Input::Affine { field, scale, offset } => at.value(field) * scale + offset,
        Input::Masked { field, mask, known } => at.value(field) * at.value(mask) + at.value(known),
    }
}

#[inline(always)]
fn values_at<S: Scalar, const N: usize>(program: &Program<Input>, at: &Point<S>) -> [S; N] {
    program.values(
        #[inline(always)]
        |input| read(input, at),
    )
}

/// It is its first term.
impl Expression for Program<Input> {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        values_at::<S, 1>(self, at)[0]
    }
}

/// Its first terms are the components.
impl VectorExpression for Program<Input> {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> Vec3<S> {
        Vec3(values_at(self, at))
    }
}

/// The weak form of `−∇·flux = source`, for one state field or for several.
#[derive(Clone, Debug)]
pub struct Equation {
    /// For each term of the program: its state, and the axis of the flux unless it is the source.
    places: Vec<(Field, Option<usize>)>,
    program: Program<Input>,
}

impl Equation {
    /// The equation of `state`. The flux has a term for each axis, or none. A time derivative goes in the source.
    pub fn new(state: Field, flux: impl IntoIterator<Item = Term<Input>>, source: Term<Input>) -> Self {
        Self { places: Vec::new(), program: Program::new([]) }.and(state, flux, source)
    }

    /// The system with the equation of another `state` too. What its equations share is computed once.
    pub fn and(
        mut self,
        state: Field,
        flux: impl IntoIterator<Item = Term<Input>>,
        source: Term<Input>,
    ) -> Self {
        let flux = flux.into_iter().zip([0, 1, 2].map(Some));
        for (term, axis) in [(source, None)].into_iter().chain(flux) {
            self.program.push(&term);
            self.places.push((state, axis));
        }
        self
    }
}

impl WeakForm for Equation {
    const TAKES_SEVERAL_POINTS: bool = true;

    #[inline(never)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        self.terms_at_each(std::slice::from_ref(at), std::slice::from_mut(terms), &mut Vec::new());
    }

    #[inline(always)]
    fn terms_at_each<S: Scalar>(&self, at: &[Point<S>], terms: &mut [Terms<S>], room: &mut Vec<S>) {
        let Some(first) = terms.first() else { return };
        let mut wanted = 0;
        for (term, &(state, axis)) in self.places.iter().enumerate() {
            wanted |= if first.wants(state, axis) { bit(term) } else { 0 };
        }
        room.resize(room.len().max(self.program.len() * at.len()), S::from(0.0));
        self.program.run(
            wanted,
            room,
            at.len(),
            #[inline(always)]
            |input, q| read(input, &at[q]),
        );
        for (term, (&(state, axis), &index)) in self.places.iter().zip(self.program.outputs()).enumerate() {
            if bit(term) & wanted == 0 {
                continue;
            }
            for (terms, &value) in terms.iter_mut().zip(&room[index * at.len()..]) {
                match axis {
                    Some(axis) => terms.flux_along(state, axis, value),
                    None => terms.source(state, value),
                }
            }
        }
    }
}
