//! Local terms of one type: which of their derivatives exist, and the values of those.
//!
//! Each first derivative is one evaluation of a term in dual numbers, and each second derivative one in nested dual
//! numbers. A term with `n` inputs therefore costs `n` and `n²/2` evaluations, which is why terms should be small.

use std::cell::RefCell;

use invero_solvers::{At, Structure, Variable};
use rayon::prelude::*;

use super::term::{Equations, Input, LocalTerm};
use crate::scalar::{Dual, Presence};

/// The terms that one thread takes at a time.
const CHUNK: usize = 512;

/// An entry of a sparse matrix: its row, its column and its value.
pub(super) type Triplet = (usize, usize, f64);

/// A [`Group`] with the type of its terms erased. The positions of the entries are the same on every call.
pub(super) trait Differentiable: Send + Sync {
    /// What the terms add, as the entries of a single column.
    fn values(&self, at: &At<'_>) -> Vec<Triplet>;
    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Vec<Triplet>;
    fn curvature(&self, at: &At<'_>, weights: &[f64], rows: Variable, columns: Variable) -> Vec<Triplet>;
}

/// A term, with what tracing it has shown.
struct Traced<T> {
    term: T,
    /// What it reads, each once.
    inputs: Vec<Input>,
    /// The pairs of inputs, by their places, whose second derivative exists. Each pair comes once.
    couplings: Vec<[u32; 2]>,
}

pub(super) struct Group<T> {
    terms: Vec<Traced<T>>,
}

impl<T: LocalTerm> Traced<T> {
    fn new(term: T) -> Self {
        let inputs = RefCell::new(Vec::new());
        Equations::new().of(&term, &|input| {
            let mut inputs = inputs.borrow_mut();
            if !inputs.contains(&input) {
                inputs.push(input);
            }
            Presence(true)
        });
        let inputs = inputs.into_inner();

        let mut equations = Equations::new();
        let mut is_coupled = |&[a, b]: &[u32; 2]| {
            let read = |input: Input| {
                let inner = Dual::seeded(Presence(true), input == inputs[a as usize]);
                Dual::seeded(inner, input == inputs[b as usize])
            };
            equations.of(&term, &read).iter().any(|(_, added)| added.slope.slope.0)
        };
        let pairs = (0..inputs.len() as u32).flat_map(|b| (0..=b).map(move |a| [a, b]));
        let couplings = pairs.filter(|pair| is_coupled(pair)).collect();
        Self { term, inputs, couplings }
    }

    fn coupled_inputs(&self) -> impl Iterator<Item = [Input; 2]> + '_ {
        self.couplings.iter().map(|pair| pair.map(|place| self.inputs[place as usize]))
    }
}

impl<T: LocalTerm> Group<T> {
    pub fn new(terms: Vec<T>) -> Self {
        Self { terms: terms.into_par_iter().with_min_len(CHUNK).map(Traced::new).collect() }
    }

    /// Each entry that a term reads, after the number of that term.
    pub fn reads(&self) -> impl Iterator<Item = (usize, Variable, usize)> + '_ {
        self.terms.iter().enumerate().flat_map(|(number, traced)| {
            traced.inputs.iter().filter_map(move |input| match *input {
                Input::Entry(variable, index) => Some((number, variable, index)),
                _ => None,
            })
        })
    }

    /// The first term that adds to an equation from `count` on, and that equation.
    pub fn first_beyond(&self, count: usize) -> Option<(usize, usize)> {
        let mut equations = Equations::new();
        self.terms.iter().enumerate().find_map(|(number, traced)| {
            let added = equations.of(&traced.term, &|_| Presence(true));
            added.iter().find(|(row, _)| *row >= count).map(|&(row, _)| (number, row))
        })
    }

    /// Adds what these terms contribute to the `structure` of a function.
    pub fn describe(&self, structure: Structure) -> Structure {
        let structure =
            self.reads().fold(structure, |structure, (_, variable, _)| structure.depending_on(variable));
        self.terms.iter().flat_map(Traced::coupled_inputs).fold(structure, |structure, pair| match pair {
            [Input::Entry(a, _), Input::Entry(b, _)] => structure.coupling(a, b),
            [Input::Entry(variable, _), other] | [other, Input::Entry(variable, _)] => match other {
                Input::Time => structure.varying_in_time(variable),
                _ => structure.varying_by_experiment(variable),
            },
            _ => structure,
        })
    }

    /// The entries that `fill` pushes for each term, in the order of the terms whatever the number of threads.
    fn collect<S: crate::Scalar>(
        &self,
        fill: impl Fn(&Traced<T>, &mut Equations<S>, &mut Vec<Triplet>) + Sync,
    ) -> Vec<Triplet> {
        let of_chunk = |chunk: &[Traced<T>]| {
            let mut equations = Equations::new();
            let mut entries = Vec::new();
            chunk.iter().for_each(|traced| fill(traced, &mut equations, &mut entries));
            entries
        };
        self.terms.par_chunks(CHUNK).map(of_chunk).collect::<Vec<_>>().concat()
    }
}

fn value_of(input: Input, at: &At<'_>) -> f64 {
    match input {
        Input::Entry(Variable::Rate, _) if at.rate.is_empty() => 0.0,
        Input::Entry(variable, index) => at.get(variable)[index],
        Input::Time => at.time,
        Input::Experiment => at.experiment as f64,
    }
}

/// The index of `input` within `variable`, if it is an entry of that.
fn index_in(variable: Variable, input: Input) -> Option<usize> {
    match input {
        Input::Entry(own, index) if own == variable => Some(index),
        _ => None,
    }
}

impl<T: LocalTerm> Differentiable for Group<T> {
    fn values(&self, at: &At<'_>) -> Vec<Triplet> {
        self.collect(|traced, equations, entries| {
            let added = equations.of(&traced.term, &|input| value_of(input, at));
            entries.extend(added.iter().map(|&(row, value)| (row, 0, value)));
        })
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Vec<Triplet> {
        self.collect(|traced, equations, entries| {
            for &seed in &traced.inputs {
                let Some(column) = index_in(variable, seed) else { continue };
                let added =
                    equations.of(&traced.term, &|input| Dual::seeded(value_of(input, at), input == seed));
                entries.extend(added.iter().map(|&(row, value)| (row, column, value.slope)));
            }
        })
    }

    fn curvature(&self, at: &At<'_>, weights: &[f64], rows: Variable, columns: Variable) -> Vec<Triplet> {
        self.collect(|traced, equations, entries| {
            for [a, b] in traced.coupled_inputs() {
                let position = index_in(rows, a).zip(index_in(columns, b));
                let mirrored = index_in(rows, b).zip(index_in(columns, a)).filter(|_| a != b);
                if position.is_none() && mirrored.is_none() {
                    continue;
                }
                let read =
                    |input: Input| Dual::seeded(Dual::seeded(value_of(input, at), input == a), input == b);
                let added = equations.of(&traced.term, &read);
                let second: f64 = added.iter().map(|&(row, value)| weights[row] * value.slope.slope).sum();
                entries.extend(position.into_iter().chain(mirrored).map(|(i, j)| (i, j, second)));
            }
        })
    }
}
