//! How a domain moves.

use invero_mesh::Position;
use invero_solvers::Error;

use crate::{Result, Scalar, Vec3};

/// The map `x = G(X, t, μ)` from a point of the mesh at rest to its place at the time `t`, given some parameters `μ`.
///
/// Only the positions are written. The velocity and the derivatives in the parameters follow from them.
#[doc(alias = "ALE")]
pub trait Mapping: Send + Sync + 'static {
    /// The number of its parameters, which is zero by default.
    fn parameters(&self) -> usize {
        0
    }

    /// The place of the point that rests at `rest`.
    fn position<S: Scalar>(&self, rest: Position, time: S, parameters: &[S]) -> Vec3<S>;

    /// The physical time that passes in one unit of `t`, which is 1 by default.
    ///
    /// For a period that is a parameter, return it here, and take `t` as the fraction of the period. The timeline then runs from 0 to 1.
    /// Forms see physical rates and velocities, and `t` as their time.
    fn period<S: Scalar>(&self, _parameters: &[S]) -> S {
        S::from(1.0)
    }
}

/// The motion `G` of a body, which fades into a fixed far field: `x = X + b(r) (G(X) − X)`.
///
/// `r` is the distance of `X` from a centre. The weight `b` is 1 up to an inner radius and 0 from an outer one on. Between them it is the
/// quintic with two continuous derivatives.
#[derive(Clone, Copy, Debug)]
pub struct Blended<M> {
    body: M,
    centre: Position,
    radii: [f64; 2],
}

impl<M: Mapping> Blended<M> {
    /// Follows `body` within the first of the `radii` of `centre`, and stays at rest beyond the second.
    ///
    /// # Errors
    /// `Solver` unless the radii are positive and rise.
    pub fn new(body: M, centre: Position, radii: [f64; 2]) -> Result<Self> {
        Error::check_finite("the centre", &centre)?;
        Error::check_positive("the inner radius", radii[0])?;
        Error::check_positive("the outer radius less the inner one", radii[1] - radii[0])?;
        Ok(Self { body, centre, radii })
    }
}

impl<M: Mapping> Mapping for Blended<M> {
    fn parameters(&self) -> usize {
        self.body.parameters()
    }

    fn position<S: Scalar>(&self, rest: Position, time: S, parameters: &[S]) -> Vec3<S> {
        let [inner, outer] = self.radii;
        let distance = (Vec3::<f64>::from(rest) - Vec3::from(self.centre)).norm();
        let nearness = ((outer - distance) / (outer - inner)).clamp(0.0, 1.0);
        let weight = nearness.powi(3) * (10.0 - 15.0 * nearness + 6.0 * nearness.powi(2));
        let at_rest = Vec3::<S>::from(rest);
        if weight == 0.0 {
            return at_rest;
        }
        at_rest + (self.body.position(rest, time, parameters) - at_rest) * weight
    }

    fn period<S: Scalar>(&self, parameters: &[S]) -> S {
        self.body.period(parameters)
    }
}
