//! One experiment's course through time, and the sweeps forward and back along it.

use std::sync::atomic::{AtomicBool, Ordering::Relaxed};
use std::sync::{Arc, Mutex, MutexGuard, PoisonError};

use invero_solvers::dense::{GROUP, column, column_mut, zeros};
use invero_solvers::krylov::{Stopping, gmres};
use invero_solvers::{
    Block, FnOperator, Identity, Lazy, Operator, Result, SparseMatrix, Variable, Vector, dense,
};
use rayon::prelude::*;

use super::checkpoints::Checkpoints;
use super::guide::{Guide, Trend, changes};
use super::step::{Backward, Multipliers, SecondOrder, Step};
use super::stepper::{Stepper, Values};
use crate::local::{Changes, Role, Scope};

/// The best relative accuracy to which a period is closed, and its linearizations are solved.
pub(super) const CLOSURE: f64 = 1e-11;

const MOST_PERIODS: usize = 400;

pub(super) struct Path {
    stepper: Stepper,
    pub start: Arc<Vector>,
    pub end: Arc<Vector>,
    /// This experiment's part of the readings.
    pub readings: Vector,
    storage: Storage,
}

enum Storage {
    /// The values of every step, and for as many steps as the memory allows their matrices too.
    Everything(Vec<Values<Vector>>, Vec<KeptStep>),
    /// What the solve left, until the first backward sweep uses it up.
    Checkpoints(Mutex<Option<Checkpoints<Arc<Vector>>>>),
}

/// A step with its matrices, from when it is first needed until it is let go.
#[derive(Default)]
struct KeptStep {
    step: Mutex<Option<Arc<Step>>>,
    /// Whether some thread is making its matrices.
    is_claimed: AtomicBool,
}

impl KeptStep {
    fn slot(&self) -> MutexGuard<'_, Option<Arc<Step>>> {
        self.step.lock().unwrap_or_else(PoisonError::into_inner)
    }
}

/// Earlier paths over the same timeline, which speed up the nonlinear solves of a new one.
#[derive(Clone, Copy)]
pub(super) struct Guides<'a> {
    /// The one whose values give the guesses.
    pub values: &'a Path,
    /// The one whose factors are tried first.
    pub matrices: &'a Path,
}

impl Guides<'_> {
    fn of_step(self, n: usize) -> Option<Guide> {
        let Storage::Everything(values, _) = &self.values.storage else { return None };
        let factored = self.matrices.kept().get(n).and_then(|kept| kept.slot().clone());
        Some(Guide {
            changes: changes(&values[n]),
            inverses: factored.map_or(Vec::new(), |step| step.known_inverses()),
        })
    }
}

/// One step of the tangent equations.
struct Advanced {
    step: Arc<Step>,
    /// The changes of its stages.
    tangent: Values<Block>,
    /// The state and its change at the step's end.
    next: Pair,
}

/// A state and its change.
type Pair = (Arc<Vector>, Arc<Block>);

/// A tangent sweep, kept for a backward sweep of second order.
pub(super) enum Tape {
    Everything(Vec<Values<Block>>),
    Checkpoints(Checkpoints<Pair>),
}

/// The first-order adjoint along a path.
pub(super) struct Costate {
    weights: Block,
    /// The load at the end of time, which only a periodic problem has.
    terminal: Block,
    /// For the first steps, as memory allows: their multipliers, and the load at their start.
    kept: Vec<Lazy<Arc<(Multipliers, Block)>>>,
    /// The load at the start of time, once a sweep of second order has reached it.
    at_start: Lazy<Block>,
}

impl Costate {
    /// The start of its sweep.
    fn backward(&self) -> Backward<'_> {
        Backward { is_single: true, ..Backward::new(self.terminal.clone(), Some(&self.weights)) }
    }
}

impl Path {
    /// Steps through time from `start`, showing `observer` each state.
    pub fn integrate(
        stepper: &Stepper,
        start: Arc<Vector>,
        guides: Option<Guides<'_>>,
        observer: &mut dyn FnMut(f64, &Vector),
    ) -> Result<Self> {
        let plan = &stepper.plan;
        let model = &stepper.context.model;
        let count = plan.timeline.steps() + 1;
        let mut readings = Vector::zeros(plan.readings);
        let mut stored = Vec::new();
        // The derivatives of a linear model do not depend on the state, so any values will do for them.
        let is_linear = model.is_affine_in(&[Variable::Parameter, Variable::Auxiliary]);
        let per_step = if is_linear { 0 } else { plan.timeline.scheme.stages().len() };
        let slots = plan.slots(1);
        let fits = per_step * count <= slots;
        // A step that may be computed again must depend on its start alone.
        let guides = guides.filter(|_| fits);
        let mut trend = (plan.is_warm && fits).then(Trend::default);
        let mut advance = |n: usize, state: &Arc<Vector>| {
            let mut of_earlier = guides.and_then(|guides| guides.of_step(n));
            let guide = of_earlier.as_mut().or(trend.as_mut().map(|trend| &mut trend.guide));
            let values = stepper.solve_guided(n, state, guide)?;
            trend.iter_mut().for_each(|trend| trend.follow(&values));
            let end = stepper.end(n, &values);
            for observed in stepper.observed(n, &values, &end) {
                let outputs = observed.local.value()?;
                observed
                    .taps
                    .iter()
                    .for_each(|tap| readings[tap.reading] += tap.weight * outputs[tap.output]);
            }
            observer(plan.timeline.time(n), &end);
            if fits {
                stored.push(if is_linear { vec![start.clone(); values.len()] } else { values });
            }
            Ok(end)
        };
        let (checkpoints, end) =
            Checkpoints::record(count, if fits { 1 } else { slots }, start.clone(), &mut advance)?;
        let held = if fits { 1 + per_step * (count - 1) } else { checkpoints.len() };
        model.counter.with(|counts| counts.stored_states = counts.stored_states.max(held));
        let storage = match fits {
            true => Storage::Everything(
                stored,
                (0..plan.steps_to_keep(held).min(count)).map(|_| KeptStep::default()).collect(),
            ),
            false => Storage::Checkpoints(Mutex::new(Some(checkpoints))),
        };
        Ok(Self { stepper: stepper.clone(), start, end, readings, storage })
    }

    /// What the path misses its own start by.
    pub fn gap(&self) -> Vector {
        &*self.end - &*self.start
    }

    fn count(&self) -> usize {
        self.stepper.plan.timeline.steps() + 1
    }

    /// The steps whose matrices are kept.
    fn kept(&self) -> &[KeptStep] {
        if let Storage::Everything(_, kept) = &self.storage { kept } else { &[] }
    }

    /// Whether it holds the matrices of all its steps.
    pub fn is_linearized(&self) -> bool {
        self.kept().len() == self.count() && self.kept().iter().all(|step| step.slot().is_some())
    }

    /// Lets go of the steps' matrices, unless it is periodic. Those then serve the solve at the next point.
    pub fn release(&self) {
        if !self.stepper.plan.is_periodic {
            self.kept().iter().for_each(|kept| *kept.slot() = None);
        }
    }

    /// Makes the matrices of the kept steps side by side, with those for an `input`. A sweep would make them one after another.
    fn linearize(&self, input: Option<Variable>) -> Result<()> {
        if self.stepper.context.model.part(Role::Residual).solve_scope() > Scope::Point {
            return Ok(());
        }
        self.kept().par_iter().enumerate().try_for_each(|(n, kept)| {
            // Sweeps for several groups of columns may be here at once, and then share the work.
            if kept.is_claimed.swap(true, Relaxed) {
                return Ok(());
            }
            let outcome = self.step(n, &self.start).and_then(|step| step.prepare(input));
            kept.is_claimed.store(false, Relaxed);
            outcome
        })
    }

    /// Step `n`, which starts from `state`. That is not looked at if everything is stored.
    fn step(&self, n: usize, state: &Arc<Vector>) -> Result<Arc<Step>> {
        let Storage::Everything(values, kept) = &self.storage else {
            return Ok(Arc::new(Step::new(&self.stepper, n, &self.stepper.solve(n, state)?)));
        };
        let make = || Arc::new(Step::new(&self.stepper, n, &values[n]));
        Ok(kept.get(n).map_or_else(make, |kept| kept.slot().get_or_insert_with(make).clone()))
    }

    fn advance(
        &self,
        n: usize,
        (state, change): &Pair,
        inputs: &Changes<'_>,
        accuracy: f64,
    ) -> Result<Advanced> {
        let step = self.step(n, state)?;
        let values = step.tangent(change.clone(), inputs, accuracy)?;
        let next = (step.end().clone(), step.tangent_end(&values));
        Ok(Advanced { step, tangent: values, next })
    }

    /// Solves `x − period(x) = b`, to the relative residual `accuracy`.
    fn close(
        &self,
        b: &Block,
        accuracy: f64,
        period: impl Fn(Block) -> Result<Block> + Sync,
    ) -> Result<Block> {
        let operator = FnOperator::new(b.nrows(), |x: &Block| Ok(x - period(x.clone())?));
        gmres(&operator, &Identity(b.nrows()), b, 100, Stopping::new(CLOSURE.max(accuracy), MOST_PERIODS))
            .map(|solution| solution.x)
    }

    /// Solves `x − Φ′x = b`, where `Φ` advances a state by one period.
    pub fn close_forward(&self, b: &Block, accuracy: f64) -> Result<Block> {
        self.linearize(None)?;
        self.close(b, accuracy, |start| self.carry(start, &[]))
    }

    /// The change at the end of time.
    fn carry(&self, start: Block, inputs: &Changes<'_>) -> Result<Block> {
        let end = (0..self.count()).try_fold((self.start.clone(), Arc::new(start)), |pair, n| {
            self.advance(n, &pair, inputs, 0.0).map(|done| done.next)
        });
        end.map(|pair| Arc::unwrap_or_clone(pair.1))
    }

    fn initial_jacobian(&self, variable: Variable) -> Result<Option<SparseMatrix>> {
        let context = &self.stepper.context;
        context.model.residual.initial_jacobian(&context.at(&[], 0.0, self.stepper.experiment), variable)
    }

    /// The changes of the readings along `directions`, and the sweep itself if it is to be `taped`.
    pub fn tangent(
        &self,
        from: Variable,
        directions: &Block,
        taped: bool,
        accuracy: f64,
    ) -> Result<(Block, Tape)> {
        let plan = &self.stepper.plan;
        let inputs = [(from, directions)];
        let width = directions.ncols();
        self.linearize(Some(from))?;
        let start = Arc::new(match self.initial_jacobian(from)? {
            _ if plan.is_periodic => {
                self.close_forward(&self.carry(zeros(self.start.len(), width), &inputs)?, accuracy)?
            }
            Some(jacobian) => jacobian.apply(directions)?,
            None => zeros(self.start.len(), width),
        });
        let mut readings = zeros(plan.readings, width);
        let mut stored = Vec::new();
        let slots = if taped { plan.slots(1 + width) } else { 1 };
        let fits = matches!(self.storage, Storage::Everything(..))
            && plan.timeline.scheme.stages().len() * self.count() <= slots;
        let advance = |n: usize, pair: &Pair| {
            let Advanced { step, tangent, next } = self.advance(n, pair, &inputs, accuracy)?;
            step.observe(&tangent, &next.1, &inputs, &mut readings)?;
            stored.extend(fits.then_some(tangent));
            Ok(next)
        };
        let (checkpoints, _) = Checkpoints::record(
            self.count(),
            if fits { 1 } else { slots },
            (self.start.clone(), start),
            advance,
        )?;
        Ok((readings, if fits { Tape::Everything(stored) } else { Tape::Checkpoints(checkpoints) }))
    }

    /// Runs a first-order sweep from the end of time to the start.
    fn sweep_back(&self, sweep: &mut Backward<'_>) -> Result<()> {
        let mut visit = |n: usize, state: &Arc<Vector>| self.step(n, state)?.reverse(sweep, None).map(drop);
        let Storage::Checkpoints(left) = &self.storage else {
            return (0..self.count()).rev().try_for_each(|n| visit(n, &self.start));
        };
        let left = left.lock().ok().and_then(|mut left| left.take());
        let mut checkpoints = left.unwrap_or_else(|| {
            Checkpoints::fresh(self.count(), self.stepper.plan.slots(1), self.start.clone())
        });
        checkpoints.rewind(|n, state| Ok(self.stepper.end(n, &self.stepper.solve(n, state)?)), visit)
    }

    /// The load at the end of time. For a periodic problem it equals the one that `sweep` then leaves at the start.
    fn terminal(
        &self,
        weights: &Block,
        accuracy: f64,
        sweep: impl FnOnce(&mut Backward<'_>) -> Result<()>,
    ) -> Result<Block> {
        let mut open = Backward::new(zeros(self.start.len(), weights.ncols()), Some(weights));
        if !self.stepper.plan.is_periodic {
            return Ok(open.load);
        }
        sweep(&mut open)?;
        self.close(&open.load, accuracy, |load| {
            let mut period = Backward::new(load, None);
            self.sweep_back(&mut period).map(|()| period.load)
        })
    }

    /// Runs `sweep` on `backward`, which holds the terminal load, and returns the derivative in `to`.
    fn collect(
        &self,
        to: Variable,
        mut backward: Backward<'_>,
        sweep: impl FnOnce(&mut Backward<'_>) -> Result<()>,
    ) -> Result<Block> {
        backward.out = Some((to, zeros(self.stepper.context.model.size(to), backward.load.ncols())));
        sweep(&mut backward)?;
        let mut out = backward.out.map(|out| out.1).unwrap_or_default();
        if let Some(jacobian) = self.initial_jacobian(to)?.filter(|_| !self.stepper.plan.is_periodic) {
            jacobian.add_transposed_product(1.0, &backward.load, &mut out)?;
        }
        Ok(out)
    }

    pub fn pullback(&self, to: Variable, weights: &Block, accuracy: f64) -> Result<Block> {
        self.linearize(Some(to))?;
        let terminal = self.terminal(weights, accuracy, |sweep| self.sweep_back(sweep))?;
        let backward = Backward { accuracy, ..Backward::new(terminal, Some(weights)) };
        self.collect(to, backward, |sweep| self.sweep_back(sweep))
    }

    /// Adds this experiment's part to `Jᵀ`, when every step is the same linear map. The adjoint of an
    /// output at one time is then a shift of that at any other, so one sweep serves all its readings.
    pub fn add_shifted_adjoints(&self, to: Variable, accuracy: f64, whole: &mut Block) -> Result<()> {
        let Some(initial) = self.initial_jacobian(to)? else { return Ok(()) };
        let step = self.step(1, &self.start)?;
        let outputs = self.stepper.context.model.part(Role::Observation).outputs();
        let seen = self.stepper.observation(0, self.start.clone());
        let whole = Mutex::new(whole);
        // Each reading has one output, so the groups fill different columns.
        (0..outputs).into_par_iter().step_by(GROUP).try_for_each(|first| {
            let group = first..outputs.min(first + GROUP);
            let mut sweep =
                Backward { accuracy, ..Backward::new(zeros(self.start.len(), group.len()), None) };
            seen.pull(
                1.0,
                Variable::State,
                &Block::from_fn(outputs, group.len(), |i, j| f64::from(i == first + j)),
                &mut sweep.load,
            )?;
            for n in 0..self.count() {
                if n > 0 {
                    step.reverse(&mut sweep, None)?;
                }
                if !self.stepper.taps(n).is_empty() {
                    let rows = initial.apply_transposed(&sweep.load)?;
                    let mut whole = whole.lock().unwrap_or_else(PoisonError::into_inner);
                    for tap in self.stepper.taps(n).iter().filter(|tap| group.contains(&tap.output)) {
                        dense::axpy(
                            tap.weight,
                            column(&rows, tap.output - first),
                            column_mut(&mut whole, tap.reading),
                        );
                    }
                }
            }
            Ok(())
        })
    }

    pub fn costate(&self, weights: &Block) -> Result<Costate> {
        self.linearize(None)?;
        let terminal = self.terminal(weights, 0.0, |sweep| self.sweep_back(sweep))?;
        Ok(Costate {
            weights: weights.clone(),
            terminal,
            kept: vec![Lazy::default(); self.kept().len()],
            at_start: Lazy::default(),
        })
    }

    pub fn gradient(&self, costate: &Costate, to: Variable) -> Result<Block> {
        self.collect(to, costate.backward(), |sweep| self.sweep_back(sweep))
    }

    /// The pullback of `weights`, plus the second derivative of the costate's objective along the taped tangent.
    pub fn second_order(
        &self,
        costate: &Costate,
        to: Variable,
        inputs: &Changes<'_>,
        mut tape: Tape,
        weights: &Block,
        accuracy: f64,
    ) -> Result<Block> {
        let terminal = self
            .terminal(weights, accuracy, |sweep| self.sweep_back_twice(costate, inputs, &mut tape, sweep))?;
        let backward = Backward { accuracy, ..Backward::new(terminal, Some(weights)) };
        let mut out =
            self.collect(to, backward, |sweep| self.sweep_back_twice(costate, inputs, &mut tape, sweep))?;
        self.add_initial_curvature(costate, to, inputs, &mut out).map(|()| out)
    }

    /// Adds the second derivative of the initial state, weighted by the costate at the start of time.
    fn add_initial_curvature(
        &self,
        costate: &Costate,
        to: Variable,
        inputs: &Changes<'_>,
        out: &mut Block,
    ) -> Result<()> {
        let context = &self.stepper.context;
        let structure = &context.model.part(Role::Residual).structure;
        let is_curved = |change: &&(Variable, &Block)| structure.couples(to, change.0);
        for &(from, change) in inputs.iter().filter(is_curved).filter(|_| !self.stepper.plan.is_periodic) {
            let at = context.at(&[], 0.0, self.stepper.experiment);
            let weights = costate.at_start.peek().map_or(&[][..], Block::as_slice);
            if let Some(curvature) = context.model.residual.initial_curvature(&at, weights, to, from)? {
                curvature.add_product(1.0, change, out)?;
            }
        }
        Ok(())
    }

    /// Runs the first-order sweep of `costate` and the second-order `sweep` side by side.
    fn sweep_back_twice(
        &self,
        costate: &Costate,
        inputs: &Changes<'_>,
        tape: &mut Tape,
        sweep: &mut Backward<'_>,
    ) -> Result<()> {
        let mut first = costate.backward();
        let accuracy = sweep.accuracy;
        let mut visit = |n: usize, step: &Step, tangent: &[Arc<Block>]| {
            let mut make = || {
                step.multipliers(&mut first)
                    .map(|multipliers| Arc::new((multipliers, std::mem::take(&mut first.load))))
            };
            let found = match costate.kept.get(n) {
                Some(kept) => kept.try_get(make)?.clone(),
                None => make()?,
            };
            first.load = found.1.clone();
            if n == 0 {
                costate.at_start.get(|| found.1.clone());
            }
            step.reverse(sweep, Some(SecondOrder { multipliers: &found.0, tangent, inputs })).map(drop)
        };
        let checkpoints = match tape {
            Tape::Everything(tangents) => {
                return (0..self.count())
                    .rev()
                    .try_for_each(|n| visit(n, &*self.step(n, &self.start)?, &tangents[n]));
            }
            Tape::Checkpoints(checkpoints) => checkpoints,
        };
        let advance = |n: usize, pair: &Pair| self.advance(n, pair, inputs, accuracy).map(|done| done.next);
        checkpoints.rewind(advance, |n, pair| {
            self.advance(n, pair, inputs, accuracy).and_then(|done| visit(n, &done.step, &done.tangent))
        })
    }
}
