//! Fields of one space in a VTU file.

use std::io::Write;

use invero_fem::Space;
use invero_io::{Result, Vtu};

/// A file that holds fields on its nodes, or on its cells if the space has degree 0.
pub struct FieldFile<'a> {
    vtu: Vtu<'a>,
    is_cellwise: bool,
}

impl<'a> FieldFile<'a> {
    pub fn new(space: &Space) -> Result<Self> {
        Ok(Self { vtu: Vtu::new(space.mesh(), space.degree().max(1))?, is_cellwise: space.degree() == 0 })
    }

    pub fn add(&mut self, name: &str, values: &'a [f64]) -> Result<()> {
        if self.is_cellwise { self.vtu.cell_data(name, values) } else { self.vtu.point_data(name, values) }
    }

    pub fn write(&self, out: &mut dyn Write) -> Result<()> {
        self.vtu.write(out)
    }
}
