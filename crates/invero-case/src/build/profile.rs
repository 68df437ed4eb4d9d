//! The electrodes of a survey in the plane of its section, and the surface that they stand on.

use invero_io::survey::Survey;
use invero_mesh::Position;

use super::places::{bounding_box, distance, span};
use crate::error::{Result, refuse};

/// Electrodes may stray from a straight line by this fraction of its length: with no word, and at all.
const STRAIGHT: [f64; 2] = [0.01, 0.1];

/// Electrodes are above one another if the line between them is steeper than this.
const STEEPEST: f64 = 20.0;

pub struct Profile {
    /// The distance along the line and the elevation of each.
    pub electrodes: Vec<Position>,
    /// The same of the surface, in the order of the distance.
    pub surface: Vec<[f64; 2]>,
    /// The least distance between two electrodes.
    pub spacing: f64,
}

impl Profile {
    pub fn new(survey: &Survey, warnings: &mut Vec<String>) -> Result<Self> {
        let length = span(&survey.electrodes);
        if !(length > 0.0) {
            refuse!("the electrodes are all at one place");
        }
        let to_section = section(survey, length, warnings)?;
        let electrodes: Vec<Position> = survey.electrodes.iter().map(&to_section).collect();
        let pairs = (0..electrodes.len()).flat_map(|j| (0..j).map(move |i| (i, j)));
        let gaps = pairs.map(|(i, j)| distance(electrodes[i], electrodes[j]));
        let spacing = gaps.filter(|&gap| gap > 1e-6 * length).fold(length, f64::min);

        let sorted = |positions: &[Position]| {
            let mut points: Vec<[f64; 2]> = positions.iter().map(|&[x, z, _]| [x, z]).collect();
            points.sort_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
            points.dedup_by(|a, b| (a[0] - b[0]).hypot(a[1] - b[1]) < spacing / 2.0);
            points
        };
        let along = sorted(&electrodes);
        let topography = sorted(&survey.topography.iter().map(&to_section).collect::<Vec<_>>());
        let is_steep =
            |pair: &[[f64; 2]]| (pair[1][1] - pair[0][1]).abs() > STEEPEST * (pair[1][0] - pair[0][0]);
        let [low, high] = bounding_box(&electrodes);
        let surface = if !along.windows(2).any(is_steep) {
            // The electrodes give the surface, and the topography carries it on.
            let is_beyond =
                |point: &&[f64; 2]| point[0] < low[0] - spacing / 2.0 || point[0] > high[0] + spacing / 2.0;
            let mut surface: Vec<_> =
                along.iter().chain(topography.iter().filter(is_beyond)).copied().collect();
            surface.sort_by(|a, b| a[0].total_cmp(&b[0]));
            surface
        } else if topography.len() > 1 {
            topography
        } else if high[1] <= 0.0 {
            vec![[low[0] - spacing, 0.0], [high[0] + spacing, 0.0]]
        } else {
            refuse!(
                "some electrodes are above one another, as in a borehole, so they do not give the surface; list the topography \
                 after the readings, or measure z up from a level surface at 0"
            )
        };
        Ok(Self { electrodes, surface, spacing })
    }

    /// The elevation of the surface, if that is level.
    pub fn level(&self) -> Option<f64> {
        let first = self.surface[0][1];
        self.surface.iter().all(|point| (point[1] - first).abs() <= 1e-6 * self.spacing).then_some(first)
    }
}

/// The map from the file's coordinates to the distance along the line and the elevation.
fn section(
    survey: &Survey,
    length: f64,
    warnings: &mut Vec<String>,
) -> Result<impl Fn(&Position) -> Position + use<>> {
    let [low, high] = bounding_box(&survey.electrodes);
    // pyGIMLi writes a section as x and y, with zeros for z.
    let is_y_up = low[2] == 0.0 && high[2] == 0.0;
    let is_mapped = !is_y_up && high[1] > low[1];

    // On a map, distances are measured from the first electrode towards the one farthest from it.
    let origin = survey.electrodes[0];
    let offset = move |position: &Position| [position[0] - origin[0], position[1] - origin[1]];
    let reach = |offset: &[f64; 2]| offset[0].hypot(offset[1]);
    let end =
        survey.electrodes.iter().map(offset).max_by(|a, b| reach(a).total_cmp(&reach(b))).unwrap_or_default();
    let direction = end.map(|own| own / reach(&end));
    if is_mapped {
        let strays =
            survey.electrodes.iter().map(offset).map(|own| own[0] * direction[1] - own[1] * direction[0]);
        let stray = strays.fold(0.0, |most: f64, own| most.max(own.abs()));
        if stray > STRAIGHT[1] * length {
            refuse!(
                "the electrodes are not along one line: one is {stray:.3} off it, and the model is a section"
            );
        }
        let bend = if stray > STRAIGHT[0] * length {
            format!(", from which one is {stray:.3} off")
        } else {
            String::new()
        };
        warnings.push(format!(
            "the electrodes have map coordinates, so x is the distance from the first along their line{bend}"
        ));
    }
    Ok(move |position: &Position| match offset(position) {
        [east, north] if is_mapped => [east * direction[0] + north * direction[1], position[2], 0.0],
        _ => [position[0], position[if is_y_up { 1 } else { 2 }], 0.0],
    })
}
