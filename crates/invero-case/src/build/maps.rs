//! The equations of a case's experiments, and their maps from the parameter to any readings.

use std::sync::Arc;

use invero_adjoint::{Combined, Forward, Reading, Stacked, Steady, Summed, Timeline, Transient};
use invero_fem::{Observation, Pde, Subdomain};
use invero_formula::Program;
use invero_solvers::{Direct, Function, LinearSolver, Residual, SparseMatrix, Substituted, Team, Variable};

use super::declared::Declared;
use super::equation::{self, Ingredients};
use super::field::Part;
use super::geometry::Geometry;
use super::job::Job;
use super::observations::{Probe, Wanted};
use super::solver::Solver;
use super::vocabulary::Scope;
use super::{memory, sharing, time};
use crate::error::{Result, refuse};

/// Experiments that share an operator, and their equation.
pub struct Group {
    pub experiments: Vec<usize>,
    pub pde: Arc<Pde>,
    pub declared: Declared,
    /// This rank's part of the equation, if the state is divided.
    subdomain: Option<Subdomain>,
}

impl Group {
    pub fn new(job: &Job<'_>, parts: &Ingredients<'_>) -> Result<Self> {
        let (pde, declared) = equation::build(job, parts)?;
        let subdomain = job.has_subdomains().then(|| pde.subdomain()).transpose()?.flatten();
        Ok(Self { experiments: parts.experiments.to_vec(), pde: Arc::new(pde), declared, subdomain })
    }

    /// The equation, as a function of the case's own parameter.
    pub fn residual(&self, geometry: &Geometry) -> Result<Arc<dyn Residual>> {
        Ok(match geometry.parameter_map() {
            Some(map) => Arc::new(Substituted::new(self.pde.clone(), Variable::Parameter, map)?),
            None => self.pde.clone(),
        })
    }

    pub fn observation(&self, geometry: &Geometry, probe: &Probe) -> Result<Observation> {
        let Probe { formula, points, mixing } = probe;
        let mixing = match mixing {
            Some(mixing) => mixing.clone(),
            None => SparseMatrix::from_diagonal(&vec![1.0; points.weights().len()])?,
        };
        let Some(formula) = formula else {
            return Ok(Observation::mixed(&self.pde, points, self.declared.states[0], mixing)?);
        };
        let is_on_boundary = |field: &&Part| field.space.mesh().shape() != geometry.mesh().shape();
        for field in
            geometry.fields.estimated.iter().filter(is_on_boundary).filter(|own| formula.mentions(&own.name))
        {
            if let Some(position) = points.positions().into_iter().find(|&position| !field.covers(position)) {
                let position = &position[..geometry.mesh().dimension()];
                refuse!(
                    "{} lives on a boundary, and cannot be read at {position:?}, which is not on it",
                    field.name
                );
            }
        }
        let term = formula.bind(&self.declared.names(&geometry.vocabulary, Scope::Equation))?;
        Ok(Observation::mixed(&self.pde, points, Program::new([term]), mixing)?)
    }

    /// The number of an experiment within the group, if it is in it.
    pub fn place(&self, experiment: usize) -> Option<usize> {
        self.experiments.iter().position(|&own| own == experiment)
    }
}

/// Reduced equations, and what makes an observation one of their coordinates.
pub struct Reduced<'a> {
    pub residual: Arc<dyn Residual>,
    pub observing: &'a dyn Fn(Arc<dyn Function>) -> invero_solvers::Result<Arc<dyn Function>>,
}

/// The groups' equations, with their solver.
pub struct Equations {
    pub groups: Vec<Group>,
    /// Those of this rank's own experiments, if the experiments are shared out.
    pub own_groups: Option<Vec<Group>>,
    pub solver: Solver,
}

/// The `wanted` outputs of `probes`, which follow one another. In time they are reached by the steps of `timeline`.
struct Request<'a> {
    job: &'a Job<'a>,
    geometry: &'a Geometry,
    probes: &'a [Probe],
    timeline: Option<&'a Timeline>,
    wanted: &'a [Wanted],
}

impl Equations {
    /// The map to the `wanted` outputs of `probes`, which follow one another. In time it takes the steps of `timeline`.
    pub fn observing(
        &self,
        job: &Job<'_>,
        geometry: &Geometry,
        probes: &[Probe],
        timeline: Option<&Timeline>,
        wanted: &[Wanted],
    ) -> Result<Arc<dyn Forward>> {
        let request = Request { job, geometry, probes, timeline, wanted };
        let whole = of_all(&self.groups, wanted, |group, own| {
            request.of_group(group, own, &self.solver, job.sharing_team())
        })?;
        let (Some(own_groups), Some((first, shown))) = (&self.own_groups, first_read(&self.groups, wanted))
        else {
            return Ok(whole);
        };
        let own =
            joined(own_groups, wanted, |group, own| request.of_group(group, own, &self.solver, Team::ALONE))?;
        let own_place = own_groups.iter().find_map(|group| group.place(first.experiments[shown]));
        sharing::summed(job.summing_team(), whole, own, (shown, own_place))
    }

    /// The same through a `reduced` model of the only group.
    pub fn observing_through(
        &self,
        reduced: &Reduced<'_>,
        job: &Job<'_>,
        geometry: &Geometry,
        probes: &[Probe],
        timeline: Option<&Timeline>,
        wanted: &[Wanted],
    ) -> Result<Arc<dyn Forward>> {
        let request = Request { job, geometry, probes, timeline, wanted };
        of_all(&self.groups, wanted, |group, own| {
            let observation = (reduced.observing)(request.of_own_parameter(request.observation(group)?)?)?;
            let solver = Arc::new(job.context.interrupt().watching(Direct::new()));
            request.map(group, own, reduced.residual.clone(), observation, solver, job.sharing_team())
        })
    }
}

impl Request<'_> {
    fn observation(&self, group: &Group) -> Result<Observation> {
        let parts = self
            .probes
            .iter()
            .map(|probe| group.observation(self.geometry, probe))
            .collect::<Result<Vec<_>>>()?;
        let Some(observation) = parts.into_iter().reduce(Observation::and) else {
            refuse!("nothing is observed")
        };
        Ok(observation)
    }

    /// The `observation` as a function of the case's own parameter.
    fn of_own_parameter(&self, observation: Observation) -> Result<Arc<dyn Function>> {
        Ok(match self.geometry.parameter_map() {
            Some(map) => Arc::new(Substituted::new(observation, Variable::Parameter, map)?),
            None => Arc::new(observation),
        })
    }

    /// The map of a group to those readings that are its `own`. `team` shares out its probes.
    fn of_group(
        &self,
        group: &Group,
        own: &[usize],
        solver: &Solver,
        team: &Team,
    ) -> Result<Arc<dyn Forward>> {
        let observation = self.observation(group)?;
        let Some(subdomain) = &group.subdomain else {
            let observation = self.of_own_parameter(observation)?;
            return self.map(group, own, group.residual(self.geometry)?, observation, solver.shared(), team);
        };
        let observation = subdomain.observing(&observation)?;
        let term =
            self.map(group, own, Arc::new(subdomain.clone()), observation, solver.shared(), Team::ALONE)?;
        let summed = Summed::over_subdomains(subdomain, term)?;
        Ok(Arc::new(match self.geometry.parameter_map() {
            Some(map) => summed.through(&map)?,
            None => summed,
        }))
    }

    /// The same from its `residual` and its `observation`.
    fn map(
        &self,
        group: &Group,
        own: &[usize],
        residual: Arc<dyn Residual>,
        observation: Arc<dyn Function>,
        solver: Arc<dyn LinearSolver>,
        team: &Team,
    ) -> Result<Arc<dyn Forward>> {
        let outputs = observation.outputs();
        let own = own.iter().map(|&k| (self.wanted[k], group.place(self.wanted[k].experiment).unwrap_or(0)));
        let Some((keys, timeline)) = self.job.keys.time.as_ref().zip(self.timeline) else {
            let forward = Steady::new(residual, observation)?.with_solver(solver).with_team(team);
            return picked(
                Arc::new(forward),
                own.map(|(own, place)| Some(place * outputs + own.output)).collect(),
            );
        };
        memory::check_steps(keys, timeline.steps(), residual.size(Variable::State))?;
        let readings: Vec<_> =
            own.map(|(own, place)| Reading::at(own.time, own.output).in_experiment(place)).collect();
        let forward = Transient::new(residual, observation, timeline.clone(), &readings)?;
        Ok(Arc::new(time::configure(keys, forward)?.with_solver(solver).with_team(team)))
    }
}

/// The first group that has readings, which comes first in a map, and the place in it of the first experiment that has.
pub fn first_read<'a>(groups: &'a [Group], wanted: &[Wanted]) -> Option<(&'a Group, usize)> {
    let is_read = |experiment: &usize| wanted.iter().any(|own| own.experiment == *experiment);
    groups.iter().find_map(|group| Some((group, group.experiments.iter().position(is_read)?)))
}

/// The map to all of `wanted`, from the map of each of all `groups` to those of them that are its own.
pub fn of_all(
    groups: &[Group],
    wanted: &[Wanted],
    of_group: impl Fn(&Group, &[usize]) -> Result<Arc<dyn Forward>>,
) -> Result<Arc<dyn Forward>> {
    let Some(forward) = joined(groups, wanted, of_group)? else { refuse!("nothing is observed") };
    Ok(forward)
}

/// The same from some groups, if they have any of the readings. The others are zero.
fn joined(
    groups: &[Group],
    wanted: &[Wanted],
    of_group: impl Fn(&Group, &[usize]) -> Result<Arc<dyn Forward>>,
) -> Result<Option<Arc<dyn Forward>>> {
    let mut maps = Vec::new();
    let mut places = vec![None; wanted.len()];
    let mut count = 0;
    for group in groups {
        let own: Vec<usize> =
            (0..wanted.len()).filter(|&k| group.place(wanted[k].experiment).is_some()).collect();
        if !own.is_empty() {
            maps.push(of_group(group, &own)?);
            own.iter().zip(count..).for_each(|(&k, place)| places[k] = Some(place));
            count += own.len();
        }
    }
    let stacked = if maps.len() > 1 { Some(Arc::new(Stacked::new(maps)?) as _) } else { maps.pop() };
    stacked.map(|forward| picked(forward, places)).transpose()
}

/// The map to the readings of `forward` at `places`, with a zero where there is none.
fn picked(forward: Arc<dyn Forward>, places: Vec<Option<usize>>) -> Result<Arc<dyn Forward>> {
    if places.iter().copied().eq((0..forward.readings()).map(Some)) {
        return Ok(forward);
    }
    let matrix = SparseMatrix::from_rows(places.len(), forward.readings(), |i, row| {
        row.extend(places[i].map(|j| (j, 1.0)))
    })?;
    Ok(Arc::new(Combined::sparse(forward, matrix)?))
}
