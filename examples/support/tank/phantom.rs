//! Simulated tanks, with objects of varied shape, number and place, and with an instrument that is not perfect.

use std::f64::consts::{PI, TAU};

use invero::prelude::*;
use invero::solvers::random;

use super::image::Image;
use super::model::{Link, Model};
use super::setup::{ELECTRODES, Measurement, RADIUS};
use crate::Result;

/// The conductivity of the water.
const WATER: f64 = 0.8;

/// The standard deviations of the errors. Gains and offsets stay from one measurement to the next. Between two, the
/// logarithms of the contacts' impedances and of the water's conductivity drift. The noise is such that the evidence
/// finds about as much of it as in the measured tank.
const CHANNEL_GAIN: f64 = 0.01;
const INJECTION_GAIN: f64 = 0.01;
const CHANNEL_OFFSET: f64 = 0.02;
const CONTACT_DRIFT: f64 = 0.02;
const WATER_DRIFT: f64 = 0.003;
const RELATIVE_NOISE: f64 = 0.006;
const ABSOLUTE_NOISE: f64 = 0.002;

#[derive(Clone, Copy)]
enum Outline {
    Ellipse,
    Rectangle,
    Triangle,
    /// A square less one quarter.
    Corner,
}

struct Object {
    outline: Outline,
    centre: [f64; 2],
    /// It fits within a disc of this radius.
    radius: f64,
    /// Its width over its length.
    aspect: f64,
    angle: f64,
    /// Its conductivity over that of the water.
    contrast: f64,
}

impl Object {
    /// From numbers between 0 and 1.
    fn new([outline, distance, bearing, size, aspect, angle, kind, contrast]: [f64; 8]) -> Self {
        let radius = RADIUS * (0.13 + 0.3 * size);
        let distance = (0.95 * RADIUS - radius) * distance.sqrt();
        Self {
            outline: [
                Outline::Ellipse,
                Outline::Ellipse,
                Outline::Rectangle,
                Outline::Triangle,
                Outline::Corner,
            ][(5.0 * outline) as usize % 5],
            centre: [distance * (TAU * bearing).cos(), distance * (TAU * bearing).sin()],
            radius,
            aspect: (0.45 + 0.8 * aspect).min(1.0),
            angle: TAU * angle,
            // Plastic insulates. A film on metal may leave it only a few times as conductive as the water.
            contrast: if kind < 0.5 { 1e-4 } else { 4.0 * 50_f64.powf(contrast) },
        }
    }

    fn contains(&self, [x, y, _]: Position) -> bool {
        let (sine, cosine) = self.angle.sin_cos();
        let [right, up] = [x - self.centre[0], y - self.centre[1]].map(|offset| offset / self.radius);
        let [along, across] = [cosine * right + sine * up, (cosine * up - sine * right) / self.aspect];
        let is_in_square = along.abs().max(across.abs()) < 0.5_f64.sqrt();
        match self.outline {
            Outline::Ellipse => along.hypot(across) < 1.0,
            Outline::Rectangle => is_in_square,
            Outline::Triangle => [-1.0, 1.0, 3.0]
                .iter()
                .all(|k| along * (k * PI / 3.0).cos() + across * (k * PI / 3.0).sin() < 0.5),
            Outline::Corner => is_in_square && along.min(across) < 0.0,
        }
    }
}

/// The objects in a tank.
pub struct Phantom(Vec<Object>);

impl Phantom {
    /// A resistive disc and a conductive rectangle.
    pub fn usual() -> Self {
        let disc = Object {
            outline: Outline::Ellipse,
            centre: [-0.04, 0.035],
            radius: 0.028,
            aspect: 1.0,
            angle: 0.0,
            contrast: 0.0125,
        };
        let bar = Object {
            outline: Outline::Rectangle,
            centre: [0.045, -0.03],
            radius: 0.04,
            aspect: 0.7,
            angle: PI / 2.0,
            contrast: 12.5,
        };
        Self(vec![disc, bar])
    }

    /// One, two or three objects that do not touch.
    pub fn random(seed: u64) -> Self {
        let numbers = random::uniform(8, 0..100, seed);
        let mut objects: Vec<Object> = Vec::new();
        for column in numbers.column_iter() {
            let object = Object::new(std::array::from_fn(|k| column[k]));
            let gap = |other: &Object| {
                (object.centre[0] - other.centre[0]).hypot(object.centre[1] - other.centre[1])
            };
            if objects.len() <= seed as usize % 3
                && objects.iter().all(|other| gap(other) > object.radius + other.radius)
            {
                objects.push(object);
            }
        }
        Self(objects)
    }

    fn log_contrast(&self, position: Position) -> f64 {
        self.0.iter().find(|object| object.contains(position)).map_or(0.0, |object| object.contrast.ln())
    }

    /// The true image.
    pub fn image(&self) -> Image {
        Image::of_change(|position| self.log_contrast(position), 0.0)
    }
}

/// The instrument of a simulated tank. The sixteen odd electrodes drive, as in the challenge.
pub struct Simulator {
    space: Space,
    model: Model,
    pattern: Measurement,
}

impl Simulator {
    /// The tank on `mesh`, which should be finer than that of the estimates.
    pub fn new(mesh: &Mesh) -> Result<Self> {
        let neighbours = (0..16).map(|k| (k, (k + 1) % 16));
        let pairs: Vec<_> =
            neighbours.chain((0..64).map(|k| (k / 16 * 4, k % 16)).filter(|pair| pair.0 != pair.1)).collect();
        let currents = Block::from_fn(ELECTRODES, pairs.len(), |i, j| {
            1.5 * (f64::from(i == 2 * pairs[j].0) - f64::from(i == 2 * pairs[j].1))
        });
        let differences =
            Block::from_fn(ELECTRODES, ELECTRODES - 1, |i, j| f64::from(i == j) - f64::from(i == j + 1));
        let pattern = Measurement { voltages: Block::zeros(0, 0), currents, differences };
        let space = Space::new(mesh, 0)?;
        Ok(Self { model: Model::new(&space, Link::PLAIN, &pattern, None)?, space, pattern })
    }

    /// The measurement of `phantom`, or of water alone. The `seed` is that of the drift and the noise.
    pub fn measure(&self, phantom: Option<&Phantom>, seed: u64) -> Result<Measurement> {
        let channels = self.pattern.differences.ncols();
        let injections = self.pattern.currents.ncols();
        let drift = random::normal(1 + ELECTRODES, 0..1, random::split(seed, 0));
        let water = WATER.ln() + WATER_DRIFT * drift[0];
        let field = self.space.interpolate(|x| water + phantom.map_or(0.0, |own| own.log_contrast(x)));
        let contacts = (0..ELECTRODES).map(|k| -7.5 + (k as f64).sin() + CONTACT_DRIFT * drift[1 + k]);
        let exact = self.model.voltages(&field.iter().copied().chain(contacts).collect::<Vec<_>>().into())?;

        let lasting = random::normal(injections, 0..3, u64::MAX);
        let noise = random::normal(channels, 0..injections, random::split(seed, 1));
        let voltages = Block::from_fn(channels, injections, |i, j| {
            let voltage = exact[i + j * channels]
                * (1.0 + CHANNEL_GAIN * lasting[(i, 0)] + INJECTION_GAIN * lasting[(j, 1)]);
            voltage
                + CHANNEL_OFFSET * lasting[(i, 2)]
                + (RELATIVE_NOISE * voltage.abs() + ABSOLUTE_NOISE) * noise[(i, j)]
        });
        Ok(Measurement { voltages, ..self.pattern.clone() })
    }
}
