//! What the pictures and tables of a case call things, and how they see its meshes.

use std::collections::HashSet;
use std::rc::Rc;

use invero_fem::Space;
use invero_io::plot::{Panel, View};
use invero_mesh::Position;

use super::common::extremes;
use crate::build::{Part, Setup};
use crate::error::Result;
use crate::schema::{Keys, ObservationKind};
use crate::study::Inference;

/// More sensors than this are not marked, since they would hide the picture.
const MOST_MARKED: usize = 400;

/// A case, as its outputs need it.
#[derive(Clone, Copy)]
pub struct Scene<'a> {
    pub keys: &'a Keys,
    pub setup: &'a Setup,
}

impl Inference {
    pub(super) fn scene(&self) -> Scene<'_> {
        Scene { keys: &self.keys, setup: &self.setup }
    }
}

impl<'a> Scene<'a> {
    /// The unit of a column of the readings, a state or a field: as a header gives it, or else `[labels]`.
    pub fn unit(self, name: &str) -> Option<&'a str> {
        let in_header =
            self.setup.geometry.table.units.iter().find(|own| own.0 == name).map(|own| own.1.as_str());
        let of_vector = || {
            let component = self.keys.system.components.iter().find(|own| own.name == name)?;
            self.keys.label(&self.keys.system.states[component.state].name)?.unit.as_deref()
        };
        in_header.or_else(|| self.keys.label(name)?.unit.as_deref()).or_else(of_vector)
    }

    /// Its name: as `[labels]` gives it, or else its own.
    pub fn name_of(self, name: &'a str) -> &'a str {
        self.keys.label(name).and_then(|own| own.name.as_deref()).unwrap_or(name)
    }

    /// Its name with its unit, for an axis.
    pub fn label(self, name: &str) -> String {
        let shown = self.name_of(name);
        self.unit(name).map_or(shown.to_owned(), |unit| format!("{shown} ({unit})"))
    }

    /// The label of one quantity of the readings.
    pub fn quantity_label(self, quantity: usize) -> String {
        let name = &self.setup.geometry.table.quantities[quantity].name;
        self.label(if name.is_empty() { "value" } else { name })
    }

    /// The columns that give a position.
    pub fn axes(self) -> Vec<&'static str> {
        self.keys.mesh.axes()[..self.setup.geometry.mesh().dimension()].to_vec()
    }

    /// A title about one field, which names it unless `m` is the only one.
    pub fn about(self, title: &str, field: &Part) -> String {
        if self.setup.is_only_m() { title.to_owned() } else { format!("{}: {title}", field.name) }
    }

    /// The positions of the point readings or of the electrodes, unless they are too many to mark.
    pub fn sensors(self) -> Vec<Position> {
        let geometry = &self.setup.geometry;
        let has_table = !geometry.table.path.as_os_str().is_empty();
        let mut seen = HashSet::new();
        let sensors: Vec<Position> = match &geometry.survey {
            Some(survey) => survey.profile.electrodes.clone(),
            None if self.keys.observations.kind == ObservationKind::Points && has_table => geometry
                .table
                .positions()
                .filter(|position| seen.insert(position.map(f64::to_bits)))
                .collect(),
            None => Vec::new(),
        };
        if sensors.len() > MOST_MARKED { Vec::new() } else { sensors }
    }

    /// The sentence that explains the marks of the sensors.
    pub fn sensors_in_words(self) -> &'static str {
        match self.axes().len() {
            _ if self.sensors().is_empty() => "",
            3 => " White dots are the sensors near each slice.",
            _ => " Dots are sensors.",
        }
    }

    fn view(self, space: &Space) -> Result<View> {
        let [x, y, z] = self.keys.mesh.axes().map(|axis| self.label(axis));
        let window = self.setup.geometry.window;
        let view = window.map_or_else(|| View::new(space), |window| View::within(space, window))?;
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

    pub fn views(self) -> Result<Views<'a>> {
        let mut all: Vec<Seen<'a>> = Vec::new();
        for part in self.setup.fields().iter().chain(self.setup.states()) {
            let own = [part.space.degree(), part.space.size()];
            let is_alike = |other: &&Seen<'_>| {
                let space = &other.part.space;
                [space.degree(), space.size()] == own && space.mesh().same_cells(part.space.mesh())
            };
            let earlier = all.iter().find(is_alike).map(|other| Ok(other.view.clone()));
            all.push(Seen { part, view: earlier.unwrap_or_else(|| self.view(&part.space).map(Rc::new))? });
        }
        let states = all.split_off(self.setup.fields().len());
        Ok(Views { fields: all, states })
    }
}

/// A field or a state, with the view of its space.
pub struct Seen<'a> {
    pub part: &'a Part,
    pub view: Rc<View>,
}

pub struct Views<'a> {
    pub fields: Vec<Seen<'a>>,
    pub states: Vec<Seen<'a>>,
}

impl Seen<'_> {
    /// The pictures of its own entries of a `whole` parameter or state. `range` fixes the ends of the colour scale.
    pub fn draw(
        &self,
        title: &str,
        whole: &[f64],
        sensors: &[Position],
        range: Option<[f64; 2]>,
    ) -> Result<Vec<Panel>> {
        let is_marked = |&&position: &&Position| {
            self.part.space.mesh().shape().dimension() > 1 || self.part.covers(position)
        };
        let sensors: Vec<Position> = sensors.iter().filter(is_marked).copied().collect();
        Ok(self.view.field(title, &whole[self.part.range.clone()], &sensors, range)?)
    }

    /// The first of those pictures, with no sensors. One slice is enough to compare fields by.
    pub fn glimpse(&self, title: &str, whole: &[f64], range: Option<[f64; 2]>) -> Result<Panel> {
        Ok(self.draw(title, whole, &[], range)?.remove(0))
    }
}
