//! Whether the sources of a state with only fluxes on its boundary add up to zero, as a steady solution needs.
//!
//! If they do not, the multiplier of its level takes up the rest, as a source that the case does not have.

use invero_adjoint::Solution;
use invero_fem::Domain;
use invero_solvers::{At, Vector};

use crate::build::Setup;
use crate::error::Result;
use crate::schema::Keys;

/// A warning is for a rest above this fraction of all that enters and leaves. Quadrature leaves less.
const NOTICEABLE: f64 = 0.01;

pub fn warnings(
    keys: &Keys,
    setup: &Setup,
    parameter: &Vector,
    solution: &dyn Solution,
) -> Result<Vec<String>> {
    let geometry = &setup.geometry;
    let mut warnings = Vec::new();
    let mut groups = setup.model.equations.groups.iter();
    let group = groups.find(|group| group.experiments.contains(&setup.model.shown_experiment));
    let Some(group) = group.filter(|_| !geometry.levels.is_empty()) else { return Ok(warnings) };
    let residual = group.residual(geometry)?;
    let volume: f64 = geometry.quadrature(keys, &Domain::Cells, 0)?.weights().iter().sum();
    let auxiliary = setup.problem().forward().auxiliary();

    for (level, &multiplier) in geometry.levels.iter().zip(&group.declared.multipliers) {
        let part = &setup.states()[level.component];
        let multiplier = group.pde.range(multiplier).start;
        let mut worst: f64 = 0.0;
        for experiment in 0..group.experiments.len() {
            let mut state = solution.state(experiment).clone();
            let rest = state[multiplier] * if level.position.is_some() { 1.0 } else { volume };
            let at = At::new(&[], parameter.as_slice())
                .with(invero_solvers::Variable::Auxiliary, auxiliary.as_slice())
                .at_time(setup.timeline().map_or(0.0, |timeline| timeline.end()))
                .in_experiment(experiment);
            // The loads are what is left of the equation without the state itself, or for a pressure without any inner flow.
            if level.is_pressure {
                state = residual.initial_state(&at)?;
            }
            state.as_mut_slice()[part.range.clone()].fill(0.0);
            state[multiplier] = 0.0;
            let loads = residual.value(&at.with(invero_solvers::Variable::State, state.as_slice()))?;
            let total: f64 = loads.as_slice()[part.range.clone()].iter().map(|load| load.abs()).sum();
            let is_at_rest = level.is_pressure
                && state.amax() * volume.powf(1.0 - 1.0 / keys.system.dimension as f64) * 1e-9 >= total;
            worst = worst.max(if total > 0.0 && !is_at_rest { rest.abs() / total } else { 0.0 });
        }
        if worst > NOTICEABLE {
            let cause = match level.is_pressure {
                true => {
                    "the flow is enclosed, but its boundary values let more in than out, or less".to_owned()
                }
                false => format!(
                    "the sources and the boundary fluxes of {} do not add up to zero, as a steady state with no Dirichlet value needs",
                    part.name
                ),
            };
            let place =
                if level.position.is_some() { "at the reference point" } else { "spread over the mesh" };
            warnings.push(format!(
                "{}: {cause}. The rest, {:.0}% of all that enters and leaves, is made up by a source {place}",
                level.level.key,
                100.0 * worst
            ));
        }
    }
    Ok(warnings)
}
