//! Forms and expressions that are written in place.
//!
//! A Rust closure cannot be generic, and a form must be, over the [`Scalar`] that carries its derivatives. So a plain
//! closure serves for a known function of position, and two macros turn the text of a closure into a generic one.

use invero_mesh::Position;

use crate::{Expression, Point, Scalar};

/// A known function of position, such as `|[x, y, _]: Position| x * y`. Give the argument its type.
///
/// For a function of fields or of the time, use [`expression!`](crate::expression). On a [displaced](crate::PdeBuilder::displace)
/// mesh a closure is differentiated by differences, to about nine digits and for second derivatives five. An expression is exact.
impl<F: Fn(Position) -> f64 + Send + Sync + 'static> Expression for F {
    #[inline(always)]
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        match at.difference_steps {
            None => S::of_known(at.position().0, self),
            Some(steps) => S::of_moving(at.position().0, steps, self),
        }
    }
}

/// A [`WeakForm`](crate::WeakForm) from the text of a closure.
///
/// The first two arguments are the [`Point`] and the [`Terms`](crate::Terms). After them, list with its type each variable
/// that the body uses from outside; these are copied. Within the body, the type of the numbers is `S`.
///
/// ```
/// use invero_fem::{Domain, Field, PdeBuilder, Space, weak_form};
/// use invero_mesh::{Mesh, Shape};
///
/// let mesh = Mesh::unit_box(Shape::Interval, &[8])?;
/// let mut pde = PdeBuilder::new(&mesh);
/// let u = pde.state(&Space::new(&mesh, 1)?);
/// let growth = 2.0;
/// let logistic = weak_form!(|at, terms, u: Field, growth: f64| {
///     terms.flux(u, 0.01 * at.grad(u));
///     terms.source(u, growth * at.value(u) * (1.0 - at.value(u)));
/// });
/// pde.integrate(Domain::Cells, logistic);
/// pde.build()?;
/// # Ok::<(), Box<dyn std::error::Error>>(())
/// ```
#[macro_export]
macro_rules! weak_form {
    (|$at:pat_param, $terms:ident $(, $name:ident: $type:ty)* $(,)?| $body:expr) => {{
        #[derive(Clone, Copy)]
        struct InlineForm { $($name: $type),* }
        impl $crate::WeakForm for InlineForm {
            #[inline(always)]
            fn terms<S: $crate::Scalar>(&self, $at: &$crate::Point<S>, $terms: &mut $crate::Terms<S>) {
                let Self { $($name),* } = *self;
                $body
            }
        }
        InlineForm { $($name),* }
    }};
}

/// An [`Expression`] from the text of a closure: a coefficient, or what a sensor reads.
///
/// The first argument is the [`Point`], and the rest are as for [`weak_form!`]. For example, the size of a Darcy flux is
/// `expression!(|at, u: Field, m: Field| at.value(m).exp() * at.grad(u).norm())`.
#[macro_export]
macro_rules! expression {
    (|$at:pat_param $(, $name:ident: $type:ty)* $(,)?| $body:expr) => {{
        #[derive(Clone, Copy)]
        struct InlineExpression { $($name: $type),* }
        impl $crate::Expression for InlineExpression {
            #[inline(always)]
            fn evaluate<S: $crate::Scalar>(&self, $at: &$crate::Point<S>) -> S {
                let Self { $($name),* } = *self;
                $body
            }
        }
        InlineExpression { $($name),* }
    }};
}
