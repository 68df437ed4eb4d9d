//! The chain rule for a function whose every variable is a function of new ones.
//!
//! [`Substituted`](invero_solvers::Substituted) cannot serve: it replaces one input by a function of itself, and a coupling reads the state.

use std::ops::Range;
use std::sync::Arc;

use invero_solvers::Variable::{Auxiliary, Parameter, Rate, State};
use invero_solvers::{At, Error, Function, Result, SparseMatrix, Structure, Variable, Vector};

/// Where a variable of the outer function comes from.
#[derive(Clone)]
pub(super) enum Source {
    /// It is not read, and is given as zeros.
    Unread,
    /// It is the new variable of the same kind.
    Same,
    /// It is some entries of that, which has `size` in all.
    Entries { ranges: Vec<Range<usize>>, size: usize },
    /// It is the value of a function of the new variables.
    Value(Arc<dyn Function>),
}

impl Source {
    pub fn range(range: Range<usize>, size: usize) -> Self {
        Self::Entries { ranges: Vec::from([range]), size }
    }
}

/// `f(g(x))`, with a [`Source`] for each of [`Variable::ALL`].
#[derive(Clone)]
pub(super) struct Composed {
    outer: Arc<dyn Function>,
    outer_structure: Structure,
    sources: [Source; 4],
}

/// The sum of some matrices of this shape.
pub(super) fn total(terms: Vec<SparseMatrix>, [rows, columns]: [usize; 2]) -> Result<SparseMatrix> {
    let mut terms = terms.into_iter();
    let first = terms.next().map_or_else(|| SparseMatrix::zeros(rows, columns), Ok)?;
    terms.try_fold(first, |sum, term| sum.plus(1.0, &term))
}

/// Whether `function` has `variable`, and depends on it.
pub(super) fn reads(function: &dyn Function, variable: Variable) -> bool {
    function.structure().depends_on(variable) && (variable == Rate || function.size(variable) > 0)
}

impl Composed {
    pub fn new(outer: Arc<dyn Function>, sources: [Source; 4]) -> Self {
        let source =
            |k: usize| if reads(&*outer, Variable::ALL[k]) { sources[k].clone() } else { Source::Unread };
        let mut kept: [Source; 4] = std::array::from_fn(source);
        // The size of the state is that of its source, even where it is not read.
        kept[State as usize] = sources[State as usize].clone();
        Self { outer_structure: outer.structure(), outer, sources: kept }
    }

    fn source(&self, own: Variable) -> &Source {
        &self.sources[own as usize]
    }

    fn outer_size(&self, own: Variable) -> usize {
        self.outer.size(if own == Rate { State } else { own })
    }

    /// The outer function's variables that it reads, and that depend on the new `variable`.
    fn through(&self, variable: Variable) -> impl Iterator<Item = Variable> {
        Variable::ALL.iter().copied().filter(move |&own| {
            self.outer_structure.depends_on(own)
                && match self.source(own) {
                    Source::Unread => false,
                    Source::Same | Source::Entries { .. } => own == variable,
                    Source::Value(function) => reads(&**function, variable),
                }
        })
    }

    /// Does some `work` at the outer function's point.
    fn within<T>(&self, at: &At<'_>, work: impl FnOnce(&At<'_>) -> Result<T>) -> Result<T> {
        let values = |own: Variable| -> Result<Vec<f64>> {
            let given = at.get(own);
            Ok(match self.source(own) {
                _ if own == Rate && given.is_empty() => Vec::new(),
                Source::Unread => vec![0.0; self.outer_size(own)],
                Source::Same => given.to_vec(),
                Source::Entries { ranges, size } => {
                    Error::check_size("the state of a coupled system", *size, given.len())?;
                    ranges.iter().flat_map(|range| &given[range.clone()]).copied().collect()
                }
                Source::Value(function) => function.value(at)?.data.into(),
            })
        };
        let values = [values(State)?, values(Rate)?, values(Parameter)?, values(Auxiliary)?];
        work(&Variable::ALL.iter().zip(&values).fold(*at, |at, (&own, values)| at.with(own, values)))
    }

    /// The outer function's Jacobian. One that is spread over ranks is refused, since its product would be this rank's term alone.
    fn outer_jacobian(&self, outer_at: &At<'_>, own: Variable) -> Result<SparseMatrix> {
        let matrix = self.outer.jacobian(outer_at, own)?;
        if matrix.team().size() > 1 {
            return Err(Error::Invalid(
                "the subsystems of a coupled system cannot be divided among ranks".into(),
            ));
        }
        Ok(matrix)
    }

    /// The Jacobian of the outer variable `own` for the new `variable`.
    fn inner_jacobian(&self, at: &At<'_>, own: Variable, variable: Variable) -> Result<SparseMatrix> {
        match self.source(own) {
            Source::Value(function) => function.jacobian(at, variable),
            Source::Entries { ranges, size } => {
                let entries: Vec<usize> = ranges.iter().cloned().flatten().collect();
                SparseMatrix::from_rows(entries.len(), *size, |i, row| row.push((entries[i], 1.0)))
            }
            Source::Same | Source::Unread => SparseMatrix::from_diagonal(&vec![1.0; self.outer_size(own)]),
        }
    }

    /// Some `columns` of the Jacobian. A derivative of the outer function that they do not need is not assembled.
    pub fn columns(&self, at: &At<'_>, variable: Variable, columns: Range<usize>) -> Result<SparseMatrix> {
        let terms = self.within(at, |outer_at| {
            let mut terms = Vec::new();
            for own in self.through(variable) {
                let inner = self.inner_jacobian(at, own, variable)?;
                let inner = inner.block(0..inner.rows(), columns.clone())?;
                let is_identity =
                    matches!(self.source(own), Source::Entries { ranges, .. } if *ranges == [columns.clone()]);
                if is_identity {
                    terms.push(self.outer_jacobian(outer_at, own)?);
                } else if !inner.values().is_empty() {
                    terms.push(self.outer_jacobian(outer_at, own)?.times(&inner)?);
                }
            }
            Ok(terms)
        })?;
        total(terms, [self.outputs(), columns.len()])
    }
}

impl Function for Composed {
    fn outputs(&self) -> usize {
        self.outer.outputs()
    }

    fn size(&self, variable: Variable) -> usize {
        let of_source = |own: Variable| match self.source(own) {
            Source::Same if own == variable => self.outer_size(own),
            Source::Entries { size, .. } if own == variable => *size,
            Source::Value(function) if reads(&**function, variable) => function.size(variable),
            _ => 0,
        };
        Variable::ALL.iter().copied().map(of_source).max().unwrap_or(0)
    }

    fn structure(&self) -> Structure {
        let outer = &self.outer_structure;
        let inner = |own: Variable| match self.source(own) {
            Source::Value(function) => Some(function.structure()),
            _ => None,
        };
        let mut whole = Structure::default();
        for &a in Variable::ALL {
            for own in self.through(a) {
                whole = whole.depending_on(a);
                // A Jacobian that depends on a function's value changes as that does.
                let follows =
                    Variable::ALL.iter().any(|&other| outer.couples(own, other) && inner(other).is_some());
                let inner = inner(own).unwrap_or_default();
                if follows || outer.varies_in_time(own) || inner.varies_in_time(a) {
                    whole = whole.varying_in_time(a);
                }
                if follows || outer.varies_by_experiment(own) || inner.varies_by_experiment(a) {
                    whole = whole.varying_by_experiment(a);
                }
                for &b in Variable::ALL {
                    let is_curved = |other| outer.couples(own, other) || other == own && inner.couples(a, b);
                    if self.through(b).any(is_curved) {
                        whole = whole.coupling(a, b);
                    }
                }
            }
        }
        whole
    }

    fn value(&self, at: &At<'_>) -> Result<Vector> {
        self.within(at, |at| self.outer.value(at))
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        self.columns(at, variable, 0..self.size(variable))
    }

    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        let terms = self.within(at, |outer_at| {
            let mut terms = Vec::new();
            for own in self.through(rows) {
                let left = self.inner_jacobian(at, own, rows)?.transpose();
                for other in self.through(columns).filter(|&other| self.outer_structure.couples(own, other)) {
                    let middle = self.outer.curvature(outer_at, weights, own, other)?;
                    terms.push(left.times(&middle)?.times(&self.inner_jacobian(at, other, columns)?)?);
                }
                if let Source::Value(function) = self.source(own)
                    && function.structure().couples(rows, columns)
                    && reads(&**function, columns)
                {
                    let gradient = self.outer.gradient(outer_at, weights, own)?;
                    terms.push(function.curvature(at, gradient.as_slice(), rows, columns)?);
                }
            }
            Ok(terms)
        })?;
        total(terms, [self.size(rows), self.size(columns)])
    }
}
