//! Meshes of a line whose cells grow away from a few points.

use crate::{Error, Facet, Mesh, Result, Shape};

/// The smallest cell, beside a focus, is this fraction of the one at the nearest sensor.
const FINEST: f64 = 1.0 / 16.0;

/// A sensor gets no vertex of its own if that would make a cell of less than this fraction of the usual size.
const SLIVER: f64 = 0.2;

const MOST_CELLS: usize = 1_000_000;

impl Mesh {
    /// The line from `ends[0]` to `ends[1]`, for a solution that spreads from the `foci` and is read at the `sensors`.
    ///
    /// A cell at the distance `d` from the nearest focus has the size `(growth − 1) d`, down to a sixteenth of the
    /// size at the nearest sensor. The relative error of a solution that varies on the scale of `d` is then the same
    /// everywhere, and each further decade of distance takes only `ln 10 / ln growth` cells. Foci and sensors are
    /// vertices. With no foci, the cells grow away from the sensors. The ends are the boundaries `left` and `right`.
    ///
    /// Moving an end outward changes only the cells next to it.
    ///
    /// # Errors
    /// `Invalid` if `growth` is not above 1, the ends are not in order, or a focus or a sensor is not between them.
    pub fn graded_line(ends: [f64; 2], foci: &[f64], sensors: &[f64], growth: f64) -> Result<Self> {
        let [left, right] = ends;
        if !(growth > 1.0 && growth.is_finite() && left < right && (right - left).is_finite()) {
            return Err(Error::Invalid(format!(
                "a graded line needs a growth above 1 and two ends in order, not {growth} and {ends:?}"
            )));
        } else if let Some(x) = foci.iter().chain(sensors).find(|x| !(left..=right).contains(x)) {
            return Err(Error::Invalid(format!("{x} is not on the line from {left} to {right}")));
        }
        let foci = if foci.is_empty() { sensors } else { foci };
        let distances =
            sensors.iter().flat_map(|sensor| foci.iter().map(move |focus| (sensor - focus).abs()));
        let nearest = distances.filter(|&distance| distance > 0.0).fold(right - left, f64::min);
        let size = |x: f64| {
            let distance = foci.iter().fold(right - left, |least, focus| least.min((x - focus).abs()));
            (growth - 1.0) * distance.max(FINEST * nearest)
        };

        let mut marks = foci.to_vec();
        for &sensor in sensors {
            if marks.iter().chain(&ends).all(|mark| (mark - sensor).abs() >= SLIVER * size(sensor)) {
                marks.push(sensor);
            }
        }
        marks.extend(marks.is_empty().then_some(left));
        marks.sort_by(f64::total_cmp);
        marks.dedup();

        let mut vertices = march(marks[0], left, &size)?;
        vertices.reverse();
        for pair in marks.windows(2) {
            vertices.extend(&fill(pair[0], pair[1], &size)?[1..]);
        }
        vertices.extend(&march(marks[marks.len() - 1], right, &size)?[1..]);

        let last = vertices.len() - 2;
        let cells = (0..=last as u32).flat_map(|cell| [cell, cell + 1]).collect();
        let side =
            |corner: usize| Shape::Interval.sides().iter().position(|side| side[0] == corner).unwrap_or(0);
        Self::new(Shape::Interval, vertices.into_iter().map(|x| [x, 0.0, 0.0]).collect(), cells)?
            .with_boundary("left", [Facet { cell: 0, side: side(0) }])?
            .with_boundary("right", [Facet { cell: last, side: side(1) }])
    }
}

/// The points from `from` to `to`, each `size` beyond the one before. The last gap takes what is left.
fn march(from: f64, to: f64, size: &dyn Fn(f64) -> f64) -> Result<Vec<f64>> {
    let mut points = vec![from];
    let mut x = from;
    while x != to {
        x = if (to - x).abs() < 1.5 * size(x) { to } else { x + size(x).copysign(to - x) };
        points.push(x);
        if points.len() > MOST_CELLS {
            return Err(Error::Invalid(format!("the graded line would have over {MOST_CELLS} cells")));
        }
    }
    Ok(points)
}

/// The points from `from` to `to` that part the integral of `1/size` equally, with at most about 1 for each cell.
fn fill(from: f64, to: f64, size: &dyn Fn(f64) -> f64) -> Result<Vec<f64>> {
    const PARTS: usize = 32;
    let fine = march(from, to, &|x| size(x).min(to - from) / PARTS as f64)?;
    let mut integrals = vec![0.0];
    for pair in fine.windows(2) {
        integrals
            .push(integrals[integrals.len() - 1] + (pair[1] - pair[0]) / size(0.5 * (pair[0] + pair[1])));
    }
    let whole = integrals[fine.len() - 1];
    let cells = whole.ceil() as usize;
    let inner = (1..cells).map(|k| {
        let wanted = whole * k as f64 / cells as f64;
        let after = integrals.partition_point(|&integral| integral < wanted);
        let fraction = (wanted - integrals[after - 1]) / (integrals[after] - integrals[after - 1]);
        fine[after - 1] + fraction * (fine[after] - fine[after - 1])
    });
    Ok([from].into_iter().chain(inner).chain([to]).collect())
}
