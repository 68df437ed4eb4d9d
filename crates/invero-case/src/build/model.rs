//! The equation of a case, with its map from the parameter to the readings.

use std::sync::Arc;

use invero_adjoint::{Forward, Noise, Problem};
use invero_fem::Space;
use invero_optim::Regularization;
use invero_rom::{FullModel, Galerkin, Surrogate};
use invero_solvers::{BlockLayout, Function, Variable, Vector};

use super::equation::Ingredients;
use super::field::Part;
use super::geometry::Geometry;
use super::job::Job;
use super::maps::{self, Equations, Group, Reduced};
use super::observations::{self, Observed};
use super::rows::Row;
use super::solver::Solver;
use super::{levels, parts, quadrupoles, sharing, transform, unknowns};
use crate::error::{Blame, Result, refuse};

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
    layout: BlockLayout,
}

impl Model {
    /// The number of unknowns of the state.
    pub fn size(&self) -> usize {
        self.equations.groups[0].pde.size(Variable::State)
    }

    /// The problem of fitting `data` with it.
    pub fn problem(
        &self,
        data: Vector,
        noise: Noise,
        regularization: Arc<dyn Regularization>,
    ) -> Result<Problem> {
        Ok(Problem::new(self.forward.clone(), data, noise, regularization)?.with_layout(&self.layout))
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
        self.equations.observing_through(reduced, job, geometry, probes, geometry.timeline(), wanted)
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
        let experiments = geometry.vocabulary.experiments.groups(keys);
        let team = job.summing_team();
        let is_shared =
            team.size() > 1 && experiments.concat().len() > 1 && !keys.is_survey() && !keys.is_laplace();
        let own_groups =
            is_shared.then(|| sharing::own_experiments(team, &experiments).into_iter().map(group).collect());
        let own_groups = own_groups.transpose();
        let groups = experiments.into_iter().map(group).collect::<Result<Vec<_>>>()?;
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
        let equations = Equations { groups, own_groups: own_groups?, solver };

        let wanted = &observed.wanted;
        let shown = maps::first_read(&equations.groups, wanted);
        let Some((first, mut shown_state)) = shown else {
            refuse!("observations" => "there is nothing to fit")
        };
        let shown_experiment = first.experiments[shown_state];

        let forward = if let Some(survey) = &geometry.survey {
            // With the elements' own geometric factors, uniform ground is fitted exactly, and most of their error cancels.
            let factors =
                quadrupoles::uniform_resistances(team, space, &survey.profile, &survey.quadrupoles)?
                    .map(f64::recip);
            let residual = first.residual(geometry)?;
            let forward = quadrupoles::forward(
                residual,
                space,
                &survey.profile,
                &survey.quadrupoles,
                factors.as_slice(),
            )?;
            sharing::by_shifts(team, forward.with_solver(equations.solver.shared()), shown_state)?
        } else if keys.is_laplace() {
            transform::check_keys(keys, &geometry.table)?;
            let of_first = wanted.iter().filter(|own| first.place(own.experiment).is_some()).enumerate();
            let latest = of_first
                .filter(|own| own.1.experiment == shown_experiment)
                .max_by(|a, b| a.1.time.total_cmp(&b.1.time));
            shown_state = latest.map_or(0, |own| own.0);
            maps::of_all(&equations.groups, wanted, |group, own| {
                let sourceless = Ingredients { experiments: &group.experiments[..1], sources: &[], ..shared };
                let residual = Group::new(job, &sourceless)?.residual(geometry)?;
                let rows: Vec<&Row> = own.iter().map(|&k| &geometry.table.rows[k]).collect();
                let forward = transform::forward(keys, geometry, residual, space, &rows)?;
                let shown = if std::ptr::eq(group, first) { shown_state } else { 0 };
                sharing::by_shifts(team, forward.with_solver(equations.solver.shared()), shown)
            })?
        } else {
            equations.observing(job, geometry, &observed.probes, geometry.timeline(), wanted)?
        };
        Ok(Self { equations, states, observed, forward, shown_experiment, shown_state, layout: job.layout() })
    }
}
