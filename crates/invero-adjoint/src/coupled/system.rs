//! Models that act on each other, as one residual.

use std::ops::Range;
use std::sync::Arc;

use invero_solvers::Variable::{Auxiliary, Parameter, Rate, State};
use invero_solvers::{
    At, Error, Function, LinearSolver, Residual, Result, SparseMatrix, Structure, Variable, Vector,
};

use super::composed::{Composed, Source, reads};
use super::rows::Rows;

/// One model of a [`Coupled`] system, with the solver for its matrices.
#[derive(Clone)]
pub struct Subsystem {
    residual: Arc<dyn Residual>,
    pub(super) solver: Arc<dyn LinearSolver>,
    /// Those of its parameter and its auxiliary input.
    couplings: [Option<Arc<dyn Function>>; 2],
}

impl Subsystem {
    /// The model of `residual`.
    pub fn new(residual: impl Residual + 'static, solver: impl LinearSolver + 'static) -> Self {
        Self { residual: Arc::new(residual), solver: Arc::new(solver), couplings: [None, None] }
    }

    pub(super) fn state_parts(&self) -> Vec<usize> {
        self.residual.state_parts()
    }

    fn coupling(&self, input: Variable) -> Option<&Arc<dyn Function>> {
        self.couplings[usize::from(input == Auxiliary)].as_ref()
    }
}

/// The equations `rᵢ(uᵢ, u̇ᵢ, cᵢ(u, m, t), t) = 0` of several models, which the couplings `cᵢ` join.
///
/// Its state `u` is those of the subsystems in turn. A coupling gives a subsystem its parameter or its auxiliary input. An input that
/// is not coupled is the system's own, and so is shared by all subsystems that have one.
///
/// [`Transient::partitioned`](crate::Transient::partitioned) solves the subsystems one at a time. As a [`Residual`], it can also be
/// solved as a whole.
#[derive(Clone)]
#[doc(alias("multiphysics", "fluid-structure interaction"))]
pub struct Coupled {
    pub(super) subsystems: Vec<Subsystem>,
}

impl Coupled {
    /// The `subsystems`, not yet coupled. A partitioned step solves them in this order.
    ///
    /// # Errors
    /// `Invalid` if there are none, or if their numbers of experiments differ. `Size` unless each has an equation for each unknown.
    pub fn new(subsystems: Vec<Subsystem>) -> Result<Self> {
        let experiments = |own: &Subsystem| own.residual.experiments();
        if subsystems
            .first()
            .is_none_or(|first| subsystems.iter().any(|own| experiments(own) != experiments(first)))
        {
            return Err(Error::Invalid(
                "a coupled system needs subsystems, all with as many experiments".into(),
            ));
        }
        for Subsystem { residual, .. } in &subsystems {
            Error::check_size("the residual of a subsystem", residual.size(State), residual.outputs())?;
        }
        Ok(Self { subsystems })
    }

    /// Where the state of a `subsystem` lies in that of the system. Panics if there is no such subsystem.
    pub fn range(&self, subsystem: usize) -> Range<usize> {
        let start = self.subsystems[..subsystem].iter().map(|own| own.residual.outputs()).sum();
        start..start + self.subsystems[subsystem].residual.outputs()
    }

    fn check(&self, subsystem: usize) -> Result<&Subsystem> {
        let count = self.subsystems.len();
        let missing =
            || Error::Invalid(format!("there is no subsystem {subsystem} among {count}, counted from 0"));
        self.subsystems.get(subsystem).ok_or_else(missing)
    }

    /// Makes an `input` of a `subsystem` the value of `coupling`, which is a function of the system's state and inputs, and of the time.
    /// The subsystem's initial state must not depend on that input, and sees it as zero.
    ///
    /// # Errors
    /// `Invalid` unless `input` is the parameter or the auxiliary input, or if `coupling` depends on the rate. `Size` if it does not fit.
    pub fn couple(
        &mut self,
        subsystem: usize,
        input: Variable,
        coupling: impl Function + 'static,
    ) -> Result<()> {
        let size = self.check(subsystem)?.residual.size(input);
        if ![Parameter, Auxiliary].contains(&input) {
            return Err(Error::Invalid("only the parameter and the auxiliary input can be coupled".into()));
        } else if coupling.structure().depends_on(Rate) {
            return Err(Error::Invalid(
                "a coupling cannot depend on the rate; its structure must say so".into(),
            ));
        }
        Error::check_size("the value of a coupling", size, coupling.outputs())?;
        Error::check_size("the state that a coupling reads", self.outputs(), coupling.size(State))?;
        self.subsystems[subsystem].couplings[usize::from(input == Auxiliary)] = Some(Arc::new(coupling));
        Ok(())
    }

    /// A `function` of one subsystem's state and inputs, as a function of the system's: a coupling, or an observation. It goes through
    /// the couplings that the subsystem has so far.
    ///
    /// # Errors
    /// `Size` unless it has the subsystem's variables.
    pub fn through(&self, subsystem: usize, function: impl Function + 'static) -> Result<Arc<dyn Function>> {
        let residual = &self.check(subsystem)?.residual;
        for variable in [State, Parameter, Auxiliary] {
            if variable == State || reads(&function, variable) {
                let what = "a variable of a function of a subsystem";
                Error::check_size(what, residual.size(variable), function.size(variable))?;
            }
        }
        Ok(Arc::new(self.composed(subsystem, Arc::new(function), None)))
    }

    /// A function of subsystem `k`. With `mixed`, the new state is twice as long, and the couplings read those entries of it.
    fn composed(&self, k: usize, function: Arc<dyn Function>, mixed: Option<&[Range<usize>]>) -> Composed {
        let size = self.outputs();
        let input = |input: Variable| match (self.subsystems[k].coupling(input), mixed) {
            (None, _) => Source::Same,
            (Some(coupling), None) => Source::Value(coupling.clone()),
            (Some(coupling), Some(ranges)) => {
                let state = Source::Entries { ranges: ranges.to_vec(), size: 2 * size };
                let sources = [state, Source::Unread, Source::Same, Source::Same];
                Source::Value(Arc::new(Composed::new(coupling.clone(), sources)))
            }
        };
        let state = Source::range(self.range(k), if mixed.is_some() { 2 * size } else { size });
        Composed::new(
            function,
            [state, Source::range(self.range(k), size), input(Parameter), input(Auxiliary)],
        )
    }

    /// The residual of subsystem `k`, likewise.
    pub(super) fn equations(&self, k: usize, mixed: Option<&[Range<usize>]>) -> Composed {
        self.composed(k, self.subsystems[k].residual.clone(), mixed)
    }

    fn rows(&self) -> Rows {
        Rows(
            (0..self.subsystems.len())
                .map(|k| Arc::new(self.equations(k, None)) as Arc<dyn Function>)
                .collect(),
        )
    }

    /// The sizes that the subsystems and their couplings take the system's `input` to have.
    fn sizes(&self, input: Variable) -> impl Iterator<Item = usize> {
        let of_subsystem = move |own: &Subsystem| {
            let direct = own.coupling(input).is_none().then(|| own.residual.size(input));
            let readers = own.couplings.iter().flatten().filter(|coupling| reads(&***coupling, input));
            readers.map(|coupling| coupling.size(input)).chain(direct).collect::<Vec<_>>()
        };
        self.subsystems.iter().flat_map(of_subsystem).filter(|&size| size > 0)
    }

    /// Does some `work` for each subsystem, at the inputs that its initial state sees.
    fn initially<T>(
        &self,
        at: &At<'_>,
        work: impl Fn(usize, &dyn Residual, &At<'_>) -> Result<T>,
    ) -> Result<Vec<T>> {
        for input in [Parameter, Auxiliary] {
            let what = "an input that subsystems share, for want of a coupling,";
            self.sizes(input).try_for_each(|size| Error::check_size(what, self.size(input), size))?;
        }
        let of_subsystem = |(k, own): (usize, &Subsystem)| {
            let values = |input: Variable| match own.coupling(input) {
                None if own.residual.size(input) > 0 => at.get(input).to_vec(),
                _ => vec![0.0; own.residual.size(input)],
            };
            let [parameter, auxiliary] = [Parameter, Auxiliary].map(values);
            let at = at.with(Parameter, &parameter).with(Auxiliary, &auxiliary);
            for input in [Parameter, Auxiliary].into_iter().filter(|&input| own.coupling(input).is_some()) {
                if own
                    .residual
                    .initial_jacobian(&at, input)?
                    .is_some_and(|matrix| !matrix.values().is_empty())
                {
                    return Err(Error::Invalid(format!(
                        "the initial state of subsystem {k} depends on its {input:?}, which is coupled"
                    )));
                }
            }
            work(k, &*own.residual, &at)
        };
        self.subsystems.iter().enumerate().map(of_subsystem).collect()
    }

    /// Whether subsystem `k` has the system's own `input`.
    fn shares(&self, k: usize, input: Variable) -> bool {
        self.subsystems[k].coupling(input).is_none() && self.subsystems[k].residual.size(input) > 0
    }
}

impl Function for Coupled {
    fn outputs(&self) -> usize {
        self.subsystems.iter().map(|own| own.residual.outputs()).sum()
    }

    fn size(&self, variable: Variable) -> usize {
        if [State, Rate].contains(&variable) {
            self.outputs()
        } else {
            self.sizes(variable).max().unwrap_or(0)
        }
    }

    fn structure(&self) -> Structure {
        self.rows().structure()
    }

    fn value(&self, at: &At<'_>) -> Result<Vector> {
        self.rows().value(at)
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        self.rows().jacobian(at, variable)
    }

    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        self.rows().curvature(at, weights, rows, columns)
    }
}

impl Residual for Coupled {
    fn experiments(&self) -> usize {
        self.subsystems[0].residual.experiments()
    }

    fn state_parts(&self) -> Vec<usize> {
        let of_subsystem = |own: &Subsystem| match own.state_parts() {
            parts if parts.is_empty() => vec![own.residual.outputs()],
            parts => parts,
        };
        self.subsystems.iter().flat_map(of_subsystem).collect()
    }

    fn initial_state(&self, at: &At<'_>) -> Result<Vector> {
        let states = self.initially(at, |_, residual, at| residual.initial_state(at))?;
        Ok(Vec::from_iter(states.iter().flatten().copied()).into())
    }

    fn initial_jacobian(&self, at: &At<'_>, variable: Variable) -> Result<Option<SparseMatrix>> {
        let parts = self.initially(at, |k, residual, at| {
            if self.shares(k, variable) { residual.initial_jacobian(at, variable) } else { Ok(None) }
        })?;
        if parts.iter().all(Option::is_none) {
            return Ok(None);
        }
        let entries =
            parts.iter().enumerate().filter_map(|(k, part)| Some((self.range(k).start, part.as_ref()?)));
        let entries = entries.flat_map(|(start, part)| {
            (0..part.rows()).flat_map(move |i| part.row(i).map(move |(j, value)| (start + i, j, value)))
        });
        SparseMatrix::from_triplets(self.outputs(), self.size(variable), entries).map(Some)
    }

    fn initial_curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<Option<SparseMatrix>> {
        Error::check_size("the list of weights", self.outputs(), weights.len())?;
        let parts =
            self.initially(at, |k, residual, at| match self.shares(k, rows) && self.shares(k, columns) {
                true => residual.initial_curvature(at, &weights[self.range(k)], rows, columns),
                false => Ok(None),
            })?;
        let mut parts = parts.into_iter().flatten();
        parts.next().map(|first| parts.try_fold(first, |sum, part| sum.plus(1.0, &part))).transpose()
    }
}
