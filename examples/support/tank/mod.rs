//! Impedance tomography in the tank of the Kuopio Tomography Challenge 2023.

mod image;
mod imaging;
mod model;
mod phantom;
mod setup;

pub use image::{Image, PIXELS};
pub use imaging::{Estimate, Imager, LEVEL};
pub use phantom::{Phantom, Simulator};
pub use setup::{ELECTRODES, Measurement, RADIUS, array, mesh, targets};
