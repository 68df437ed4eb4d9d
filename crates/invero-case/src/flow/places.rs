//! The table of the places and times at which a flow is read.

use std::path::Path;

use invero_io::Table;

use super::grid::Grid;
use crate::build::QUANTITY;
use crate::error::{Error, Result, refuse};
use crate::inputs::Inputs;

/// A place may miss the domain by this fraction of its size, as one does that was rounded.
const SLACK: f64 = 1e-6;

pub struct Place {
    pub x: f64,
    pub t: f64,
    /// Its index among the quantities of the law.
    pub quantity: usize,
}

pub struct Places {
    pub table: Table,
    pub rows: Vec<Place>,
}

impl Places {
    /// Reads the table `name`, whose rows read one of the `quantities`, by default the first.
    pub fn read(inputs: &Inputs, name: &Path, grid: &Grid, quantities: &[&str]) -> Result<Self> {
        let table = inputs.table(name, &["x", "t"])?;
        let lines = table.lines();
        if lines.is_empty() {
            refuse!("{} has no rows", inputs.path(name).display());
        }
        let fault = |row: usize, problem: String| Error::in_row(inputs.path(name), lines[row], problem);
        let coordinates = |axis: &str, [low, high]: [f64; 2]| -> Result<Vec<f64>> {
            let slack = SLACK * (high - low);
            let checked = |(row, cell): (usize, Option<f64>)| match cell {
                Some(value) if (low - slack..=high + slack).contains(&value) => Ok(value.clamp(low, high)),
                Some(value) => Err(fault(row, format!(": {axis} = {value} is not between {low} and {high}"))),
                None => Err(fault(row, format!(" has no {axis}"))),
            };
            table.column(axis)?.into_iter().enumerate().map(checked).collect()
        };
        let places = coordinates("x", grid.ends)?;
        let times = coordinates("t", [0.0, grid.end_time])?;
        let named = table.texts(QUANTITY);
        let place = |row: usize| {
            let name = named.as_ref().map_or(quantities[0], |names| names[row].trim());
            let Some(quantity) = quantities.iter().position(|known| known.eq_ignore_ascii_case(name)) else {
                return Err(fault(
                    row,
                    format!(": the quantity {name:?} is none of {}", quantities.join(", ")),
                ));
            };
            Ok(Place { x: places[row], t: times[row], quantity })
        };
        let rows = (0..lines.len()).map(place).collect::<Result<_>>()?;
        Ok(Self { table, rows })
    }
}
