//! The first mesh in space-time: an even grid, but for a line wherever the data jump.

use invero_formula::Program;
use invero_mesh::Position;

use super::law::{Data, End, Input, Law};
use crate::error::{Result, count, finite, positive, refuse};
use crate::schema::flow::FlowKeys;

/// The data are searched for jumps, and checked, at this many points of each side.
const SAMPLES: usize = 2000;

/// The most cells of a slab.
pub const MOST_CELLS: usize = 20_000;

pub struct Grid {
    /// The ends of the line.
    pub ends: [f64; 2],
    pub end_time: f64,
    /// The places of the first slab's columns.
    pub places: Vec<f64>,
    /// For each slab, the times of its rows.
    pub times: Vec<Vec<f64>>,
    /// The points of the boundary at which the data jump.
    pub jumps: Vec<Position>,
}

/// The centres of equal pieces of a range.
fn samples([low, high]: [f64; 2]) -> impl Iterator<Item = f64> {
    (0..SAMPLES).map(move |k| low + (high - low) * (k as f64 + 0.5) / SAMPLES as f64)
}

/// The places within `range` at which `data` may jump along the line `point(s)`, in ascending order.
fn jumps_along(data: &Data, range: [f64; 2], point: impl Fn(f64) -> Position) -> Vec<f64> {
    let places: Vec<f64> = samples(range).collect();
    let is_on = |switch: &Program<Input>, s: f64| switch.value(|input| point(s)[input as usize]) > 0.0;
    let mut jumps = Vec::new();
    for switch in &data.switches() {
        for pair in places.windows(2).filter(|pair| is_on(switch, pair[0]) != is_on(switch, pair[1])) {
            let [mut low, mut high] = [pair[0], pair[1]];
            for _ in 0..60 {
                let middle = (low + high) / 2.0;
                *if is_on(switch, middle) == is_on(switch, pair[0]) { &mut low } else { &mut high } = middle;
            }
            jumps.push(high);
        }
    }
    jumps.sort_by(f64::total_cmp);
    jumps.dedup_by(|a, b| *a - *b < 1e-9 * (range[1] - range[0]));
    jumps
}

/// About `pieces` even divisions of `range`, with one at each of the `jumps` that lie within it.
fn lines([low, high]: [f64; 2], pieces: usize, jumps: &[f64]) -> Vec<f64> {
    let margin = 1e-9 * (high - low);
    let mut fixed: Vec<f64> =
        jumps.iter().copied().filter(|&jump| low + margin < jump && jump < high - margin).collect();
    fixed.extend([low, high]);
    fixed.sort_by(f64::total_cmp);
    fixed.dedup_by(|a, b| *a - *b < margin);
    let between = |pair: &[f64]| {
        let [from, to] = [pair[0], pair[1]];
        let count = ((to - from) / (high - low) * pieces as f64).round().max(1.0);
        (0..count as usize).map(move |k| from + (to - from) * k as f64 / count)
    };
    fixed.windows(2).flat_map(between).chain([high]).collect()
}

impl Grid {
    pub fn new(keys: &FlowKeys, law: &Law) -> Result<Self> {
        let line = &keys.mesh.line;
        let &[columns] = line.cells.as_slice() else {
            refuse!("mesh.box.cells" => "a case tracks shocks along one axis, so give one number, as in [16]");
        };
        let corner = |key: &str, given: &Option<Vec<f64>>, default: f64| match given.as_deref() {
            None => Ok(default),
            Some(&[x]) => finite(key, x),
            Some(_) => refuse!(key => "give one number in brackets, for the one axis"),
        };
        let ends = [corner("mesh.box.lower", &line.lower, 0.0)?, corner("mesh.box.upper", &line.upper, 1.0)?];
        if ends[0] >= ends[1] {
            refuse!("mesh.box.upper" => "it must be above the lower end, {}", ends[0]);
        }
        let end_time = positive("time.end", keys.time.end)?;
        count("mesh.box.cells", columns, 2, MOST_CELLS / 2)?;
        let slabs = count("tracking.slabs", keys.tracking.slabs, 1, 1000)?;
        let rows =
            count("time.steps", keys.time.steps, slabs, MOST_CELLS / 2 / columns * slabs)?.div_ceil(slabs);

        let initial = jumps_along(&law.initial, ends, |x| [x, 0.0, 0.0]);
        let mut jumps: Vec<Position> = initial.iter().map(|&x| [x, 0.0, 0.0]).collect();
        for (end, x) in law.ends.iter().zip(ends) {
            if let End::Given(data) = end {
                jumps.extend(
                    jumps_along(data, [0.0, end_time], |t| [x, t, 0.0]).into_iter().map(|t| [x, t, 0.0]),
                );
            }
        }
        let switch_times: Vec<f64> = jumps.iter().map(|jump| jump[1]).collect();
        let of_slab = |slab: usize| {
            lines([slab, slab + 1].map(|k| end_time * (k as f64 / slabs as f64)), rows, &switch_times)
        };
        let grid = Self {
            ends,
            end_time,
            places: lines(ends, columns, &initial),
            times: (0..slabs).map(of_slab).collect(),
            jumps,
        };
        for (data, points) in grid.data(law) {
            law.check(data, &points)?;
        }
        Ok(grid)
    }

    /// The data of each side that has some, with points along it.
    pub fn data<'a>(&self, law: &'a Law) -> Vec<(&'a Data, Vec<Position>)> {
        let mut sides = vec![(&law.initial, samples(self.ends).map(|x| [x, 0.0, 0.0]).collect())];
        for (end, x) in law.ends.iter().zip(self.ends) {
            if let End::Given(data) = end {
                sides.push((data, samples([0.0, self.end_time]).map(|t| [x, t, 0.0]).collect()));
            }
        }
        sides
    }
}
