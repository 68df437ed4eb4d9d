//! The tangent and the adjoint of one time step. The same code serves every scheme.

use std::sync::Arc;

use invero_solvers::Variable::{Rate, State};
use invero_solvers::dense::{add_scaled, zeros};
use invero_solvers::{Block, Inverse, Lazy, Request, Result, Variable, Vector};

use super::inverses::LazyInverse;
use super::stepper::{Combination, Observed, Stepper, Values, combine_blocks, weighted};
use crate::local::{Changes, Local, Role, Weighted};

/// A solved step, whose matrices are assembled and factored on first use.
pub(super) struct Step {
    stepper: Stepper,
    n: usize,
    /// The terms of each stage, and its own inverse.
    stages: Vec<(Vec<Local>, LazyInverse)>,
    /// For each stage, the [mean](Local::mean) of its terms.
    means: Vec<Lazy<Local>>,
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

    /// The transpose of [`Stepper::change`], for a load on the state of a term that `add` adds to a block.
    fn add(
        &mut self,
        value: Option<usize>,
        companion: Option<Combination<'_>>,
        add: impl FnOnce(&mut Block) -> Result<()>,
    ) -> Result<()> {
        let Some(Combination { weights, scale }) = companion else {
            return value.map_or(Ok(()), |value| add(self.at(value)));
        };
        let (size, width) = self.shape;
        let mut both = zeros(2 * size, width);
        add(&mut both)?;
        if let Some(value) = value {
            *self.at(value) += both.rows(0, size);
        }
        self.spread(both.rows(size, size).into_owned(), weights, scale);
        Ok(())
    }

    /// The transpose of [`combine_blocks`].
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
    /// Step `n`, whose `values` have been found.
    pub fn new(stepper: &Stepper, n: usize, values: &[Arc<Vector>]) -> Self {
        let stage = |i: usize| (stepper.terms(n, i, &values[..i + 2]), Lazy::default());
        let end = stepper.end(n, values);
        Self {
            n,
            stages: (0..stepper.stages(n).len()).map(stage).collect(),
            means: stepper.stages(n).iter().map(|_| Lazy::default()).collect(),
            observed: stepper.observed(n, values, &end),
            end,
            stepper: stepper.clone(),
        }
    }

    /// By stage, the inverses that it has made.
    pub fn known_inverses(&self) -> Vec<Option<Arc<dyn Inverse>>> {
        self.stages.iter().map(|stage| stage.1.peek().cloned()).collect()
    }

    pub fn end(&self) -> &Arc<Vector> {
        &self.end
    }

    /// Factors the stages' matrices, and assembles the Jacobians for an `input`.
    pub fn prepare(&self, input: Option<Variable>) -> Result<()> {
        for (i, (terms, inverse)) in self.stages.iter().enumerate() {
            self.stepper.inverse(self.n, i, terms, inverse)?;
        }
        let observed = self.observed.iter().map(|observed| &observed.local);
        let mut locals = self.stages.iter().flat_map(|stage| &stage.0).chain(observed);
        locals.try_for_each(|local| input.map_or(Ok(()), |input| local.assemble(input)))
    }

    /// The points whose Jacobians for `variable`, with these weights, sum to that of stage `i`.
    ///
    /// If the residual is linear in the state and that Jacobian does not change with time, the mean of the terms serves for all.
    fn points(&self, i: usize, variable: Variable) -> Vec<(f64, &Local)> {
        let terms = weighted(&self.stepper.stages(self.n)[i], &self.stages[i].0);
        let first = terms[0].1;
        if terms.len() == 1
            || !first.shares_matrices()
            || first.part().function.structure().varies_in_time(variable)
        {
            return terms;
        }
        vec![(1.0, self.means[i].get(|| Local::mean(&terms)))]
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
                let earlier = stepper.change(self.n, i, term.value, &values);
                let earlier = earlier.as_deref().map(|change| (State, change));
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
            for (weight, local) in self.points(i, Rate) {
                local.pull(-weight, Rate, &weights, &mut on_rate)?;
            }
            for (term, local) in stage.terms.iter().zip(terms) {
                let earlier = (term.value <= i).then_some(term.value);
                loads.add(earlier, stepper.companion(self.n, i), |load| {
                    pull(local, -term.weight, State, &weights, load)
                })?;
            }
            if let Some((to, out)) = &mut sweep.out {
                for (weight, local) in self.points(i, *to) {
                    pull(local, -weight, *to, &weights, out)?;
                }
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
        for (i, ((terms, _), weighted)) in self.stages.iter().zip(&multipliers.terms).enumerate() {
            let stage = &stepper.stages(self.n)[i];
            let rate = combine_blocks(tangent, &stage.rate, stepper.frequency(self.n));
            let mut on_rate = zeros(loads.shape.0, loads.shape.1);
            for ((term, local), weighted) in stage.terms.iter().zip(terms).zip(weighted) {
                let change = stepper.change(self.n, i, term.value, tangent);
                let change = change.as_deref().map(|change| (State, change));
                let changes = [change.as_slice(), &[(Rate, &rate)], *inputs].concat();
                loads.add(Some(term.value), stepper.companion(self.n, i), |load| {
                    weighted.curve(local, -term.weight, State, &changes, load)
                })?;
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
