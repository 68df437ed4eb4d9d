//! A map that is the sum of one term on each rank.

mod plan;
mod solution;

use std::any::Any;
use std::sync::Arc;

use invero_solvers::dense::{as_block, as_vector};
use invero_solvers::{Error, Mistake, Operator, Residual, Result, SparseMatrix, Team, Variable, Vector};
use plan::Plan;
use solution::Solved;

use crate::{Counts, Forward, Solution};

/// The map `F = Σ Fₖ`, of which each rank `k` solves only its own term.
///
/// A term may be that of some experiments, of some [shifts](crate::Reciprocal::part), or of a subdomain. All ranks get the
/// whole readings and derivatives, for one sum over the ranks at the end of each solve, gradient or Hessian action. They make
/// every call together, and inside a pool of one thread unless there is a [whole map](Self::with_whole).
pub struct Summed {
    own: Option<Arc<dyn Forward>>,
    plan: Arc<Plan>,
    auxiliary: Vector,
    is_affine: bool,
    parameter_parts: Vec<usize>,
}

impl Summed {
    /// The sum of every rank's `own` map, if it has one. It knows no [states](Self::with_states) yet.
    ///
    /// # Errors
    /// `Invalid` if no rank has a map, and `Size` if they differ in their readings or their parameter.
    pub fn new(team: &Team, own: Option<Arc<dyn Forward>>) -> Result<Self> {
        let sizes =
            |own: &Arc<dyn Forward>| Variable::ALL.iter().map(|&variable| own.size(variable)).collect();
        let auxiliary = own.as_ref().map(|own| own.auxiliary().clone());
        Self::of(team, own.as_ref().map(sizes).zip(auxiliary), own)
    }

    /// `inputs` are the size of each [`Variable`] of the sum, and its auxiliary inputs.
    fn of(team: &Team, inputs: Option<(Vec<usize>, Vector)>, own: Option<Arc<dyn Forward>>) -> Result<Self> {
        let inputs: Vec<_> = team.gather(inputs)?.into_iter().flatten().collect();
        let facts =
            own.as_ref().map(|own| (own.readings(), (usize::from(own.is_affine()), own.parameter_parts())));
        let facts: Vec<_> = team.gather(facts)?.into_iter().flatten().collect();
        let (Some((sizes, auxiliary)), Some((readings, (_, parts)))) = (inputs.first(), facts.first()) else {
            return Err(Error::Invalid("a sum of maps needs at least one".into()));
        };
        let parameter = Variable::Parameter as usize;
        for (own_inputs, own_facts) in inputs.iter().zip(&facts) {
            Error::check_size("a rank's parameter", sizes[parameter], own_inputs.0[parameter])?;
            Error::check_size("a rank's list of readings", *readings, own_facts.0)?;
        }
        Ok(Self {
            own,
            plan: Arc::new(Plan::new(team, *readings, sizes.clone())),
            auxiliary: auxiliary.clone(),
            is_affine: facts.iter().all(|(_, (is_affine, _))| *is_affine > 0),
            parameter_parts: parts.clone(),
        })
    }

    /// The sum over the subdomains of a PDE. `own` is the map of this rank's [part](Residual::division) of the `residual`, and of
    /// its term of the observation. Each solution has the whole final state of every experiment.
    ///
    /// # Errors
    /// `Invalid` if the residual is not divided, and `Size` if `own` is not its map.
    pub fn over_subdomains(residual: &dyn Residual, own: Arc<dyn Forward>) -> Result<Self> {
        let Some(division) = residual.division() else {
            return Err(Error::Invalid("the residual is not that of a subdomain".into()));
        };
        let team = division.halo.team();
        let [of_parameter, of_auxiliary] = &division.inputs;
        Error::check_size(
            "the state of a subdomain's map",
            division.halo.own().len(),
            own.size(Variable::State),
        )?;

        // Every rank that reads an auxiliary input has the same value of it, so that is their mean.
        let total = |own: Vector| team.sum(of_auxiliary.apply_transposed(&as_block(own))?).map(as_vector);
        let readers = total(Vector::repeat(of_auxiliary.rows(), 1.0))?;
        let auxiliary = total(own.auxiliary().clone())?.zip_map(&readers, |sum, count| sum / count.max(1.0));
        let size = |variable: &Variable| match variable {
            Variable::Parameter => of_parameter.columns(),
            Variable::Auxiliary => of_auxiliary.columns(),
            _ => division.size,
        };
        let mut summed =
            Self::of(team, Some((Variable::ALL.iter().map(size).collect(), auxiliary)), Some(own))?;
        Arc::make_mut(&mut summed.plan).division = Some(division.clone());
        Ok(summed.with_states(
            (0..residual.experiments()).map(|experiment| (experiment, Some(experiment))).collect(),
        ))
    }

    /// The same sum over subdomains, as a function of the vector that `map` takes to its parameter.
    ///
    /// # Errors
    /// `Invalid` for another sum, and `Size` unless the map has a row for each entry of the parameter.
    pub fn through(mut self, map: &SparseMatrix) -> Result<Self> {
        let Plan { division: Some(division), sizes, whole: None, .. } = Arc::make_mut(&mut self.plan) else {
            return Err(Error::Invalid("only a sum over subdomains can take another parameter".into()));
        };
        division.inputs[0] = division.inputs[0].times(map)?;
        sizes[Variable::Parameter as usize] = map.columns();
        Ok(Self { parameter_parts: Vec::new(), ..self })
    }

    /// The same with these states in each solution. Each is given by its number, which is the same on all ranks, and by the
    /// number of the state of this rank's own solution that adds to it, if any does.
    pub fn with_states(mut self, states: Vec<(usize, Option<usize>)>) -> Self {
        Arc::make_mut(&mut self.plan).states = states;
        self
    }

    /// The same with a map that gives the `whole` sum on one rank. It takes over within a rank's own share of some work, so
    /// that probes, draws and chains are still shared out. It also solves for any state that the ranks have not summed.
    ///
    /// # Errors
    /// `Size` if it has other readings, or another parameter.
    pub fn with_whole(mut self, whole: Arc<dyn Forward>) -> Result<Self> {
        Error::check_size("the whole map's list of readings", self.readings(), whole.readings())?;
        Error::check_size(
            "the whole map's parameter",
            self.size(Variable::Parameter),
            whole.size(Variable::Parameter),
        )?;
        Arc::make_mut(&mut self.plan).whole = Some(whole);
        Ok(self)
    }
}

impl Forward for Summed {
    fn size(&self, variable: Variable) -> usize {
        self.plan.sizes[variable as usize]
    }

    fn readings(&self) -> usize {
        self.plan.readings
    }

    fn is_affine(&self) -> bool {
        self.is_affine
    }

    fn auxiliary(&self) -> &Vector {
        &self.auxiliary
    }

    fn solve_at(
        &self,
        parameter: &Vector,
        auxiliary: &Vector,
        near: Option<&dyn Solution>,
    ) -> Result<Arc<dyn Solution>> {
        let summed = near.and_then(|near| (near as &dyn Any).downcast_ref::<Solved>());
        if let Some(whole) = self.plan.whole_if_alone() {
            return whole.solve_at(parameter, auxiliary, summed.map_or(near, Solved::known_whole));
        }
        Ok(Arc::new(Solved::new(&self.plan, self.own.as_deref(), parameter, auxiliary, summed)?))
    }

    fn team(&self) -> &Team {
        if self.plan.whole.is_some() { &self.plan.team } else { Team::ALONE }
    }

    fn counts(&self) -> Counts {
        self.own.iter().chain(&self.plan.whole).fold(Counts::default(), |sum, map| sum.plus(map.counts(), 1))
    }

    fn parameter_parts(&self) -> Vec<usize> {
        self.parameter_parts.clone()
    }

    fn mistakes(&self, parameter: &Vector) -> Result<Vec<Mistake>> {
        self.plan.whole.as_ref().map_or(Ok(Vec::new()), |whole| whole.mistakes(parameter))
    }
}
