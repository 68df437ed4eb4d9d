//! What every step of a run starts from.

use invero_solvers::{BlockLayout, Team};

use crate::context::Context;
use crate::inputs::Inputs;
use crate::schema::Keys;

/// The keys of a case, its files, and where it runs.
#[derive(Clone, Copy)]
pub struct Job<'a> {
    pub keys: &'a Keys,
    pub inputs: &'a Inputs,
    pub context: &'a Context,
}

impl<'a> Job<'a> {
    /// The ranks that make each solve together.
    pub fn divided_team(&self) -> &'a Team {
        if self.keys.solver.kind.is_divided() { self.context.team() } else { Team::ALONE }
    }

    /// The ranks among which independent solves are shared out.
    pub fn sharing_team(&self) -> &'a Team {
        if self.keys.solver.kind.is_divided() { Team::ALONE } else { self.context.team() }
    }

    /// The ranks among which the experiments or the wavenumbers of one solve are shared out.
    pub fn summing_team(&self) -> &'a Team {
        if self.keys.solver.kind.is_divided() { Team::ALONE } else { self.context.dividing_team() }
    }

    /// Whether each rank keeps only its subdomain of the state. Closing a period takes whole states.
    pub fn has_subdomains(&self) -> bool {
        self.keys.solver.kind.is_divided()
            && self.context.dividing_team().size() > 1
            && !self.keys.time.as_ref().is_some_and(|time| time.periodic)
    }

    /// How the ranks hold tall blocks.
    pub fn layout(&self) -> BlockLayout {
        let team = self.context.dividing_team();
        if self.keys.solver.kind.is_divided() {
            BlockLayout::solving_together(team)
        } else {
            BlockLayout::solving_apart(team)
        }
    }
}

/// How far a run has refined what the case leaves to it.
#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub struct Resolution {
    /// How often the time steps have been halved.
    pub steps: usize,
    /// How often the cells of a graded mesh have been halved, or the state's cells on a generated one.
    pub cells: usize,
    /// How often its far boundary has been moved a hundred times as far.
    pub far: usize,
}
