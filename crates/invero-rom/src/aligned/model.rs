//! The reduced model on the reference domain, which finds the map by minimizing the residual.

use invero_solvers::dense::{self, as_block, as_vector};
use invero_solvers::{Block, Error, Operator, Result, Vector};

use super::alignment::{Aligned, Alignment, map_jacobian, state_jacobian};
use crate::algebra::pseudo_inverse;
use crate::{Basis, Pod, reduced};

/// A reduced model of aligned solutions, from [`Alignment::reduce`].
///
/// At the parameters `μ` it finds the coordinates `y` and the map `γ` that minimize `‖J̄⁻¹ r(ū + Φ y, μ, γ)‖`, by the Gauss-Newton method.
/// `J̄` is the Jacobian at the reference solution. Without it, the norm would see little but the shape of the fronts, and miss their places.
///
/// Each iteration assembles the whole residual and its Jacobians, but factors no large matrix.
#[derive(Clone)]
pub struct AlignedModel {
    alignment: Alignment,
    basis: Basis,
    /// For each snapshot, a column of its parameters, and one of its coordinates followed by its map.
    parameters: Block,
    solutions: Block,
    /// The slopes of the linear fit of those to the parameters.
    trend: Block,
}

/// The number of the column of `known` that is nearest to `parameter`, with each entry measured against its range among `all`.
fn nearest<'a>(known: impl Iterator<Item = &'a [f64]>, parameter: &Vector, all: &Block) -> Option<usize> {
    let ranges: Vec<f64> = all.row_iter().map(|row| row.max() - row.min()).collect();
    let distance = |other: &[f64]| {
        let varied = (0..ranges.len()).filter(|&k| ranges[k] > 0.0);
        varied.map(|k| (other[k] - parameter[k]) / ranges[k]).fold(0.0, f64::hypot)
    };
    known.map(distance).enumerate().min_by(|a, b| a.1.total_cmp(&b.1)).map(|found| found.0)
}

/// The slopes of the least-squares fit of `values` to `parameters`. A parameter that does not vary has none.
fn trend(parameters: &Block, values: &Block) -> Result<Block> {
    let scales = parameters.row_iter().map(|row| row.max() - row.min());
    let scales: Vec<f64> = scales.map(|range| if range > 0.0 { range.recip() } else { 0.0 }).collect();
    let mean = parameters.column_mean();
    let offsets = parameters.map_with_location(|k, _, entry| (entry - mean[k]) * scales[k]);
    let slopes = values * pseudo_inverse(&offsets.transpose())?.0.transpose();
    Ok(slopes.map_with_location(|_, k, slope| slope * scales[k]))
}

impl Alignment {
    /// The aligned solutions at the columns of `parameters`. Each starts from the nearest one so far.
    ///
    /// # Errors
    /// Those of [`Self::solve`].
    pub fn snapshots(&self, parameters: &Block) -> Result<Vec<Aligned>> {
        let mut solved = vec![self.reference().clone()];
        for parameter in parameters.column_iter().map(|column| column.into_owned()) {
            self.check(&parameter)?;
            let near = nearest(solved.iter().map(|own| own.parameter.as_slice()), &parameter, parameters);
            solved.push(self.solve(&parameter, &solved[near.unwrap_or(0)])?);
        }
        Ok(solved.split_off(1))
    }

    /// The reduced model in the basis that `pod` finds for the states of some [`snapshots`](Self::snapshots).
    ///
    /// # Errors
    /// `Invalid` if there are none, `Size` if one is of another model, and those of [`Pod::compute`].
    pub fn reduce(&self, snapshots: &[Aligned], pod: Pod<'_>) -> Result<AlignedModel> {
        if snapshots.is_empty() {
            return Err(Error::Invalid("a reduced model needs at least one snapshot".into()));
        }
        for own in snapshots {
            self.check(&own.parameter)?;
            Error::check_size("the map of a snapshot", self.reference().map.len(), own.map.len())?;
            Error::check_size("the state of a snapshot", self.weights.len(), own.state.len())?;
        }
        let gathered = |part: fn(&Aligned) -> &Vector| {
            Block::from_columns(&snapshots.iter().map(|own| part(own).column(0)).collect::<Vec<_>>())
        };
        let states = gathered(|own| &own.state);
        let basis = pod.compute(&states)?;
        let solutions = dense::stacked(vec![basis.compress(&states)?, gathered(|own| &own.map)]);
        let parameters = gathered(|own| &own.parameter);
        let trend = trend(&parameters, &solutions)?;
        Ok(AlignedModel { alignment: self.clone(), basis, parameters, solutions, trend })
    }
}

impl AlignedModel {
    /// The basis on the reference domain.
    pub fn basis(&self) -> &Basis {
        &self.basis
    }

    /// The reduced solution at `parameter`. The iteration starts from the nearest snapshot, moved along the linear trend of all.
    ///
    /// # Errors
    /// `NotConverged` if it fails, as it may far outside the snapshots' range.
    pub fn solve(&self, parameter: &Vector) -> Result<Aligned> {
        let Self { alignment, basis, parameters, solutions, trend } = self;
        alignment.check(parameter)?;
        let point = |unknowns: &Vector| -> Result<Aligned> {
            let state = basis.expand(&as_block(unknowns.rows(0, basis.rank()).into_owned()))?;
            Ok(Aligned::new(
                parameter.clone(),
                unknowns.rows_range(basis.rank()..).into_owned(),
                as_vector(state),
            ))
        };
        let jacobian = |unknowns: &Vector| {
            let point = point(unknowns)?;
            let along_modes = state_jacobian(&*alignment.residual, &point)?.apply(basis.modes())?;
            alignment
                .as_error(dense::side_by_side(&along_modes, &map_jacobian(&*alignment.residual, &point)?))
        };
        let known = (0..parameters.ncols()).map(|k| dense::column(parameters, k));
        let near = nearest(known, parameter, parameters).unwrap_or(0);
        let guess = solutions.column(near) + trend * (parameter - parameters.column(near));
        let found =
            point(&reduced::solve(guess, |unknowns| alignment.error_at(&point(unknowns)?), jacobian)?)?;
        let indicator =
            alignment.error_at(&found)?.norm() / found.state.component_mul(&alignment.weights).norm();
        Ok(Aligned { indicator, ..found })
    }
}
