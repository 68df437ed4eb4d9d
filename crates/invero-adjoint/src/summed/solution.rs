//! A summed map at one parameter.

use std::sync::Arc;

use invero_solvers::Variable::{Auxiliary, Parameter, State};
use invero_solvers::dense::{self, GROUP, as_block, as_vector, zeros};
use invero_solvers::{Block, BlockLayout, DividedBlock, Error, Lazy, Operator, Result, Variable, Vector};

use super::plan::Plan;
use crate::{Adjoint, Forward, Solution};

pub(super) struct Solved {
    plan: Arc<Plan>,
    own: Option<Arc<dyn Solution>>,
    readings: Vector,
    /// One for each of the plan's.
    states: Vec<Vector>,
    /// The most of any rank, for the parameter and for the auxiliary inputs.
    jacobian_solves: Vec<f64>,
    /// Those two, and the whole map's solution at them once that has been needed.
    inputs: [Vector; 2],
    whole: Lazy<Arc<dyn Solution>>,
}

impl Solved {
    pub fn new(
        plan: &Arc<Plan>,
        own: Option<&dyn Forward>,
        parameter: &Vector,
        auxiliary: &Vector,
        near: Option<&Self>,
    ) -> Result<Self> {
        let restricted = |input: Variable, what: &'static str, whole: &Vector| {
            Error::check_size(what, plan.input_size(input)?, whole.len())?;
            Error::check_finite(what, whole.as_slice())?;
            Ok(as_vector(plan.restricted(input, &as_block(whole.clone()))?.into_owned()))
        };
        let own_parameter = restricted(Parameter, "the parameter", parameter)?;
        let own_auxiliary = restricted(Auxiliary, "the auxiliary input", auxiliary)?;
        let near = near.and_then(|near| near.own.as_deref());
        let own = plan.agreed(own.map(|own| own.solve_at(&own_parameter, &own_auxiliary, near)))?;
        let readings = plan.sum_readings(own.as_ref().map(|own| Ok(as_block(own.readings().clone()))), 1)?;

        let state = |&(_, number): &(usize, Option<usize>)| {
            let mut whole = zeros(plan.sizes[State as usize], 1);
            if let Some((own, number)) = own.as_ref().zip(number) {
                let place = |k: usize| plan.division.as_ref().map_or(k, |division| division.halo.own()[k]);
                own.state(number).iter().enumerate().for_each(|(k, &value)| whole[place(k)] = value);
            }
            plan.team.sum(whole).map(as_vector)
        };
        let solves = [Parameter, Auxiliary]
            .map(|input| own.as_ref().map_or(0, |own| own.jacobian_solves(input)) as f64);
        Ok(Self {
            states: plan.states.iter().map(state).collect::<Result<_>>()?,
            jacobian_solves: plan.team.largest(solves.into())?,
            plan: plan.clone(),
            own,
            readings: as_vector(readings),
            inputs: [parameter.clone(), auxiliary.clone()],
            whole: Lazy::default(),
        })
    }

    /// The whole map's solution, if it is at hand.
    pub fn known_whole(&self) -> Option<&dyn Solution> {
        self.whole.peek().map(|whole| &**whole)
    }

    fn whole(&self) -> Result<&Arc<dyn Solution>> {
        let missing = || Error::Invalid("the sum has no whole map".into());
        let [parameter, auxiliary] = &self.inputs;
        self.whole
            .try_get(|| self.plan.whole.as_ref().ok_or_else(missing)?.solve_at(parameter, auxiliary, None))
    }

    /// That solution, if the other ranks cannot help now.
    fn whole_if_alone(&self) -> Result<Option<&Arc<dyn Solution>>> {
        self.plan.whole_if_alone().map(|_| self.whole()).transpose()
    }
}

impl Solution for Solved {
    fn readings(&self) -> &Vector {
        &self.readings
    }

    fn state(&self, experiment: usize) -> &Vector {
        match self.plan.states.iter().position(|state| state.0 == experiment) {
            Some(place) => &self.states[place],
            None => self
                .whole()
                .expect("a state that is not summed needs the whole map's solution")
                .state(experiment),
        }
    }

    fn tangent(&self, from: Variable, directions: &Block) -> Result<Block> {
        if let Some(whole) = self.whole_if_alone()? {
            return whole.tangent(from, directions);
        }
        let restricted = self.plan.restricted(from, directions)?;
        self.plan
            .sum_readings(self.own.as_ref().map(|own| own.tangent(from, &restricted)), directions.ncols())
    }

    fn pullback(&self, to: Variable, weights: &Block) -> Result<Block> {
        if let Some(whole) = self.whole_if_alone()? {
            return whole.pullback(to, weights);
        }
        self.plan.sum_derivatives(to, self.own.as_ref().map(|own| own.pullback(to, weights)), weights.ncols())
    }

    fn gauss_newton(&self, directions: &Block, precision: &dyn Operator, accuracy: f64) -> Result<Block> {
        if let Some(whole) = self.whole_if_alone()? {
            return whole.gauss_newton(directions, precision, accuracy);
        }
        let restricted = self.plan.restricted(Parameter, directions)?;
        self.plan.sum_actions(Parameter, directions.ncols(), precision, |of_sum| {
            self.own.as_ref().map(|own| own.gauss_newton(&restricted, of_sum, accuracy))
        })
    }

    fn transposed_jacobian(&self, to: Variable, accuracy: f64) -> Result<Block> {
        if let Some(whole) = self.whole_if_alone()? {
            return whole.transposed_jacobian(to, accuracy);
        }
        let own = self.own.as_ref().map(|own| own.transposed_jacobian(to, accuracy));
        self.plan.sum_derivatives(to, own, self.readings.len())
    }

    /// A subdomain's term has only its own rows, so the sum is taken a few columns at a time.
    fn divided_jacobian(&self, to: Variable, accuracy: f64, layout: &BlockLayout) -> Result<DividedBlock> {
        if self.plan.division.is_none() || self.plan.whole_if_alone().is_some() {
            return Ok(DividedBlock::of_whole(layout, self.transposed_jacobian(to, accuracy)?));
        }
        let rows = self.plan.input_size(to)?;
        let count = self.readings.len();
        let own = self.plan.agreed(self.own.as_ref().map(|own| own.transposed_jacobian(to, accuracy)))?;
        let height = layout.team().share(rows).len();
        let mut values = Vec::with_capacity(height * count);
        for columns in (0..count).step_by(GROUP).map(|first| first..count.min(first + GROUP)) {
            let term = own.as_ref().map(|own| Ok(dense::columns(own, columns.clone())));
            let sum = self.plan.sum_derivatives(to, term, columns.len())?;
            values.extend_from_slice(layout.team().own_rows(sum).as_slice());
        }
        DividedBlock::new(layout, rows, Block::from_vec(height, count, values))
    }

    fn jacobian_solves(&self, to: Variable) -> usize {
        self.jacobian_solves[usize::from(to != Parameter)] as usize
    }

    fn release(&self) {
        self.own.iter().chain(self.whole.peek()).for_each(|solution| solution.release());
    }

    fn adjoint(self: Arc<Self>, weights: &Vector) -> Result<Box<dyn Adjoint>> {
        if let Some(whole) = self.whole_if_alone()? {
            return whole.clone().adjoint(weights);
        }
        let own = self.plan.agreed(self.own.clone().map(|own| own.adjoint(weights)))?;
        let lacks_half = own.as_ref().is_some_and(|own| !own.has_half_hessian());
        Ok(Box::new(Multipliers {
            has_half: !self.plan.team.gather(usize::from(lacks_half))?.contains(&1),
            solution: self,
            own,
            weights: weights.clone(),
            whole: Lazy::default(),
        }))
    }
}

struct Multipliers {
    solution: Arc<Solved>,
    own: Option<Box<dyn Adjoint>>,
    /// Whether every rank's term has half a Hessian.
    has_half: bool,
    weights: Vector,
    /// The whole map's adjoint, once that has been needed.
    whole: Lazy<Box<dyn Adjoint>>,
}

impl Multipliers {
    fn whole(&self) -> Result<&dyn Adjoint> {
        self.whole.try_get(|| self.solution.whole()?.clone().adjoint(&self.weights)).map(|whole| &**whole)
    }
}

impl Adjoint for Multipliers {
    fn gradient(&self, to: Variable) -> Result<Vector> {
        let plan = &self.solution.plan;
        if plan.whole_if_alone().is_some() {
            return self.whole()?.gradient(to);
        }
        plan.sum_derivatives(to, self.own.as_ref().map(|own| own.gradient(to).map(as_block)), 1)
            .map(as_vector)
    }

    fn hessian(
        &self,
        to: Variable,
        from: Variable,
        directions: &Block,
        precision: &dyn Operator,
        accuracy: f64,
    ) -> Result<Block> {
        let plan = &self.solution.plan;
        if plan.whole_if_alone().is_some() {
            return self.whole()?.hessian(to, from, directions, precision, accuracy);
        }
        let restricted = plan.restricted(from, directions)?;
        plan.sum_actions(to, directions.ncols(), precision, |of_sum| {
            self.own.as_ref().map(|own| own.hessian(to, from, &restricted, of_sum, accuracy))
        })
    }

    /// Halves are for blocks of probes. If there is a whole map, those are shared out, and that map makes them.
    fn has_half_hessian(&self) -> bool {
        match self.solution.plan.whole {
            Some(_) => self.whole().is_ok_and(|whole| whole.has_half_hessian()),
            None => self.has_half,
        }
    }

    fn half_hessian(&self, directions: &Block) -> Result<[Block; 2]> {
        let plan = &self.solution.plan;
        if plan.whole.is_some() {
            return self.whole()?.half_hessian(directions);
        }
        let restricted = plan.restricted(Parameter, directions)?;
        let both = plan.agreed(self.own.as_ref().map(|own| own.half_hessian(&restricted)))?;
        let (changes, curved) = both.map(|[changes, curved]| (Ok(changes), Ok(curved))).unzip();
        let columns = directions.ncols();
        Ok([plan.sum_readings(changes, columns)?, plan.sum_derivatives(Parameter, curved, columns)?])
    }
}
