//! Evaluates a form on the mesh displaced by a field `d`, through the deformation gradient `F = I + ∇d`.
//!
//! With `J = det F`, a gradient becomes `F⁻ᵀ∇u`, a volume `J dV`, and a piece of a facet `J F⁻ᵀ n dS`. The displacement is a field
//! like any other, so the dual numbers that differentiate a form also give its derivatives in the positions of the nodes.

use invero_solvers::{Variable, dispatch};

use crate::fields::{Fields, Kinematics};
use crate::form::slot;
use crate::{Mat3, Point, Scalar, SideTerms, Sides, Terms, Vec3, VectorField};

/// The step by which a closure is differentiated, relative to the extent of the mesh.
const DIFFERENCE_STEP: f64 = 4e-6;

/// Where a form is evaluated.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Setting {
    /// Whether its points have a normal.
    pub is_on_facets: bool,
    /// Whether they have a far side.
    pub is_two_sided: bool,
    /// Whether its terms are per unit of volume or area, and so grow with the cell.
    pub is_integral: bool,
}

/// What the displacement changes for one form.
#[derive(Clone, Debug)]
pub(crate) struct Motion {
    displacement: VectorField,
    kinematics: Option<Kinematics>,
    setting: Setting,
    dimension: usize,
    /// For closures of the position; zero along an axis that the mesh lacks.
    difference_steps: [f64; 3],
    /// For the near and the far side.
    sides: [Changes; 2],
}

/// The slots of one side that are to be changed.
#[derive(Clone, Debug, Default)]
struct Changes {
    has_size: bool,
    has_depth: bool,
    /// The first slot of each gradient that is read.
    gradients: Vec<usize>,
    /// The rates that are read.
    rates: Vec<usize>,
    /// The coefficients of test functions.
    values: Vec<usize>,
    /// The first slot of each coefficient of a test function's gradient.
    fluxes: Vec<usize>,
}

impl Changes {
    fn needs_deformation(&self) -> bool {
        let has_slots = [&self.gradients, &self.rates, &self.fluxes].iter().any(|slots| !slots.is_empty());
        self.has_size || self.has_depth || has_slots
    }
}

/// The deformation at one point of a cell.
#[derive(Clone, Copy)]
struct Deformation<S> {
    /// `F⁻ᵀ`.
    inverse_transpose: Mat3<S>,
    /// `J`, or NaN where the cell is inverted. That makes a solver shorten its step.
    determinant: S,
}

/// The two steps around a form's evaluation. They are called through this trait, and so are not compiled for every form.
pub(crate) trait Mover<S> {
    /// Takes a point to the displaced mesh, and clears its terms.
    fn push_forward(&mut self, at: &mut Sides<S>, terms: &mut SideTerms<S>);

    /// Takes the terms of that point back to the undisplaced mesh.
    fn pull_back(&self, terms: &mut SideTerms<S>);
}

/// A motion at the point under way.
struct Moving<S> {
    motion: Motion,
    deformations: [Option<Deformation<S>>; 2],
    /// The displaced measure over the undisplaced one.
    density: S,
}

impl Motion {
    /// The motion of a form that `reads` and `writes` these slots, if the mesh is displaced.
    pub fn new(fields: &Fields, setting: Setting, reads: &[usize], writes: &[usize]) -> Option<Self> {
        let displacement = fields.displacement?;
        let mut sides = [Changes::default(), Changes::default()];
        sides[0].has_size = reads.contains(&slot::SIZE);
        sides[1].has_size = reads.contains(&slot::FAR_SIZE);
        sides[0].has_depth = setting.is_on_facets && reads.contains(&slot::DEPTH);
        sides[1].has_depth = reads.contains(&slot::FAR_DEPTH);
        let placed = |&slot: &usize| {
            let (side, own) = fields.side_and_slot(slot);
            slot::split(own).map(|(_, quantity)| (side, own, quantity))
        };
        let first_of_gradient = |own: usize, quantity: usize| {
            (slot::GRADIENT..slot::LAPLACIAN).contains(&quantity).then(|| own + slot::GRADIENT - quantity)
        };
        for (side, own, quantity) in reads.iter().filter_map(placed) {
            sides[side].gradients.extend(first_of_gradient(own, quantity));
            sides[side].gradients.dedup();
            sides[side].rates.extend((fields.variable(own) == Some(Variable::Rate)).then_some(own));
        }
        for (side, own, quantity) in writes.iter().filter_map(placed) {
            sides[side].values.extend((quantity == slot::VALUE).then_some(own));
            sides[side].fluxes.extend(first_of_gradient(own, quantity));
            sides[side].fluxes.dedup();
        }
        let [low, high] = fields.mesh.bounds();
        let difference_steps = [0, 1, 2].map(|axis| DIFFERENCE_STEP * (high[axis] - low[axis]));
        Some(Self {
            displacement,
            kinematics: fields.kinematics,
            setting,
            dimension: fields.mesh.dimension(),
            difference_steps,
            sides,
        })
    }

    pub fn into_mover<S: Scalar>(self) -> Box<dyn Mover<S>> {
        Box::new(Moving { motion: self, deformations: [None; 2], density: S::from(1.0) })
    }

    #[inline(always)]
    fn deform<S: Scalar>(&self, at: &mut Point<S>, changes: &Changes) -> Deformation<S> {
        let gradient = Mat3::identity() + at.vector_grad(self.displacement);
        let [a, b, c] = gradient.0;
        let cofactors = Mat3([b.cross(c), c.cross(a), a.cross(b)]);
        let determinant = a.dot(cofactors[0]);
        let determinant = determinant.select(determinant, S::from(f64::NAN));
        let inverse_transpose = cofactors * determinant.recip();
        for &first in &changes.gradients {
            let moved = inverse_transpose.apply(at.three(first));
            at.slots[first..first + 3].copy_from_slice(&moved.0);
        }
        if let Some(Kinematics { velocity, frequency }) = self.kinematics {
            for &rate in &changes.rates {
                let carried = at.vector(velocity).dot(at.three(rate - slot::RATE + slot::GRADIENT));
                at.slots[rate] = at.slots[rate] * at.value(frequency) - carried;
            }
        }
        if changes.has_size {
            at.slots[slot::SIZE] *= determinant.powf(1.0 / self.dimension as f64);
        }
        if changes.has_depth {
            let stretch = inverse_transpose.apply(at.normal()).norm();
            at.slots[slot::DEPTH] /= stretch;
        }
        Deformation { inverse_transpose, determinant }
    }
}

impl<S: Scalar> Mover<S> for Moving<S> {
    fn push_forward(&mut self, at: &mut Sides<S>, terms: &mut SideTerms<S>) {
        let motion = &self.motion;
        dispatch!(|_| {
            let position = at.near.position() + at.near.vector(motion.displacement);
            for side in 0..=usize::from(motion.setting.is_two_sided) {
                let changes = &motion.sides[side];
                clear(if side == 0 { &mut terms.near } else { &mut terms.far }, changes);
                if side == 0 || changes.needs_deformation() {
                    let point = if side == 0 { &mut at.near } else { &mut at.far };
                    self.deformations[side] = Some(motion.deform(point, changes));
                }
            }
            let Some(near) = &self.deformations[0] else { return };
            let mut density = near.determinant;
            let mut normal = at.near.normal();
            if motion.setting.is_on_facets {
                normal = near.inverse_transpose.apply(normal);
                let stretch = normal.norm();
                normal *= stretch.recip();
                density *= stretch;
            }
            place(&mut at.near, motion.difference_steps, position, normal);
            if motion.setting.is_two_sided {
                place(&mut at.far, motion.difference_steps, position, -normal);
            }
            if motion.setting.is_integral {
                self.density = density;
            }
        });
    }

    fn pull_back(&self, terms: &mut SideTerms<S>) {
        dispatch!(|_| for side in 0..2 {
            let terms = if side == 0 { &mut terms.near } else { &mut terms.far };
            let changes = &self.motion.sides[side];
            for &slot in &changes.values {
                terms.slots[slot] *= self.density;
            }
            let Some(deformation) = &self.deformations[side] else { continue };
            for &first in &changes.fluxes {
                let own = &mut terms.slots[first..first + 3];
                let flux = deformation.inverse_transpose.transpose().apply(Vec3([own[0], own[1], own[2]]));
                own.copy_from_slice(&(flux * self.density).0);
            }
        });
    }
}

#[inline(always)]
fn place<S: Scalar>(at: &mut Point<S>, steps: [f64; 3], position: Vec3<S>, normal: Vec3<S>) {
    at.difference_steps = Some(steps);
    at.slots[slot::POSITION..slot::POSITION + 3].copy_from_slice(&position.0);
    at.slots[slot::NORMAL..slot::NORMAL + 3].copy_from_slice(&normal.0);
}

#[inline(always)]
fn clear<S: Scalar>(terms: &mut Terms<S>, changes: &Changes) {
    for &slot in &changes.values {
        terms.slots[slot] = S::from(0.0);
    }
    for &first in &changes.fluxes {
        terms.slots[first..first + 3].fill(S::from(0.0));
    }
}
