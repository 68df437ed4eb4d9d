//! What the pictures and tables call things.

use invero_fem::Space;
use invero_io::plot::View;

use super::common::extremes;
use crate::error::Result;
use crate::schema::Labelled;
use crate::study::Inference;

impl Inference {
    /// The unit of a column of the readings, or of `m`: as its header gives it, or else `[labels]`.
    pub(super) fn unit(&self, column: &str) -> Option<&str> {
        let in_header =
            self.setup.geometry.table.units.iter().find(|own| own.0 == column).map(|own| own.1.as_str());
        in_header.or_else(|| self.keys.labels.get(&Labelled::of_column(column)?)?.unit.as_deref())
    }

    /// Its name: as `[labels]` gives it, or else the column's own.
    pub(super) fn name_of<'a>(&'a self, column: &'a str) -> &'a str {
        Labelled::of_column(column)
            .and_then(|key| self.keys.labels.get(&key)?.name.as_deref())
            .unwrap_or(column)
    }

    /// Its name with its unit, for an axis.
    pub(super) fn label(&self, column: &str) -> String {
        let name = self.name_of(column);
        self.unit(column).map_or(name.to_owned(), |unit| format!("{name} ({unit})"))
    }

    /// The columns that give a position.
    pub(super) fn axes(&self) -> Vec<&'static str> {
        self.keys.mesh.axes()[..self.setup.geometry.mesh().dimension()].to_vec()
    }

    /// The space whose nodes the fields are written at: that of `m`, or else that of the state.
    pub(super) fn output_space(&self) -> &Space {
        self.setup.parameter_space().unwrap_or(self.setup.state_space())
    }

    pub(super) fn view(&self) -> Result<View> {
        let [x, y, z] = self.keys.mesh.axes().map(|axis| self.label(axis));
        let space = self.output_space();
        let view = self
            .setup
            .geometry
            .window
            .map_or_else(|| View::new(space), |window| View::within(space, window))?;
        let view = view.with_axes([&x, &y, &z]);
        if self.keys.mesh.graded.is_none() {
            return Ok(view);
        }
        // Nearly all of a graded line is far from everything.
        let sources = self.setup.geometry.sources.iter().flat_map(|source| &source.positions);
        let sensors = self.setup.model.observed.sites.iter().map(|site| &site.position);
        let [low, high] = extremes(sensors.chain(sources).map(|position| position[0]));
        let margin = if high > low {
            2.0 * (high - low)
        } else {
            2.0 * (high - self.setup.geometry.mesh().bounds()[0][0])
        };
        Ok(view.with_window([low - margin, high + margin]))
    }
}
