//! Resistivity surveys in the unified data format of BERT and pyGIMLi (`.dat`, `.ohm`).
//!
//! A file has the number of electrodes and their positions, then the number of readings and those, and perhaps the number
//! of points of the topography and those. A comment above a list may name its columns, in any letter case and with
//! units such as `u/mV` or `err/%`.
//!
//! ```
//! use invero_io::survey::Survey;
//!
//! let survey = Survey::parse(b"3\n# x z\n0 0\n2 0\n4 0.5\n1\n# A B M N U/mV I/mA\n1 0 2 3 50 100\n")?;
//! assert_eq!(survey.electrodes[2], [4.0, 0.0, 0.5]);
//! assert_eq!(survey.readings[0].electrodes, [Some(0), None, Some(1), Some(2)]);
//! assert_eq!(survey.readings[0].resistance, Some(0.5));
//! # Ok::<(), invero_io::Error>(())
//! ```

mod columns;
mod lists;
mod read;

pub use read::{Measurement, Survey};
