//! Advection, diffusion and reaction.

use invero_fem::{Expression, Field, Point, Scalar, Terms, VectorExpression, WeakForm};

/// The equation `c u̇ + v·∇u − ∇·(κ ∇u) + r = 0`, by default with `c = 1`. Where no condition is set, nothing
/// diffuses through the boundary. In a steady solve `u̇` is zero.
#[derive(Clone, Copy, Debug)]
pub struct Transport<K, V, R = f64, C = f64> {
    state: Field,
    storage: C,
    diffusivity: K,
    velocity: V,
    reaction: R,
    /// The degree of the state's space, if the form is stabilized.
    stabilized: Option<usize>,
}

impl<K: Expression, V: VectorExpression> Transport<K, V> {
    /// Advection and diffusion alone.
    pub fn new(state: Field, diffusivity: K, velocity: V) -> Self {
        Self { state, storage: 1.0, diffusivity, velocity, reaction: 0.0, stabilized: None }
    }
}

impl<K: Expression, V: VectorExpression, R: Expression, C: Expression> Transport<K, V, R, C> {
    /// Sets `r`, the rate of loss. It may depend on the state, and a source is a negative loss.
    pub fn with_reaction<Q: Expression>(self, reaction: Q) -> Transport<K, V, Q, C> {
        Transport {
            state: self.state,
            storage: self.storage,
            diffusivity: self.diffusivity,
            velocity: self.velocity,
            reaction,
            stabilized: self.stabilized,
        }
    }

    /// Sets `c`, the storage coefficient, such as a porosity or a retardation factor.
    pub fn with_storage<Q: Expression>(self, storage: Q) -> Transport<K, V, R, Q> {
        let Self { state, diffusivity, velocity, reaction, stabilized, .. } = self;
        Transport { state, storage, diffusivity, velocity, reaction, stabilized }
    }

    /// Adds Galerkin least-squares stabilization, for a state of the given degree.
    ///
    /// The residual within each cell is tested against `τ (v·∇φ − κ Δφ)`, with
    /// `τ = ((2|v|/h)² + (12 p² κ/h²)²)^(−1/2)` for the degree `p` and the distance `h` between nodes. The
    /// factor `p²` keeps the `Δφ` term from making the mass matrix indefinite. The residual leaves out
    /// `∇κ·∇u`, so it vanishes for the exact solution where `κ` is constant in each cell.
    pub fn stabilized(self, degree: usize) -> Self {
        Self { stabilized: Some(degree), ..self }
    }
}

impl<K: Expression, V: VectorExpression, R: Expression, C: Expression> WeakForm for Transport<K, V, R, C> {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let u = self.state;
        let diffusivity = self.diffusivity.evaluate(at);
        let velocity = self.velocity.evaluate(at);
        let undiffused =
            self.storage.evaluate(at) * at.rate(u) + velocity.dot(at.grad(u)) + self.reaction.evaluate(at);
        terms.value(u, undiffused);
        terms.flux(u, at.grad(u) * diffusivity);
        if let Some(degree) = self.stabilized {
            let inverse_square = (at.cell_size() / degree as f64).powi(-2);
            let rate = (velocity.dot(velocity) * inverse_square * 4.0
                + (diffusivity * inverse_square * (12 * degree * degree) as f64).powi(2))
            .sqrt();
            let weighted = (undiffused - diffusivity * at.laplacian(u)) / rate.select(rate, S::from(1.0));
            terms.flux(u, velocity * weighted);
            terms.laplacian(u, -diffusivity * weighted);
        }
    }
}
