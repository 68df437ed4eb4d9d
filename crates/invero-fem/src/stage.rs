//! The points and terms that a form is evaluated on.

use crate::fields::Fields;
use crate::form::{Roll, slot};
use crate::motion::{Motion, Mover, Setting};
use crate::{Point, Scalar, SideTerms, Sides, Terms};

/// A point and its terms in one kind of number. The far side is empty unless the form is on interior facets.
pub(crate) struct Stage<S> {
    pub at: Sides<S>,
    pub terms: SideTerms<S>,
    pub mover: Option<Box<dyn Mover<S>>>,
    /// For a form that takes several points at once.
    pub several: Several<S>,
}

pub(crate) struct Several<S> {
    pub at: Vec<Point<S>>,
    pub terms: Vec<Terms<S>>,
    pub room: Vec<S>,
}

impl<S: Scalar> Stage<S> {
    pub fn new(fields: &Fields, setting: Setting, motion: Option<Motion>) -> Self {
        let near = fields.slot_count();
        let far = if setting.is_two_sided { near } else { 0 };
        let zeros = |count: usize| vec![S::from(0.0); count];
        // A value or a length that no term depends on is never loaded. It is 1, so that `0 · (a / b)` is zero and not NaN.
        let idle = |slot: usize| {
            let is_value = slot::split(slot).is_some_and(|own| own.1 == slot::VALUE);
            S::from(f64::from(is_value || [slot::SIZE, slot::DEPTH].contains(&slot)))
        };
        let point = |count: usize| Point {
            slots: (0..count).map(idle).collect(),
            roll: Roll::default(),
            difference_steps: None,
            mesh_velocity: fields.kinematics.map(|own| own.velocity),
        };
        let terms = |count: usize| Terms {
            slots: zeros(count),
            is_wanted: vec![true; count],
            wanted_parts: u32::MAX,
            known_parts: 0,
            roll: Roll::default(),
        };
        Self {
            at: Sides { near: point(near), far: point(far) },
            terms: SideTerms { near: terms(near), far: terms(far) },
            mover: motion.map(Motion::into_mover),
            several: Several { at: Vec::new(), terms: Vec::new(), room: Vec::new() },
        }
    }

    /// Has at least `count` copies of the near point, which want its terms and these `parts`.
    pub fn prepare_several(&mut self, count: usize, parts: u32) {
        let Self { at: Sides { near, .. }, terms, several, .. } = self;
        while several.at.len() < count {
            several.at.push(Point { slots: near.slots.clone(), roll: Roll::default(), ..*near });
            let Terms { slots, is_wanted, .. } = &terms.near;
            let copy = Terms {
                slots: slots.clone(),
                is_wanted: is_wanted.clone(),
                roll: Roll::default(),
                ..terms.near
            };
            several.terms.push(copy);
        }
        for own in &mut several.terms {
            own.is_wanted.copy_from_slice(&terms.near.is_wanted);
            own.wanted_parts = parts;
        }
    }

    #[inline(always)]
    pub fn push_forward(&mut self) {
        if let Some(mover) = &mut self.mover {
            mover.push_forward(&mut self.at, &mut self.terms);
        }
    }

    #[inline(always)]
    pub fn pull_back(&mut self) {
        if let Some(mover) = &self.mover {
            mover.pull_back(&mut self.terms);
        }
    }

    /// Sets a slot on the side that has it. Both sides have the position, the normal and the time.
    #[inline(always)]
    pub fn set(&mut self, slot: usize, value: S, is_two_sided: bool) {
        let Sides { near, far } = &mut self.at;
        if !is_two_sided {
            near.slots[slot] = value;
            return;
        }
        match slot.checked_sub(near.slots.len()) {
            Some(beyond) => far.slots[slot::FIELDS + beyond] = value,
            None => near.slots[slot] = value,
        }
        match slot {
            ..slot::NORMAL | slot::TIME => far.slots[slot] = value,
            slot::NORMAL..slot::TIME => far.slots[slot] = -value,
            slot::FAR_SIZE => far.slots[slot::SIZE] = value,
            slot::FAR_DEPTH => far.slots[slot::DEPTH] = value,
            _ => {}
        }
    }

    /// The term in a slot, on the side that has it.
    #[inline(always)]
    pub fn term(&mut self, slot: usize, is_two_sided: bool) -> &mut S {
        let SideTerms { near, far } = &mut self.terms;
        match slot.checked_sub(near.slots.len()) {
            Some(beyond) if is_two_sided => &mut far.slots[slot::FIELDS + beyond],
            _ => &mut near.slots[slot],
        }
    }

    #[inline(always)]
    pub fn want_parts(&mut self, parts: u32) {
        self.terms.near.wanted_parts = parts;
        self.terms.far.wanted_parts = parts;
    }

    pub fn rolls(&mut self) -> [&mut Roll; 4] {
        [&mut self.at.near.roll, &mut self.at.far.roll, &mut self.terms.near.roll, &mut self.terms.far.roll]
    }
}
