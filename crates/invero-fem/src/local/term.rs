//! One local term of a residual, and its evaluation in any kind of number.

use invero_solvers::Variable;

use crate::Scalar;

/// A small part of a residual, such as the flux through one face of a finite-volume mesh.
///
/// It reads a few [`Entries`] of the state and the parameter, and adds to a few [`Equations`]. It must read and add to
/// the same ones on every call; to choose between values, use [`Scalar::select`].
pub trait LocalTerm: Send + Sync + 'static {
    /// Adds the term to the equations that it belongs to.
    fn add_to<S: Scalar>(&self, at: &Entries<'_, S>, equations: &mut Equations<S>);
}

/// Something that a term reads.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(super) enum Input {
    Entry(Variable, usize),
    Time,
    Experiment,
}

/// The entries of a model's variables, by their indices.
pub struct Entries<'a, S> {
    pub(super) read: &'a dyn Fn(Input) -> S,
}

impl<S: Scalar> Entries<'_, S> {
    /// Entry `i` of the state `u`.
    pub fn state(&self, i: usize) -> S {
        (self.read)(Input::Entry(Variable::State, i))
    }

    /// Entry `i` of its time derivative `u̇`, which is zero in a steady problem.
    pub fn rate(&self, i: usize) -> S {
        (self.read)(Input::Entry(Variable::Rate, i))
    }

    /// Entry `i` of the parameter `m`.
    pub fn parameter(&self, i: usize) -> S {
        (self.read)(Input::Entry(Variable::Parameter, i))
    }

    /// Entry `i` of the auxiliary inputs `θ`.
    pub fn auxiliary(&self, i: usize) -> S {
        (self.read)(Input::Entry(Variable::Auxiliary, i))
    }

    /// The time, which is zero in a steady problem.
    pub fn time(&self) -> S {
        (self.read)(Input::Time)
    }

    /// A known number from the time and the experiment, such as the rate of a well.
    pub fn signal(&self, value: impl Fn(f64, usize) -> f64) -> S {
        let arguments = [self.time(), (self.read)(Input::Experiment)];
        S::of_known(arguments, |[time, experiment]| value(time, experiment as usize))
    }
}

/// The equations of a model, which its terms add to.
pub struct Equations<S> {
    pub(super) added: Vec<(usize, S)>,
}

impl<S: Scalar> Equations<S> {
    /// Adds `value` to the residual of equation `i`.
    pub fn add(&mut self, i: usize, value: impl Into<S>) {
        self.added.push((i, value.into()));
    }

    /// Evaluates `term` afresh, with its inputs from `read`.
    pub(super) fn of(&mut self, term: &impl LocalTerm, read: &dyn Fn(Input) -> S) -> &[(usize, S)] {
        self.added.clear();
        term.add_to(&Entries { read }, self);
        &self.added
    }

    pub(super) fn new() -> Self {
        Self { added: Vec::new() }
    }
}
