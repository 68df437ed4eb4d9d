//! The physics on a facet between two cells.

use crate::{Field, Point, Scalar, Terms, Vec3};

/// One integral over interior facets, where a discontinuous field has two values.
///
/// The normal `n` points from the near cell to the far one. The jump is `[u] = u_near − u_far`, and the average is
/// `{u} = (u_near + u_far) / 2`. Which cell is the near one is arbitrary, so a form should give the same for both choices.
///
/// ```
/// use invero_fem::{FacetForm, Field, Scalar, SideTerms, Sides};
///
/// /// The upwind flux of advection along x at unit speed: ∫ (n_x {u} + |n_x| [u] / 2) [v]
/// struct Upwind(Field);
///
/// impl FacetForm for Upwind {
///     fn terms<S: Scalar>(&self, at: &Sides<S>, terms: &mut SideTerms<S>) {
///         let speed = at.normal()[0];
///         terms.jump(self.0, speed * at.average(self.0) + speed.abs() * at.jump(self.0) / 2.0);
///     }
/// }
/// ```
#[doc(alias = "dS")]
pub trait FacetForm: Send + Sync + 'static {
    /// Adds the coefficients of both cells' test functions at one point.
    fn terms<S: Scalar>(&self, at: &Sides<S>, terms: &mut SideTerms<S>);
}

/// What is known on the two sides of one point of a facet.
pub struct Sides<S> {
    pub(crate) near: Point<S>,
    pub(crate) far: Point<S>,
}

impl<S: Scalar> Sides<S> {
    /// The point as the near cell sees it.
    #[inline(always)]
    pub fn near(&self) -> &Point<S> {
        &self.near
    }

    /// The point as the far cell sees it. Its normal is that cell's outward one, `−n`.
    #[inline(always)]
    pub fn far(&self) -> &Point<S> {
        &self.far
    }

    /// The unit normal `n`.
    #[inline(always)]
    pub fn normal(&self) -> Vec3<S> {
        self.near.normal()
    }

    /// The jump `[u]`.
    #[inline(always)]
    pub fn jump(&self, field: Field) -> S {
        self.near.value(field) - self.far.value(field)
    }

    /// The average `{u}`.
    #[inline(always)]
    pub fn average(&self, field: Field) -> S {
        (self.near.value(field) + self.far.value(field)) * 0.5
    }
}

/// The integrand at one point of a facet, as the coefficients of the test functions `v` of both cells.
pub struct SideTerms<S> {
    pub(crate) near: Terms<S>,
    pub(crate) far: Terms<S>,
}

impl<S: Scalar> SideTerms<S> {
    /// The terms of the near cell.
    #[inline(always)]
    pub fn near(&mut self) -> &mut Terms<S> {
        &mut self.near
    }

    /// The terms of the far cell.
    #[inline(always)]
    pub fn far(&mut self) -> &mut Terms<S> {
        &mut self.far
    }

    /// Adds `flux · [v]`, as for a numerical flux from the near cell to the far one.
    #[inline(always)]
    pub fn jump(&mut self, field: Field, flux: S) {
        self.near.value(field, flux);
        self.far.value(field, -flux);
    }

    /// Adds `flux · {∇v}`.
    #[inline(always)]
    pub fn average_flux(&mut self, field: Field, flux: Vec3<S>) {
        self.near.flux(field, flux * 0.5);
        self.far.flux(field, flux * 0.5);
    }
}
