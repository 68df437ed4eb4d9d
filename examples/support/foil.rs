//! The foil NACA 0012 as it moves through an isentropic gas at Mach 0.2 and Re = 1000, and the picture of a flow's vorticity.

use std::sync::Arc;

use invero::fem::{Blended, Mapping, MeshMotion};
use invero::io::plot::Map;
use invero::models::conservation::{Conservation, Given, Isentropic, NoSlip, Viscous};
use invero::prelude::*;
use invero::solvers::Substituted;

use crate::{Result, airfoil};

const GAMMA: f64 = 1.4;
const MACH: f64 = 0.2;
const REYNOLDS: f64 = 1000.0;

/// The point at a third of the chord.
pub const THIRD: Position = [1.0 / 3.0, 0.0, 0.0];

/// The outputs of [`Foil::loads`]: the two components of the gas's force on the foil, and the power with which it works on the foil.
pub const DRAG: usize = 0;
/// See [`DRAG`].
pub const LIFT: usize = 1;
/// See [`DRAG`].
pub const POWER: usize = 2;

/// How finely the flow is resolved.
#[derive(Clone, Copy)]
pub struct Resolution {
    /// The length of the cells on the foil.
    pub size: f64,
    /// The degree of the states.
    pub degree: usize,
    /// How far the small cells reach behind the foil and to its sides, in half chords.
    pub wake: i32,
    /// The time steps in a period.
    pub steps: u32,
}

/// The equations of the gas around a moving foil. They start from the free stream.
pub struct Foil<M> {
    /// The mesh follows the foil up to two chords away, and rests at the far field.
    pub motion: MeshMotion<Blended<M>>,
    /// The equations, for the two momenta and then the density.
    pub equations: Arc<Substituted<Pde>>,
    /// The drag, the lift and the power.
    pub loads: Substituted<Observation>,
    /// The space of each state.
    pub space: Space,
}

impl<M: Mapping> Foil<M> {
    /// The foil that moves by `body`, with the far field `far` chords away. A larger motion needs more room.
    pub fn new(body: M, far: f64, resolution: Resolution) -> Result<Self> {
        let beside = [-0.25, 0.25].into_iter().flat_map(|y| [0.1, 0.5, 0.9].map(|x| [x, y]));
        let across = |k: i32| {
            (-resolution.wake..=resolution.wake).map(move |j| [1.3 + 0.5 * f64::from(k), 0.5 * f64::from(j)])
        };
        let behind = (0..=resolution.wake).flat_map(across);
        let wake: Vec<[f64; 2]> = beside.chain(behind).collect();
        let mesh = airfoil::mesh(resolution.size, 2, far, &wake)?;
        let space = Space::discontinuous(&mesh, resolution.degree)?;
        let mut pde = PdeBuilder::new(&mesh);
        let mapping = Blended::new(body, THIRD, [2.0, 0.95 * far])?;
        let motion = MeshMotion::new(&mut pde, &Space::new(&mesh, 2)?, mapping)?;
        let (pde, loads) = gas(pde, &space)?;
        Ok(Self { equations: Arc::new(motion.drive(pde)?), loads: motion.drive(loads)?, motion, space })
    }

    /// The map of the vorticity of a `state` at a `time`, in the window `[x, y]`.
    pub fn vorticity(
        &self,
        title: &str,
        time: f64,
        parameters: &[f64],
        state: &Vector,
        window: [[f64; 2]; 2],
    ) -> Result<Map> {
        let space = Space::discontinuous(&self.motion.mesh_at(time, parameters)?, self.space.degree())?;
        vorticity(title, &space, state, window, 6.0)
    }
}

/// The isentropic Navier-Stokes equations, and the loads on the foil.
fn gas(mut pde: PdeBuilder, space: &Space) -> Result<(Pde, Observation)> {
    let free_stream = [1.0, 1.0, 0.0];
    let law = Viscous::new(Isentropic::new(GAMMA, 1.0, 1.0 / (GAMMA * MACH * MACH)), 1.0 / REYNOLDS);
    let flow = Conservation::new(law, free_stream)
        .with_boundary("far", Given(free_stream))
        .with_boundary("airfoil", NoSlip);
    // The density comes last. Its equation has next to nothing on the diagonal, and the direct solver is quick only if that is filled first.
    let [x_momentum, y_momentum, density] = [(); 3].map(|()| pde.state(space));
    let states = [density, x_momentum, y_momentum];
    for (state, value) in states.into_iter().zip(free_stream) {
        pde.initial(state, move |_| value);
    }
    flow.integrate(&mut pde, states);
    pde.quadrature(2 * space.degree() + 1);
    let pde = pde.build()?;
    let loads = flow.loads(&pde, states, "airfoil", NoSlip)?;
    Ok((pde, loads))
}

/// The point of the foil that rests at `[x, y]`, once that has pitched nose-up by `angle` about `x = pivot`, and risen by `rise`.
pub fn rigidly<S: Scalar>(x: f64, y: S, pivot: f64, angle: S, rise: S) -> Vec3<S> {
    let arm = x - pivot;
    let sin = angle.sin();
    let cos = angle.cos();
    Vec3([pivot + arm * cos + y * sin, rise - arm * sin + y * cos, S::from(0.0)])
}

/// The map of `∂ₓv − ∂ᵧu` up to the size `limit`, in the window `[x, y]`. The `state` starts with the two momenta, and ends with the density.
pub fn vorticity(
    title: &str,
    space: &Space,
    state: &Vector,
    [x, y]: [[f64; 2]; 2],
    limit: f64,
) -> Result<Map> {
    let density = state.rows(state.len() - space.size(), space.size());
    let nodes = Points::nodes(space);
    let slope = |k: usize, axis: usize| -> Result<Vector> {
        let velocity = state.rows(k * space.size(), space.size()).component_div(&density);
        Ok(nodes.derivatives(space, axis)?.apply_to(&velocity)?)
    };
    let curl = slope(1, 0)? - slope(0, 1)?;
    let value =
        |x: f64, y: f64| space.value_at(curl.as_slice(), [x, y, 0.0]).map(|value| value.clamp(-limit, limit));
    Ok(Map::new(title, x, y, value).range(-limit, limit))
}
