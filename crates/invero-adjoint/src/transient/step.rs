//! One time step: solving it, and its tangent and adjoint. The same code serves every scheme.
//!
//! Steps are counted from 1. Step 0 has no stages, and only observes the initial state.

use std::sync::{Arc, Mutex, PoisonError};

use invero_solvers::Variable::{Rate, State};
use invero_solvers::dense::{add_scaled, as_block, as_vector, zeros};
use invero_solvers::{
    Block, Error, Inverse, Lazy, LinearSolver, NonlinearSystem, Request, Result, SparseMatrix, Stage,
    Variable, Vector, dense,
};

use super::Plan;
use super::inverses::{Inverses, LazyInverse, Remembering};
use super::readings::{END, Tap};
use crate::local::{Changes, Context, Local, Role, SOLUTION, Scope, Weighted};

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

/// The sum of `scale · weights[j] · values[j]`, over the values that there are.
fn combine<'a>(values: impl Iterator<Item = &'a [f64]>, weights: &[f64], scale: f64) -> Vec<f64> {
    let mut terms = values.zip(weights).filter(|term| *term.1 != 0.0);
    let mut sum: Vec<f64> = terms
        .next()
        .map_or(Vec::new(), |(values, weight)| values.iter().map(|value| scale * weight * value).collect());
    terms.for_each(|(values, weight)| dense::axpy(scale * weight, values, &mut sum));
    sum
}

fn combine_blocks(values: &[Arc<Block>], weights: &[f64], scale: f64) -> Block {
    Block::from_vec(
        values[0].nrows(),
        values[0].ncols(),
        combine(values.iter().map(|value| value.as_slice()), weights, scale),
    )
}

impl Stepper {
    fn stages(&self, n: usize) -> &[Stage] {
        if n == 0 { &[] } else { self.plan.timeline.scheme.stages() }
    }

    fn finish(&self, n: usize) -> &[f64] {
        if n == 0 { &[1.0] } else { self.plan.timeline.scheme.finish() }
    }

    /// The reciprocal of the length of step `n`.
    fn frequency(&self, n: usize) -> f64 {
        self.plan.timeline.lengths()[self.plan.timeline.length_index(n)].recip()
    }

    /// The terms of a stage's equation at `values`, of which the last is the stage's own.
    fn terms(&self, n: usize, stage: &Stage, values: &[Arc<Vector>]) -> Vec<Local> {
        let rate = Arc::new(Vector::from_vec(combine(
            values.iter().map(|value| value.as_slice()),
            &stage.rate,
            self.frequency(n),
        )));
        let time = |fraction: f64| self.plan.timeline.time_within(n, fraction);
        let local = |value: usize, fraction| {
            Local::new(&self.context, Role::Residual, values[value].clone(), time(fraction), self.experiment)
        };
        stage.terms.iter().map(|term| local(term.value, term.fraction).with_rate(rate.clone())).collect()
    }

    fn residual(stage: &Stage, terms: &[Local]) -> Result<Vector> {
        let mut sum = Vector::zeros(terms[0].state.len());
        stage.terms.iter().zip(terms).try_for_each(|(term, local)| {
            local.shared_value().map(|value| sum.axpy(term.weight, &value, 1.0))
        })?;
        Error::check_finite("the residual", sum.as_slice()).map(|()| sum)
    }

    /// The derivative of a stage's equation in its own value.
    fn matrix(&self, n: usize, stage: &Stage, terms: &[Local]) -> Result<SparseMatrix> {
        let own = terms.len() - 1;
        let structure = &self.context.model.part(Role::Residual).structure;
        let through_state = [(State, stage.terms[own].weight, &terms[own])];
        let through_rate = stage.terms.iter().zip(terms).map(|(term, local)| {
            (Rate, term.weight * stage.rate[stage.rate.len() - 1] * self.frequency(n), local)
        });
        let mut sum: Option<SparseMatrix> = None;
        for (variable, weight, local) in
            through_state.into_iter().chain(through_rate).filter(|part| structure.depends_on(part.0))
        {
            let jacobian = local.jacobian(variable)?;
            sum = Some(match sum {
                Some(sum) => sum.plus(weight, jacobian)?,
                None => jacobian.clone().scaled(weight),
            });
        }
        sum.ok_or_else(|| Error::Invalid("the residual depends on neither the state nor its rate".into()))
    }

    /// The inverse matrix of stage `i` of step `n`. It is kept in `own` if no other step can use it.
    fn inverse(&self, n: usize, i: usize, terms: &[Local], own: &LazyInverse) -> Result<Arc<dyn Inverse>> {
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
            for (i, stage) in self.stages(n).iter().enumerate() {
                self.inverse(n, i, &self.terms(n, stage, &vec![state.clone(); i + 2]), &Lazy::default())?;
            }
        }
        Ok(())
    }

    /// Solves step `n` from `start`. It depends on nothing else, so doing it again gives the same bits.
    pub fn solve(&self, n: usize, start: &Arc<Vector>) -> Result<Values<Vector>> {
        let model = &self.context.model;
        let mut values = vec![start.clone()];
        model.counter.with(|counts| counts.steps += usize::from(n > 0));
        let solver = Remembering { model, last: Mutex::default() };
        for (i, stage) in self.stages(n).iter().enumerate() {
            let equation = Equation { stepper: self, n, stage, earlier: &values };
            let solve = || {
                if !model.part(Role::Residual).structure.is_affine_in(SOLUTION) {
                    // A stage with the coefficients of the one before starts with that one's factor.
                    let is_alike = i > 0 && self.plan.twins[i] == self.plan.twins[i - 1];
                    let nearby = solver.last().clone().filter(|_| is_alike);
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

    /// Step `n`, ready to be differentiated.
    pub fn linearize(&self, n: usize, values: &[Arc<Vector>]) -> Step {
        let stages = self
            .stages(n)
            .iter()
            .enumerate()
            .map(|(i, stage)| (self.terms(n, stage, &values[..i + 2]), Lazy::default()));
        let end = self.end(n, values);
        Step {
            n,
            stages: stages.collect(),
            observed: self.observed(n, values, &end),
            end,
            stepper: self.clone(),
        }
    }
}

/// The observation at one place in a step.
pub(super) struct Observed {
    pub local: Local,
    /// Which of the step's values it reads, unless that is the state at the end.
    value: Option<usize>,
    pub taps: Vec<Tap>,
}

struct Equation<'a> {
    stepper: &'a Stepper,
    n: usize,
    stage: &'a Stage,
    earlier: &'a [Arc<Vector>],
}

impl Equation<'_> {
    fn terms(&self, own: &Vector) -> Vec<Local> {
        self.stepper.terms(self.n, self.stage, &[self.earlier, &[Arc::new(own.clone())]].concat())
    }
}

impl NonlinearSystem for Equation<'_> {
    fn parts(&self) -> Vec<usize> {
        self.stepper.context.model.residual.state_parts()
    }

    fn residual(&self, state: &Vector) -> Result<Vector> {
        Stepper::residual(self.stage, &self.terms(state))
    }

    fn jacobian(&self, state: &Vector) -> Result<SparseMatrix> {
        self.stepper.matrix(self.n, self.stage, &self.terms(state))
    }
}

/// A solved step, whose matrices are assembled and factored on first use.
pub(super) struct Step {
    stepper: Stepper,
    n: usize,
    /// The terms of each stage, and its own inverse.
    stages: Vec<(Vec<Local>, LazyInverse)>,
    observed: Vec<Observed>,
    end: Arc<Vector>,
}

/// The first-order adjoint of a step, as the weights of its second derivatives.
pub(super) struct Multipliers {
    /// By stage and term. Each is minus the Lagrange multiplier of the stage's equation.
    terms: Vec<Vec<Weighted>>,
    /// By place that is observed.
    observed: Vec<Weighted>,
}

/// The derivatives of an objective in a step's values, each absent while it is zero.
struct Loads {
    shape: (usize, usize),
    values: Vec<Option<Block>>,
}

impl Loads {
    fn at(&mut self, j: usize) -> &mut Block {
        self.values[j].get_or_insert_with(|| zeros(self.shape.0, self.shape.1))
    }

    fn take(&mut self, j: usize) -> Block {
        self.values[j].take().unwrap_or_else(|| zeros(self.shape.0, self.shape.1))
    }

    /// The transpose of [`combine`].
    fn spread(&mut self, mut load: Block, weights: &[f64], scale: f64) {
        let Some(last) = weights.iter().rposition(|&weight| weight != 0.0) else { return };
        (0..last)
            .filter(|&j| weights[j] != 0.0)
            .for_each(|j| add_scaled(self.at(j), scale * weights[j], &load));
        match &mut self.values[last] {
            Some(sum) => add_scaled(sum, scale * weights[last], &load),
            empty => {
                load.as_mut_slice().iter_mut().for_each(|entry| *entry *= scale * weights[last]);
                *empty = Some(load);
            }
        }
    }
}

/// What a backward sweep carries.
pub(super) struct Backward<'a> {
    /// The derivative of the objective in the state, at the time that has been reached.
    pub load: Block,
    /// Its derivatives in the readings, if any.
    pub weights: Option<&'a Block>,
    /// The variable whose derivative is wanted, if any, and the sum so far.
    pub out: Option<(Variable, Block)>,
    /// Whether this is a single gradient, for which matrices are not worth assembling.
    pub is_single: bool,
    /// The relative error that its solves may have together.
    pub accuracy: f64,
}

impl<'a> Backward<'a> {
    /// A sweep at full accuracy that sums no derivative.
    pub fn new(load: Block, weights: Option<&'a Block>) -> Self {
        Self { load, weights, out: None, is_single: false, accuracy: 0.0 }
    }
}

/// What a second-order backward step needs besides.
pub(super) struct SecondOrder<'a> {
    pub multipliers: &'a Multipliers,
    pub tangent: &'a [Arc<Block>],
    pub inputs: &'a Changes<'a>,
}

impl Step {
    pub fn end(&self) -> &Arc<Vector> {
        &self.end
    }

    /// One solve's part of the `accuracy` of a sweep, along which errors add up. Closing a period needs exact sweeps.
    fn request(&self, transposed: bool, accuracy: f64) -> Request<'static> {
        let plan = &self.stepper.plan;
        let solves = plan.timeline.steps() * plan.timeline.scheme.stages().len();
        Request::new(transposed, if plan.is_periodic { 0.0 } else { accuracy / solves as f64 })
    }

    /// The changes of the step's values, from those of its start and of the inputs, in a sweep of `accuracy`.
    pub fn tangent(&self, start: Arc<Block>, inputs: &Changes<'_>, accuracy: f64) -> Result<Values<Block>> {
        let mut values = vec![start];
        let stepper = &self.stepper;
        for (i, (stage, (terms, inverse))) in stepper.stages(self.n).iter().zip(&self.stages).enumerate() {
            let rate = combine_blocks(&values, &stage.rate, stepper.frequency(self.n));
            let mut load = zeros(values[0].nrows(), values[0].ncols());
            for (term, local) in stage.terms.iter().zip(terms) {
                let earlier = values.get(term.value).map(|value| (State, &**value));
                local.push(
                    -term.weight,
                    &[&[(Rate, &rate)], earlier.as_slice(), inputs].concat(),
                    &mut load,
                )?;
            }
            let inverse = stepper.inverse(self.n, i, terms, inverse)?;
            values.push(Arc::new(inverse.solve_as(load, self.request(false, accuracy))?));
        }
        Ok(values)
    }

    /// The change of the state at the end of the step.
    pub fn tangent_end(&self, values: &[Arc<Block>]) -> Arc<Block> {
        match self.stepper.finish(self.n) {
            [rest @ .., 1.0] if rest.iter().all(|&weight| weight == 0.0) => values[rest.len()].clone(),
            finish => Arc::new(combine_blocks(values, finish, 1.0)),
        }
    }

    /// Adds the step's part to the changes of the readings, from those of its `values` and its `end`.
    pub fn observe(
        &self,
        values: &[Arc<Block>],
        end: &Block,
        inputs: &Changes<'_>,
        readings: &mut Block,
    ) -> Result<()> {
        for observed in &self.observed {
            let change = observed.value.map_or(end, |value| &values[value]);
            let mut outputs =
                zeros(self.stepper.context.model.part(Role::Observation).outputs(), end.ncols());
            observed.local.push(1.0, &[&[(State, change)], inputs].concat(), &mut outputs)?;
            for tap in &observed.taps {
                (0..end.ncols())
                    .for_each(|j| readings[(tap.reading, j)] += tap.weight * outputs[(tap.output, j)]);
            }
        }
        Ok(())
    }

    /// Takes `sweep` back over the step, and returns the weights that it found for each stage and for
    /// each place that is observed.
    pub fn reverse(
        &self,
        sweep: &mut Backward<'_>,
        second: Option<SecondOrder<'_>>,
    ) -> Result<(Vec<Block>, Vec<Block>)> {
        let stepper = &self.stepper;
        let stages = self.stepper.stages(self.n);
        let shape = sweep.load.shape();
        let is_single = sweep.is_single;
        let pull = |local: &Local, scale: f64, variable: Variable, weights: &Block, out: &mut Block| {
            if is_single {
                local.pull_once(scale, variable, weights, out)
            } else {
                local.pull(scale, variable, weights, out)
            }
        };
        let mut loads = Loads { shape, values: vec![None; stages.len() + 1] };
        let mut seen = Vec::new();
        for observed in &self.observed {
            let Some(weights) = sweep.weights else { break };
            let mut own = zeros(stepper.context.model.part(Role::Observation).outputs(), shape.1);
            for tap in &observed.taps {
                (0..shape.1).for_each(|j| own[(tap.output, j)] += tap.weight * weights[(tap.reading, j)]);
            }
            let load = observed.value.map_or(&mut sweep.load, |value| loads.at(value));
            pull(&observed.local, 1.0, State, &own, load)?;
            sweep.out.iter_mut().try_for_each(|(to, out)| pull(&observed.local, 1.0, *to, &own, out))?;
            seen.push(own);
        }
        second.map_or(Ok(()), |second| self.curve(&second, sweep, &mut loads))?;
        loads.spread(std::mem::take(&mut sweep.load), stepper.finish(self.n), 1.0);

        let mut found = Vec::new();
        for (i, (stage, (terms, inverse))) in stages.iter().zip(&self.stages).enumerate().rev() {
            let request = self.request(true, sweep.accuracy);
            let weights = stepper.inverse(self.n, i, terms, inverse)?.solve_as(loads.take(i + 1), request)?;
            let mut on_rate = zeros(shape.0, shape.1);
            for (term, local) in stage.terms.iter().zip(terms) {
                local.pull(-term.weight, Rate, &weights, &mut on_rate)?;
                if term.value <= i {
                    pull(local, -term.weight, State, &weights, loads.at(term.value))?;
                }
                sweep
                    .out
                    .iter_mut()
                    .try_for_each(|(to, out)| pull(local, -term.weight, *to, &weights, out))?;
            }
            loads.spread(on_rate, &stage.rate[..=i], stepper.frequency(self.n));
            found.insert(0, weights);
        }
        sweep.load = loads.take(0);
        Ok((found, seen))
    }

    /// Takes a first-order sweep back over the step, keeping what second derivatives need.
    pub fn multipliers(&self, sweep: &mut Backward<'_>) -> Result<Multipliers> {
        let (found, seen) = self.reverse(sweep, None)?;
        let by_term = |(weights, stage): (&Block, &(Vec<Local>, _))| {
            stage.0.iter().map(|_| Weighted::new(weights.clone())).collect()
        };
        Ok(Multipliers {
            terms: found.iter().zip(&self.stages).map(by_term).collect(),
            observed: seen.into_iter().map(Weighted::new).collect(),
        })
    }

    /// Adds the second derivatives of the step's Lagrangian, along the tangent, to the loads and the sum.
    fn curve(&self, second: &SecondOrder<'_>, sweep: &mut Backward<'_>, loads: &mut Loads) -> Result<()> {
        let stepper = &self.stepper;
        let SecondOrder { multipliers, tangent, inputs } = second;
        for (observed, weighted) in self.observed.iter().zip(&multipliers.observed) {
            let change =
                observed.value.map_or_else(|| self.tangent_end(tangent), |value| tangent[value].clone());
            let changes = [&[(State, &*change)], *inputs].concat();
            let load = observed.value.map_or(&mut sweep.load, |value| loads.at(value));
            weighted.curve(&observed.local, 1.0, State, &changes, load)?;
            sweep
                .out
                .iter_mut()
                .try_for_each(|(to, out)| weighted.curve(&observed.local, 1.0, *to, &changes, out))?;
        }
        for ((stage, (terms, _)), weighted) in
            stepper.stages(self.n).iter().zip(&self.stages).zip(&multipliers.terms)
        {
            let rate = combine_blocks(tangent, &stage.rate, stepper.frequency(self.n));
            let mut on_rate = zeros(loads.shape.0, loads.shape.1);
            for ((term, local), weighted) in stage.terms.iter().zip(terms).zip(weighted) {
                let changes = [&[(State, &*tangent[term.value]), (Rate, &rate)], *inputs].concat();
                weighted.curve(local, -term.weight, State, &changes, loads.at(term.value))?;
                weighted.curve(local, -term.weight, Rate, &changes, &mut on_rate)?;
                sweep
                    .out
                    .iter_mut()
                    .try_for_each(|(to, out)| weighted.curve(local, -term.weight, *to, &changes, out))?;
            }
            loads.spread(on_rate, &stage.rate, stepper.frequency(self.n));
        }
        Ok(())
    }
}
