//! The readings of a case, wherever they come from.

use std::collections::{BTreeMap, HashMap};
use std::path::PathBuf;

use invero_io::Table;
use invero_mesh::{Mesh, Position};
use invero_solvers::{Block, Vector};

use super::places::onto_mesh;
use super::quantities::Quantity;

/// One reading.
pub struct Row {
    pub line: usize,
    pub name: String,
    pub experiment: usize,
    /// Its place among the quantities of the readings.
    pub quantity: usize,
    /// Where it is shown: at its first point, as the table gives that.
    pub position: Position,
    /// Its points with their weights. One that is just outside the mesh is moved to the nearest point of the boundary.
    pub terms: Vec<(Position, f64)>,
    /// Zero in a steady case.
    pub time: f64,
    /// It is 1 in a case that is only simulated.
    pub value: f64,
    /// It is 1 if the case gives none.
    pub sigma: f64,
}

/// A line of the readings that is not fitted.
#[derive(Clone, Copy)]
pub struct LeftOut {
    pub line: usize,
    /// A clause that says why.
    pub reason: &'static str,
}

/// The reason that needs no warning.
pub const NO_VALUE: &str = "it has no value";

/// What a case says of the size of its noise.
#[derive(Clone, Copy, PartialEq)]
pub enum NoiseLevel {
    /// It gives sigmas or a covariance.
    Stated,
    /// One sigma for all readings is to be estimated from the residuals.
    Estimated,
    /// It has a regularization, and needs none.
    Unused,
}

pub struct Readings {
    pub path: PathBuf,
    pub rows: Vec<Row>,
    /// What the rows read.
    pub quantities: Vec<Quantity>,
    /// The table itself, in a case that is only simulated.
    pub source: Option<Table>,
    /// Those of its columns that hold the readings of one quantity each.
    pub measured_columns: Vec<String>,
    pub covariance: Option<Block>,
    pub left_out: Vec<LeftOut>,
    pub noise_level: NoiseLevel,
    /// The units that the header gives, by the name of their column or of its quantity.
    pub units: Vec<(String, String)>,
    /// The columns that the case has no use for.
    pub ignored_columns: Vec<String>,
    /// The lines that look like readings, but are comments or totals.
    pub ignored_lines: Vec<usize>,
}

impl Readings {
    /// These rows, with nothing to remark on.
    pub fn new(path: PathBuf, rows: Vec<Row>, quantities: Vec<Quantity>, noise_level: NoiseLevel) -> Self {
        Self {
            path,
            rows,
            quantities,
            source: None,
            measured_columns: Vec::new(),
            covariance: None,
            left_out: Vec::new(),
            noise_level,
            units: Vec::new(),
            ignored_columns: Vec::new(),
            ignored_lines: Vec::new(),
        }
    }

    /// Whether the table names its quantities.
    pub fn are_named(&self) -> bool {
        self.quantities.iter().any(|own| !own.name.is_empty())
    }

    /// Every point of every reading.
    pub fn positions(&self) -> impl Iterator<Item = Position> + '_ {
        self.rows.iter().flat_map(|row| &row.terms).map(|term| term.0)
    }

    /// For each reason, the lines that are left out for it.
    pub fn left_out_lines(&self) -> BTreeMap<&'static str, Vec<String>> {
        let mut lines = BTreeMap::<_, Vec<_>>::new();
        for own in &self.left_out {
            lines.entry(own.reason).or_default().push(own.line.to_string());
        }
        lines
    }

    /// Moves the sensors that are just outside `mesh` onto it, and says how far.
    pub fn move_onto(&mut self, mesh: &Mesh) -> Option<String> {
        let mut moves = HashMap::new();
        let mut farthest: Option<(f64, usize)> = None;
        for row in &mut self.rows {
            for (position, _) in &mut row.terms {
                let (moved, distance) = *moves.entry(position.map(f64::to_bits)).or_insert_with(|| {
                    let mut moved = *position;
                    let distance = onto_mesh(mesh, &mut moved);
                    (moved, distance)
                });
                *position = moved;
                if let Some(distance) =
                    distance.filter(|&distance| farthest.is_none_or(|most| distance > most.0))
                {
                    farthest = Some((distance, row.line));
                }
            }
        }
        let (distance, line) = farthest?;
        let count = moves.values().filter(|own| own.1.is_some()).count();
        let sensors = if count == 1 { "a sensor lies".to_owned() } else { format!("{count} sensors lie") };
        Some(format!(
            "{sensors} just outside the mesh, and {} moved onto its boundary; the greatest distance is {distance:.2e}, on line {line}",
            if count == 1 { "was" } else { "were" }
        ))
    }

    pub fn column(&self, entry: impl Fn(&Row) -> f64) -> Vector {
        Vector::from_iterator(self.rows.len(), self.rows.iter().map(entry))
    }
}
