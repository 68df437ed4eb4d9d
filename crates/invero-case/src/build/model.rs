//! The equation of a case, and its map from the parameter to the readings.

use std::sync::Arc;

use invero_adjoint::{Combined, Forward, Reading, Stacked, Steady, Timeline, Transient};
use invero_fem::{Observation, Pde, Space};
use invero_formula::Program;
use invero_rom::{FullModel, Galerkin, Surrogate};
use invero_solvers::{Direct, Function, LinearSolver, Residual, SparseMatrix, Substituted, Variable};

use super::declared::Declared;
use super::equation::{self, Ingredients};
use super::field::Part;
use super::geometry::Geometry;
use super::job::Job;
use super::observations::{self, Observed, Probe, Wanted};
use super::rows::Row;
use super::solver::Solver;
use super::vocabulary::Scope;
use super::{levels, memory, parts, quadrupoles, time, transform, unknowns};
use crate::error::{Blame, Result, refuse};

/// Experiments that share an operator, and their equation.
pub struct Group {
    pub experiments: Vec<usize>,
    pub pde: Arc<Pde>,
    pub declared: Declared,
}

impl Group {
    fn new(job: &Job<'_>, parts: &Ingredients<'_>) -> Result<Self> {
        let (pde, declared) = equation::build(job, parts)?;
        Ok(Self { experiments: parts.experiments.to_vec(), pde: Arc::new(pde), declared })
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
    fn place(&self, experiment: usize) -> Option<usize> {
        self.experiments.iter().position(|&own| own == experiment)
    }
}

/// Reduced equations, and what makes an observation one of their coordinates.
struct Reduced<'a> {
    residual: Arc<dyn Residual>,
    observing: &'a dyn Fn(Arc<dyn Function>) -> invero_solvers::Result<Arc<dyn Function>>,
}

/// The groups' equations, with their solver.
pub struct Equations {
    pub groups: Vec<Group>,
    pub solver: Solver,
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
        self.observing_through(None, job, geometry, probes, timeline, wanted)
    }

    /// The same, through a `reduced` model of the only group if there is one.
    fn observing_through(
        &self,
        reduced: Option<&Reduced<'_>>,
        job: &Job<'_>,
        geometry: &Geometry,
        probes: &[Probe],
        timeline: Option<&Timeline>,
        wanted: &[Wanted],
    ) -> Result<Arc<dyn Forward>> {
        self.joined(wanted, |group, own| {
            let parts =
                probes.iter().map(|probe| group.observation(geometry, probe)).collect::<Result<Vec<_>>>()?;
            let Some(observation) = parts.into_iter().reduce(Observation::and) else {
                refuse!("nothing is observed")
            };
            let outputs = observation.outputs();
            let observation: Arc<dyn Function> = match geometry.parameter_map() {
                Some(map) => Arc::new(Substituted::new(observation, Variable::Parameter, map)?),
                None => Arc::new(observation),
            };
            let (residual, observation) = match reduced {
                Some(model) => (model.residual.clone(), (model.observing)(observation)?),
                None => (group.residual(geometry)?, observation),
            };
            let own = own.iter().map(|&k| (wanted[k], group.place(wanted[k].experiment).unwrap_or(0)));
            let solver: Arc<dyn LinearSolver> = if reduced.is_some() {
                Arc::new(job.context.interrupt().watching(Direct::new()))
            } else {
                Arc::new(self.solver.shared())
            };
            let team = job.sharing_team();
            let Some((keys, timeline)) = job.keys.time.as_ref().zip(timeline) else {
                let forward = Steady::new(residual, observation)?.with_solver(solver).with_team(team);
                return picked(
                    Arc::new(forward),
                    own.map(|(own, place)| place * outputs + own.output).collect(),
                );
            };
            memory::check_steps(keys, timeline.steps(), residual.size(Variable::State))?;
            let readings: Vec<_> =
                own.map(|(own, place)| Reading::at(own.time, own.output).in_experiment(place)).collect();
            let forward = Transient::new(residual, observation, timeline.clone(), &readings)?;
            Ok(Arc::new(time::configure(keys, forward)?.with_solver(solver).with_team(team)))
        })
    }

    /// The map to all of `wanted`, from the map of each group to those of them that are its own.
    fn joined(
        &self,
        wanted: &[Wanted],
        of_group: impl Fn(&Group, &[usize]) -> Result<Arc<dyn Forward>>,
    ) -> Result<Arc<dyn Forward>> {
        let mut maps = Vec::new();
        let mut places = vec![0; wanted.len()];
        let mut count = 0;
        for group in &self.groups {
            let own: Vec<usize> =
                (0..wanted.len()).filter(|&k| group.place(wanted[k].experiment).is_some()).collect();
            if !own.is_empty() {
                maps.push(of_group(group, &own)?);
                own.iter().zip(count..).for_each(|(&k, place)| places[k] = place);
                count += own.len();
            }
        }
        picked(if maps.len() == 1 { maps.swap_remove(0) } else { Arc::new(Stacked::new(maps)?) }, places)
    }
}

/// The map to the readings of `forward` at `places`.
fn picked(forward: Arc<dyn Forward>, places: Vec<usize>) -> Result<Arc<dyn Forward>> {
    if places.iter().copied().eq(0..forward.readings()) {
        return Ok(forward);
    }
    let matrix =
        SparseMatrix::from_rows(places.len(), forward.readings(), |i, row| row.push((places[i], 1.0)))?;
    Ok(Arc::new(Combined::sparse(forward, matrix)?))
}

/// The equation of a case, with its sensors.
pub struct Model {
    pub equations: Equations,
    /// One for each component. The multipliers of the levels follow them in the state.
    pub states: Vec<Part>,
    pub observed: Observed,
    pub forward: Arc<dyn Forward>,
    /// The experiment whose state is shown, and the number by which a solution knows that state.
    pub shown_experiment: usize,
    pub shown_state: usize,
}

impl Model {
    /// The number of unknowns of the state.
    pub fn size(&self) -> usize {
        self.equations.groups[0].pde.size(Variable::State)
    }

    /// The map to its readings through a `reduced` model of its equations.
    pub fn reduced_forward(
        &self,
        job: &Job<'_>,
        geometry: &Geometry,
        reduced: &Surrogate,
    ) -> Result<Arc<dyn Forward>> {
        self.forward_through(
            job,
            geometry,
            &Reduced { residual: reduced.residual(), observing: &|own| reduced.observing(own) },
        )
    }

    /// The same through a plain projection.
    pub fn projected_forward(
        &self,
        job: &Job<'_>,
        geometry: &Geometry,
        reduced: &Galerkin,
    ) -> Result<Arc<dyn Forward>> {
        let residual = Arc::new(reduced.clone());
        self.forward_through(job, geometry, &Reduced { residual, observing: &|own| reduced.observing(own) })
    }

    fn forward_through(
        &self,
        job: &Job<'_>,
        geometry: &Geometry,
        reduced: &Reduced<'_>,
    ) -> Result<Arc<dyn Forward>> {
        let Observed { probes, wanted, .. } = &self.observed;
        self.equations.observing_through(Some(reduced), job, geometry, probes, geometry.timeline(), wanted)
    }

    /// Its equations and how they are solved, for reducing them.
    pub fn full_model(&self, geometry: &Geometry) -> Result<FullModel> {
        let [group] = &self.equations.groups[..] else {
            refuse!("a reduced model needs experiments that share one operator")
        };
        let residual = group.residual(geometry)?;
        let full = match geometry.timeline() {
            Some(timeline) => FullModel::transient(residual, timeline.clone()),
            None => FullModel::steady(residual),
        };
        Ok(full.with_solver(self.equations.solver.shared()))
    }

    /// The model whose states have their degrees raised by `shift`. Cellwise constants stay as they are.
    pub fn new(job: &Job<'_>, geometry: &Geometry, shift: isize) -> Result<Self> {
        Self::build(job, geometry, shift, false)
    }

    /// The model of one degree less with few quadrature points, for where its error is put right afterwards.
    pub fn rough(job: &Job<'_>, geometry: &Geometry) -> Result<Self> {
        Self::build(job, geometry, -1, true)
    }

    fn build(job: &Job<'_>, geometry: &Geometry, shift: isize, is_rough: bool) -> Result<Self> {
        let keys = job.keys;
        if (keys.is_survey() || keys.is_laplace()) && keys.solver.kind.is_divided() {
            refuse!("solver.kind" => "MUMPS and hypre do not go with a survey or with time.scheme = \"laplace\"");
        }
        let system = &keys.system;
        let shifted =
            |degree: usize| if degree == 0 { 0 } else { degree.saturating_add_signed(shift).clamp(1, 3) };
        let degrees: Vec<usize> = system.states.iter().map(|state| shifted(state.degree)).collect();
        levels::check_stable(keys, &geometry.vocabulary, geometry.mesh(), &degrees)?;
        let mut spaces: Vec<Space> = Vec::new();
        for &degree in &degrees {
            let earlier = spaces.iter().find(|space| space.degree() == degree).cloned();
            spaces
                .push(earlier.map_or_else(|| parts::space(geometry.mesh(), degree, &geometry.periods), Ok)?);
        }
        let mut states = Vec::new();
        system
            .components
            .iter()
            .for_each(|own| Part::push(&mut states, &own.name, spaces[own.state].clone()));
        let space = &spaces[0];
        let degree = degrees.iter().copied().max().unwrap_or(0);

        let shared =
            Ingredients { geometry, spaces: &spaces, experiments: &[], sources: &geometry.sources, is_rough };
        let group = |own: Vec<usize>| Group::new(job, &Ingredients { experiments: &own, ..shared });
        let groups = geometry
            .vocabulary
            .experiments
            .groups(keys)
            .into_iter()
            .map(group)
            .collect::<Result<Vec<_>>>()?;
        let observed =
            observations::observe(keys, &geometry.table, geometry.mesh(), degree, geometry.timeline())?;
        if !keys.is_simulated {
            unknowns::check_determinable(keys, &geometry.table, observed.data.len())?;
        }
        for (quantity, probe) in geometry.table.quantities.iter().zip(&observed.probes) {
            let is_state = system.components.iter().any(|own| own.name == quantity.name);
            if quantity.formula.is_some() && !is_state {
                groups[0].observation(geometry, probe).at(&quantity.key)?;
            }
        }
        let solver = Solver::new(job, &groups[0].pde, geometry.coarser())?;
        let equations = Equations { groups, solver };

        // The first group that has readings comes first in the map.
        let wanted = &observed.wanted;
        let is_read = |experiment: &usize| wanted.iter().any(|own| own.experiment == *experiment);
        let shown = equations
            .groups
            .iter()
            .find_map(|group| Some((group, group.experiments.iter().position(is_read)?)));
        let Some((first, mut shown_state)) = shown else {
            refuse!("observations" => "there is nothing to fit")
        };
        let shown_experiment = first.experiments[shown_state];

        let forward = if let Some(survey) = &geometry.survey {
            // With the elements' own geometric factors, uniform ground is fitted exactly, and most of their error cancels.
            let factors = quadrupoles::uniform_resistances(space, &survey.profile, &survey.quadrupoles)?
                .map(f64::recip);
            let residual = first.residual(geometry)?;
            let forward = quadrupoles::forward(
                residual,
                space,
                &survey.profile,
                &survey.quadrupoles,
                factors.as_slice(),
            )?;
            Arc::new(forward.with_solver(equations.solver.shared()))
        } else if keys.is_laplace() {
            transform::check_keys(keys, &geometry.table)?;
            let of_first = wanted.iter().filter(|own| first.place(own.experiment).is_some()).enumerate();
            let latest = of_first
                .filter(|own| own.1.experiment == shown_experiment)
                .max_by(|a, b| a.1.time.total_cmp(&b.1.time));
            shown_state = latest.map_or(0, |own| own.0);
            equations.joined(wanted, |group, own| {
                let sourceless = Ingredients { experiments: &group.experiments[..1], sources: &[], ..shared };
                let residual = Group::new(job, &sourceless)?.residual(geometry)?;
                let rows: Vec<&Row> = own.iter().map(|&k| &geometry.table.rows[k]).collect();
                Ok(Arc::new(
                    transform::forward(keys, geometry, residual, space, &rows)?
                        .with_solver(equations.solver.shared()),
                ))
            })?
        } else {
            equations.observing(job, geometry, &observed.probes, geometry.timeline(), wanted)?
        };
        Ok(Self { equations, states, observed, forward, shown_experiment, shown_state })
    }
}
