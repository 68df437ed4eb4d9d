//! Space-time slabs, one after another, for one axis of space.

use invero_fem::Formulation;
use invero_mesh::{Mesh, Position, Shape};

use crate::{Error, Result, Solution, Tracked, Tracking};

/// A vertex of the last slab is left out if it is within this fraction of the spacing of one with a larger jump.
const CROWDED: f64 = 0.4;

/// A jump above this fraction of the largest one is kept, however close it is to another.
const STRONG: f64 = 0.02;

impl Solution {
    /// One state at the last time of a space-time slab, as a function of position. It is the next slab's initial state.
    ///
    /// # Panics
    /// The function does, if there is no such state.
    pub fn last_state(&self, state: usize) -> impl Fn(Position) -> f64 + Clone + Send + Sync + 'static {
        let solution = std::sync::Arc::new(self.clone());
        let time_axis = self.mesh.dimension() - 1;
        let end = self.mesh.bounds()[1][time_axis];
        move |mut position: Position| {
            position[time_axis] = end;
            solution.at(position).map_or(f64::NAN, |states| states[state])
        }
    }

    /// The places of the vertices at the last time, each with the size of the jump there, in ascending order.
    fn last_jumps(&self, scales: &[f64]) -> Result<Vec<(f64, f64)>> {
        let mut ends: Vec<(f64, Vec<f64>)> = Vec::new();
        for facet in self.mesh.boundary("top")? {
            for &corner in self.mesh.shape().sides()[facet.side] {
                let vertex = self.mesh.vertices()[self.mesh.cell(facet.cell)[corner] as usize];
                ends.push((vertex[0], self.in_cell(facet.cell, self.mesh.shape().corner(corner))));
            }
        }
        ends.sort_by(|a, b| a.0.total_cmp(&b.0));
        let jump = |sides: &[(f64, Vec<f64>)]| match sides {
            [(_, a), (_, b)] => (0..a.len()).map(|k| (a[k] - b[k]).abs() / scales[k]).fold(0.0, f64::max),
            _ => f64::INFINITY,
        };
        Ok(ends.chunk_by(|a, b| a.0 == b.0).map(|sides| (sides[0].0, jump(sides))).collect())
    }
}

impl Tracking {
    /// Solves the slab that follows `previous`, in one axis of space and the time.
    ///
    /// Its mesh is a grid with rows at the `times`, which follow the end of `previous`, and with about `columns` columns. Those start
    /// where the last slab's vertices ended, so the initial state has its jumps at vertices, and these are held. The boundaries are
    /// named as those of a box, and `equations` should have [`Solution::last_state`] on `bottom`. Fixed points at other times are ignored.
    ///
    /// # Errors
    /// `Invalid` unless `previous` is on triangles with a boundary `top`, and the times ascend. Otherwise as [`Self::solve`].
    pub fn solve_next_slab(
        &self,
        equations: &dyn Formulation,
        previous: &Solution,
        times: &[f64],
        columns: usize,
    ) -> Result<Tracked> {
        let [low, high] = previous.mesh.bounds();
        let times = [&[high[1]], times].concat();
        if previous.mesh.shape() != Shape::Triangle
            || times.len() < 2
            || !times.is_sorted_by(|a, b| a < b)
            || columns == 0
        {
            let needs = "a slab of triangles before it, some columns, and times that ascend from the end of that slab";
            return Err(Error::Invalid(format!("a slab needs {needs}")));
        }
        let scales = equations.scales();
        invero_solvers::Error::check_size("the list of scales", previous.state_count(), scales.len())?;
        let places = column_places(previous.last_jumps(&scales)?, (high[0] - low[0]) / columns as f64);
        let mesh = Mesh::grid(Shape::Triangle, &[&places, &times])?;
        let mut settings = self.clone().with_fixed_boundary("bottom");
        settings.restraints.points.retain(|point| times[0] < point[1] && point[1] <= times[times.len() - 1]);
        settings.solve(equations, &mesh)
    }
}

/// The places of the `jumps` that matter, and more where they are further apart than the `spacing`.
fn column_places(mut jumps: Vec<(f64, f64)>, spacing: f64) -> Vec<f64> {
    jumps.sort_by(|a, b| b.1.total_cmp(&a.1));
    let largest = jumps.iter().map(|jump| jump.1).find(|size| size.is_finite()).unwrap_or(0.0);
    let mut kept: Vec<f64> = Vec::new();
    for (place, size) in jumps {
        let room = if size > (STRONG * largest).max(1e-3) { 1e-3 } else { CROWDED };
        if kept.iter().all(|other| (place - other).abs() > room * spacing) {
            kept.push(place);
        }
    }
    kept.sort_by(f64::total_cmp);
    let filled = |pair: &[f64]| {
        let [from, to] = [pair[0], pair[1]];
        let count = ((to - from) / spacing).round().max(1.0);
        (0..count as usize).map(move |k| from + (to - from) * k as f64 / count)
    };
    kept.windows(2).flat_map(filled).chain(kept.last().copied()).collect()
}
