//! Outlines of unbounded ground: a plane around some sensors, and a section below a surface.

use std::f64::consts::TAU;

use super::builder::Mesher;
use super::plane::{Xy, between, bounds, distance};
use crate::{Error, Result};

/// The sides of the polygon that stands for a far circle.
const FAR_SIDES: usize = 12;

fn check_far(far: f64, reach: f64) -> Result<()> {
    if far > 1.1 * reach && far.is_finite() {
        return Ok(());
    }
    Err(Error::Invalid(format!("the far boundary is {far} from the middle, but the points reach {reach}")))
}

impl Mesher {
    /// An endless plane, cut off by the boundary `far` at that distance from the middle of `points`. It has no foci yet.
    ///
    /// # Errors
    /// `Invalid` if there are no points, or `far` is not well beyond them.
    pub fn around(points: &[[f64; 2]], far: f64) -> Result<Self> {
        let middle = between(bounds(points.iter().copied()), 0.5);
        check_far(
            far,
            points.iter().map(|&point| distance(point, middle)).reduce(f64::max).unwrap_or(f64::NAN),
        )?;
        let corner = |k: usize| {
            let (sine, cosine) = (TAU * k as f64 / FAR_SIDES as f64).sin_cos();
            [middle[0] + far * cosine, middle[1] + far * sine]
        };
        let corners: Vec<Xy> = (0..FAR_SIDES).map(corner).collect();
        Ok(Self::new(&corners).with_side_names(["far"; FAR_SIDES]).with_largest_size(far))
    }

    /// The ground below a `profile` of points `[x, elevation]`, which goes on level from its ends. The boundaries are
    /// `surface` and, at that distance from the profile's middle, `far`. It has no foci yet.
    ///
    /// With a `water_level`, whatever lies between the profile and that level is the region `water`. Water over an end
    /// of the profile meets a shore one length of the profile further on.
    ///
    /// # Errors
    /// `Invalid` unless there are two points or more, `x` rises, `far` is well beyond them, and any water is above some.
    pub fn below(profile: &[[f64; 2]], far: f64, water_level: Option<f64>) -> Result<Self> {
        if profile.len() < 2 || !profile.is_sorted_by(|a, b| a[0] < b[0]) {
            return Err(Error::Invalid("a profile needs two points or more, in the order of x".into()));
        }
        let [low, high] = bounds(profile.iter().copied());
        let middle = between([low, high], 0.5);
        let length = high[0] - low[0];
        let level = water_level.unwrap_or(f64::NEG_INFINITY);
        if water_level.is_some() && !(level > low[1] && level.is_finite()) {
            let lowest = low[1];
            return Err(Error::Invalid(format!(
                "the water level is {level}, but no ground is below {lowest}"
            )));
        }

        let mut ground = profile.to_vec();
        if profile[0][1] < level {
            ground.insert(0, [low[0] - length, level]);
        }
        if profile[profile.len() - 1][1] < level {
            ground.push([high[0] + length, level]);
        }
        check_far(far, ground.iter().map(|&point| distance(point, middle)).fold(0.0, f64::max))?;
        ground.insert(0, [middle[0] - far, ground[0][1]]);
        ground.push([middle[0] + far, ground[ground.len() - 1][1]]);

        // Follow the ground, and leave it for the water's surface from each shore to the next.
        let mut top = vec![ground[0]];
        let mut lakes: Vec<Vec<Xy>> = Vec::new();
        for pair in ground.windows(2) {
            let shore =
                || [between([pair[0], pair[1]], (level - pair[0][1]) / (pair[1][1] - pair[0][1]))[0], level];
            let is_wet = [pair[0], pair[1]].map(|point| point[1] < level);
            if is_wet[0] != is_wet[1] {
                lakes.extend(is_wet[1].then(Vec::new));
                lakes.last_mut().into_iter().for_each(|lake| lake.push(shore()));
                top.push(shore());
            }
            match lakes.last_mut().filter(|_| is_wet[1]) {
                Some(lake) => lake.push(pair[1]),
                None => top.push(pair[1]),
            }
        }

        let names = std::iter::repeat_n("surface", top.len() - 1).chain(["far"; 3]);
        top.extend([[middle[0] + far, middle[1] - far], [middle[0] - far, middle[1] - far]]);
        let dry = Self::new(&top).with_side_names(names).with_largest_size(far);
        Ok(lakes.iter().fold(dry, |mesher, lake| mesher.with_region("water", lake)))
    }
}
