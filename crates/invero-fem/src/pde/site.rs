//! Where and when boundary data are asked for.

use std::sync::Arc;

use invero_mesh::Position;
use invero_solvers::At;

/// Where and when a boundary or initial value is asked for.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Site {
    /// The position of the node.
    pub position: Position,
    /// The time, which is zero in a steady problem.
    pub time: f64,
    /// Which experiment, counted from 0.
    pub experiment: usize,
}

pub(super) type Data = Arc<dyn Fn(&Site) -> f64 + Send + Sync>;

impl Site {
    pub(super) fn new(position: Position, at: &At<'_>) -> Self {
        Self { position, time: at.time, experiment: at.experiment }
    }
}
