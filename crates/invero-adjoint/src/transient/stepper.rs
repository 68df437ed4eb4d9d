//! The equations of one time step, and their solution. The same code serves every scheme.
//!
//! Steps are counted from 1. Step 0 has no stages, and only observes the initial state.

use std::borrow::Cow;
use std::sync::{Arc, Mutex, PoisonError};

use invero_solvers::Variable::{Rate, State};
use invero_solvers::dense::{as_block, as_vector, zeros};
use invero_solvers::{
    Block, Error, Inverse, Lazy, LinearSolver, NonlinearSystem, Result, SparseMatrix, Stage, StageKind, Team,
    Vector, dense, none_if_numerical,
};

use super::Plan;
use super::guide::Guide;
use super::in_turn::{InTurn, StageEquations};
use super::inverses::{Inverses, LazyInverse, Remembering};
use super::readings::{END, Tap};
use crate::local::{Context, Local, Role, SOLUTION, Scope};

/// The model at one parameter, in one experiment.
#[derive(Clone)]
pub(super) struct Stepper {
    pub plan: Arc<Plan>,
    pub context: Arc<Context>,
    /// The inverses that hold wherever the parameter is the same.
    pub inverses: Arc<Inverses>,
    pub experiment: usize,
}

/// The old state followed by the stage values, or their changes.
pub(super) type Values<T> = Vec<Arc<T>>;

/// `scale · Σ weights[j] Vⱼ`.
#[derive(Clone, Copy)]
pub(super) struct Combination<'a> {
    pub weights: &'a [f64],
    pub scale: f64,
}

/// The sum of `scale · weights[j] · values[j]`, over the values that there are.
fn combine<'a>(values: impl Iterator<Item = &'a [f64]>, weights: &[f64], scale: f64) -> Vec<f64> {
    let mut terms = values.zip(weights).filter(|term| *term.1 != 0.0);
    let mut sum: Vec<f64> = terms
        .next()
        .map_or(Vec::new(), |(values, weight)| values.iter().map(|value| scale * weight * value).collect());
    terms.for_each(|(values, weight)| dense::axpy(scale * weight, values, &mut sum));
    sum
}

/// The points of a stage's `terms`, with their weights.
pub(super) fn weighted<'a>(stage: &Stage, terms: &'a [Local]) -> Vec<(f64, &'a Local)> {
    stage.terms.iter().map(|term| term.weight).zip(terms).collect()
}

pub(super) fn combine_blocks(values: &[Arc<Block>], weights: &[f64], scale: f64) -> Block {
    Block::from_vec(
        values[0].nrows(),
        values[0].ncols(),
        combine(values.iter().map(|value| value.as_slice()), weights, scale),
    )
}

impl Stepper {
    pub fn stages(&self, n: usize) -> &[Stage] {
        if n == 0 { &[] } else { self.plan.timeline.scheme.stages() }
    }

    pub fn finish(&self, n: usize) -> &[f64] {
        if n == 0 { &[1.0] } else { self.plan.timeline.scheme.finish() }
    }

    /// The reciprocal of the length of step `n`.
    pub fn frequency(&self, n: usize) -> f64 {
        self.plan.timeline.lengths()[self.plan.timeline.length_index(n)].recip()
    }

    /// The second vector that stage `i` of step `n` reads, if it is partitioned.
    pub fn companion(&self, n: usize, i: usize) -> Option<Combination<'_>> {
        let stages = self.stages(n);
        match stages[i].kind {
            // The state at the start of the step.
            StageKind::Predicted => Some(Combination { weights: &[1.0], scale: 1.0 }),
            // The rate that was predicted, if any was.
            StageKind::Explicit if i == 0 => Some(Combination { weights: &[1.0], scale: 0.0 }),
            StageKind::Explicit => {
                Some(Combination { weights: &stages[i - 1].rate, scale: self.frequency(n) })
            }
            _ => None,
        }
    }

    /// The terms of the equation of stage `i` at `values`, of which the last is the stage's own.
    pub fn terms(&self, n: usize, i: usize, values: &[Arc<Vector>]) -> Vec<Local> {
        let stage = &self.stages(n)[i];
        let combined = |weights: &[f64], scale: f64| {
            combine(values.iter().map(|value| value.as_slice()), weights, scale)
        };
        let rate = Arc::new(Vector::from_vec(combined(&stage.rate, self.frequency(n))));
        let state = |value: usize| match self.companion(n, i) {
            Some(Combination { weights, scale }) => {
                Arc::new([values[value].as_slice(), &combined(weights, scale)].concat().into())
            }
            None => values[value].clone(),
        };
        let time = |fraction: f64| self.plan.timeline.time_within(n, fraction);
        let local = |value: usize, fraction| {
            Local::new(&self.context, Role::of(stage.kind), state(value), time(fraction), self.experiment)
        };
        stage.terms.iter().map(|term| local(term.value, term.fraction).with_rate(rate.clone())).collect()
    }

    /// The change of the state that stage `i` reads at `value`, from the `changes` that are known. It is absent if none bears on it.
    pub fn change(&self, n: usize, i: usize, value: usize, changes: &[Arc<Block>]) -> Option<Arc<Block>> {
        let Some(Combination { weights, scale }) = self.companion(n, i) else {
            return changes.get(value).cloned();
        };
        let second = combine_blocks(changes, weights, scale);
        let first =
            changes.get(value).map_or_else(|| zeros(second.nrows(), second.ncols()), |own| (**own).clone());
        Some(Arc::new(dense::stacked(vec![first, second])))
    }

    fn residual(stage: &Stage, terms: &[Local]) -> Result<Vector> {
        let sum = Local::weighted_value(&weighted(stage, terms))?;
        terms[0].state_team().check_finite("the residual", sum.as_slice()).map(|()| sum)
    }

    /// The derivative of a stage's equation in its own value.
    fn matrix(&self, n: usize, stage: &Stage, terms: &[Local]) -> Result<SparseMatrix> {
        let own = terms.len() - 1;
        let structure = &terms[own].part().structure;
        let through_state =
            (stage.kind != StageKind::Explicit).then_some((State, stage.terms[own].weight, &terms[own]));
        let through_rate = stage.terms.iter().zip(terms).map(|(term, local)| {
            (Rate, term.weight * stage.rate[stage.rate.len() - 1] * self.frequency(n), local)
        });
        let mut sum: Option<SparseMatrix> = None;
        for (variable, weight, local) in
            through_state.into_iter().chain(through_rate).filter(|part| structure.depends_on(part.0))
        {
            let mut jacobian = Cow::Borrowed(local.jacobian(variable)?);
            let size = jacobian.rows();
            if jacobian.columns() > size {
                // The other columns are for the companion.
                jacobian = Cow::Owned(jacobian.block(0..size, 0..size)?);
            }
            sum = Some(match sum {
                Some(sum) => sum.plus(weight, &jacobian)?,
                None => jacobian.into_owned().scaled(weight),
            });
        }
        sum.ok_or_else(|| Error::Invalid("the residual depends on neither the state nor its rate".into()))
    }

    /// The inverse matrix of stage `i` of step `n`. It is kept in `own` if no other step can use it.
    pub fn inverse(
        &self,
        n: usize,
        i: usize,
        terms: &[Local],
        own: &LazyInverse,
    ) -> Result<Arc<dyn Inverse>> {
        let stages = self.plan.timeline.scheme.stages();
        let factor = || self.context.model.prepare(&self.matrix(n, &stages[i], terms)?);
        let shared = match self.context.model.part(Role::Residual).solve_scope() {
            Scope::Point => return own.try_get(factor).cloned(),
            Scope::Parameter => &*self.inverses,
            Scope::Model => &self.plan.inverses,
        };
        let length = self.plan.timeline.length_index(n);
        let twin = self.plan.twins[i];
        if length < self.plan.lengths_to_keep() {
            return shared.kept[length * stages.len() + twin].try_get(factor).cloned();
        }
        let latest = || shared.latest[twin].lock().unwrap_or_else(PoisonError::into_inner);
        let known = latest().clone().filter(|known| known.0 == length);
        match known {
            Some((_, inverse)) => Ok(inverse),
            None => factor().inspect(|inverse| *latest() = Some((length, inverse.clone()))),
        }
    }

    /// Factors the matrices that hold for all experiments, if any do.
    pub fn prepare(&self, state: &Arc<Vector>) -> Result<()> {
        if self.context.model.part(Role::Residual).solve_scope() == Scope::Point {
            return Ok(());
        }
        let timeline = &self.plan.timeline;
        for n in timeline.first_steps().filter(|&n| timeline.length_index(n) < self.plan.lengths_to_keep()) {
            for i in 0..self.stages(n).len() {
                self.inverse(n, i, &self.terms(n, i, &vec![state.clone(); i + 2]), &Lazy::default())?;
            }
        }
        Ok(())
    }

    /// Solves step `n` from `start`. It depends on nothing else, so doing it again gives the same bits.
    pub fn solve(&self, n: usize, start: &Arc<Vector>) -> Result<Values<Vector>> {
        self.solve_guided(n, start, None)
    }

    /// The same with the guesses and the factors of a `guide`, unless those lead astray. It is given any factor that is made.
    pub fn solve_guided(
        &self,
        n: usize,
        start: &Arc<Vector>,
        mut guide: Option<&mut Guide>,
    ) -> Result<Values<Vector>> {
        let model = &self.context.model;
        let mut values = vec![start.clone()];
        model.counter.with(|counts| counts.steps += usize::from(n > 0));
        let solver = Remembering { solver: &**model, last: Mutex::default() };
        let mut in_turn = model.partition.as_ref().map(|partition| InTurn::new(model, partition));
        for (i, stage) in self.stages(n).iter().enumerate() {
            let equation = Equation { stepper: self, n, i, earlier: &values };
            if let Some(partition) =
                model.partition.as_ref().filter(|_| n == 1 && stage.kind == StageKind::Predicted)
            {
                partition.check(&equation.terms(start)[0].at())?;
            }
            let mut solve = || {
                if !model.part(Role::Residual).structure.is_affine_in(SOLUTION) {
                    if let Some(in_turn) = &mut in_turn {
                        return equation.solve_in_turn(in_turn);
                    }
                    // A stage with the coefficients of the one before starts with that one's factor.
                    let is_alike = i > 0 && self.plan.twins[i] == self.plan.twins[i - 1];
                    let nearby = solver.last().clone().filter(|_| is_alike);
                    if let Some(guide) = &mut guide {
                        return equation.solve_guided(&solver, guide, nearby);
                    }
                    return model.newton.solve(&equation, &solver, (*values[i]).clone(), nearby);
                }
                let terms = equation.terms(&values[i]);
                let step = self
                    .inverse(n, i, &terms, &Lazy::default())?
                    .solve(as_block(Self::residual(stage, &terms)?))?;
                Ok(&*values[i] - as_vector(step))
            };
            let failed =
                |cause| Error::Step { step: n, time: self.plan.timeline.time(n), cause: Box::new(cause) };
            values.push(Arc::new(solve().map_err(failed)?));
        }
        Ok(values)
    }

    /// The state at the end of step `n`.
    pub fn end(&self, n: usize, values: &[Arc<Vector>]) -> Arc<Vector> {
        match self.finish(n) {
            [rest @ .., 1.0] if rest.iter().all(|&weight| weight == 0.0) => values[rest.len()].clone(),
            finish => {
                Arc::new(Vector::from_vec(combine(values.iter().map(|value| value.as_slice()), finish, 1.0)))
            }
        }
    }

    pub fn taps(&self, n: usize) -> &[Tap] {
        &self.plan.taps[self.experiment][n]
    }

    pub fn observation(&self, n: usize, state: Arc<Vector>) -> Local {
        Local::new(&self.context, Role::Observation, state, self.plan.timeline.time(n), self.experiment)
    }

    /// The observation at each place of step `n` that a reading taps.
    pub fn observed(&self, n: usize, values: &[Arc<Vector>], end: &Arc<Vector>) -> Vec<Observed> {
        let at_place = |place: usize| {
            let taps: Vec<Tap> = self.taps(n).iter().filter(|tap| tap.place == place).copied().collect();
            if taps.is_empty() {
                return None;
            } else if place == END {
                return Some(Observed { local: self.observation(n, end.clone()), value: None, taps });
            }
            let node = self.plan.nodes[place - 1];
            let time = self.plan.timeline.time_within(n, node.fraction);
            let local = Local::new(
                &self.context,
                Role::Observation,
                values[node.value].clone(),
                time,
                self.experiment,
            );
            Some(Observed { local, value: Some(node.value), taps })
        };
        (END..=self.plan.nodes.len()).filter_map(at_place).collect()
    }
}

/// The observation at one place in a step.
pub(super) struct Observed {
    pub local: Local,
    /// Which of the step's values it reads, unless that is the state at the end.
    pub value: Option<usize>,
    pub taps: Vec<Tap>,
}

struct Equation<'a> {
    stepper: &'a Stepper,
    n: usize,
    i: usize,
    earlier: &'a [Arc<Vector>],
}

impl Equation<'_> {
    fn terms(&self, own: &Vector) -> Vec<Local> {
        self.stepper.terms(self.n, self.i, &[self.earlier, &[Arc::new(own.clone())]].concat())
    }

    fn stage(&self) -> &Stage {
        &self.stepper.stages(self.n)[self.i]
    }

    /// Solves from a `guide`, with the factor `nearby` if that has none for this stage.
    fn solve_guided(
        &self,
        solver: &Remembering<'_>,
        guide: &mut Guide,
        nearby: Option<Arc<dyn Inverse>>,
    ) -> Result<Vector> {
        let Self { stepper, i, earlier, .. } = *self;
        let twins = &stepper.plan.twins;
        let newton = &stepper.context.model.newton;
        guide.inverses.resize(twins.len(), None);
        let guess =
            guide.changes.get(i).map_or_else(|| (*earlier[i]).clone(), |change| &*earlier[i] + change);
        let factored_before = solver.last().take();
        let guided = newton.solve(self, solver, guess, guide.inverses[i].clone().or(nearby));
        let value = none_if_numerical(guided)?
            .map_or_else(|| newton.solve(self, solver, (*earlier[i]).clone(), None), Ok)?;
        let mut last = solver.last();
        if last.is_some() {
            (0..twins.len()).filter(|&j| twins[j] == twins[i]).for_each(|j| guide.inverses[j] = last.clone());
        } else {
            *last = factored_before;
        }
        Ok(value)
    }

    /// Solves a partitioned stage. A predicted one starts from the last state, and an explicit one from the predicted rate.
    fn solve_in_turn(&self, in_turn: &mut InTurn<'_>) -> Result<Vector> {
        let Self { stepper, n, i, earlier } = *self;
        let stage = self.stage();
        let guess = match i.checked_sub(1).map(|before| &stepper.stages(n)[before]) {
            None => (*earlier[0]).clone(),
            Some(before) if stage.kind == StageKind::Predicted => (*earlier[before.terms[0].value]).clone(),
            Some(before) => {
                &*earlier[0]
                    + Vector::from(combine(earlier.iter().map(|value| value.as_slice()), &before.rate, 1.0))
            }
        };
        let rate_weight = stage.rate[i + 1] * stepper.frequency(n);
        let point = |own: &Vector| self.terms(own).remove(0);
        in_turn.solve(&StageEquations { kind: stage.kind, rate_weight, point: &point }, guess)
    }
}

impl NonlinearSystem for Equation<'_> {
    fn parts(&self) -> Vec<usize> {
        self.stepper.context.model.residual.state_parts()
    }

    fn team(&self) -> &Team {
        self.stepper.context.model.state_team()
    }

    fn residual(&self, state: &Vector) -> Result<Vector> {
        Stepper::residual(self.stage(), &self.terms(state))
    }

    fn jacobian(&self, state: &Vector) -> Result<SparseMatrix> {
        self.stepper.matrix(self.n, self.stage(), &self.terms(state))
    }
}
