//! The shapes of glaciers, and their meshes, in metres.
//!
//! A mesh has the boundaries `bed`, `gate` through which the outflow is taken, and where the ice has them, `divide`
//! at its upper end, `cut` at its lower end, and `sides`.

use std::f64::consts::PI;
use std::path::Path;

use invero::io::read_matrix;
use invero::prelude::*;

use crate::Result;

/// The bed and the surface along a flow line.
pub struct Profile {
    /// The distance, which rises, the bed, and the surface.
    rows: Vec<[f64; 3]>,
}

impl Profile {
    /// A synthetic outlet glacier, 40 km long and about 1 km thick, over a rolling bed.
    pub fn outlet() -> Self {
        let row = |fraction: f64| {
            [
                4e4 * fraction,
                100.0 - 300.0 * fraction + 70.0 * (6.0 * PI * fraction).cos(),
                1400.0 - 350.0 * fraction * (1.0 + fraction),
            ]
        };
        Self { rows: (0..=1600).map(|k| row(f64::from(k) / 1600.0)).collect() }
    }

    /// Reads a table whose first three columns are the distance, the bed and the surface.
    pub fn read(path: &Path) -> Result<Self> {
        let refuse = |problem: String| Err(format!("{}: {problem}", path.display()).into());
        let mut rows = Vec::new();
        for (number, row) in (1..).zip(read_matrix(path)?) {
            let Some(&[x, bed, surface]) =
                row.first_chunk().filter(|own| own.iter().all(|value| value.is_finite()))
            else {
                return refuse(format!(
                    "row {number} needs three numbers: the distance, the bed and the surface"
                ));
            };
            if surface < bed {
                return refuse(format!(
                    "in row {number}, at the distance {x}, the surface ({surface}) lies under the bed ({bed})"
                ));
            }
            rows.push([x, bed, surface]);
        }
        if rows.first().map(|row| row[0]) > rows.last().map(|row| row[0]) {
            rows.reverse();
        }
        if let Some(pair) = rows.windows(2).find(|pair| pair[1][0] <= pair[0][0]) {
            return refuse(format!(
                "the distances must be in order, but {} is next to {}",
                pair[0][0], pair[1][0]
            ));
        }
        // Bare ground before and after the glacier is left out.
        let ice: Vec<usize> = (0..rows.len()).filter(|&k| rows[k][2] > rows[k][1]).collect();
        match (ice.first(), ice.last()) {
            (Some(&first), Some(&last)) if rows.len() > 1 && last - first + 1 == ice.len() => {
                Ok(Self { rows: rows[first.saturating_sub(1)..rows.len().min(last + 2)].to_vec() })
            }
            _ => refuse("a profile needs two rows or more, and one stretch of ice with no gap".into()),
        }
    }

    /// Its length.
    pub fn length(&self) -> f64 {
        self.rows[self.rows.len() - 1][0] - self.rows[0][0]
    }

    /// The distance, the bed and the surface at this fraction of its length.
    pub fn at(&self, fraction: f64) -> [f64; 3] {
        let x = self.rows[0][0] + fraction * self.length();
        let k = self.rows.partition_point(|row| row[0] < x).clamp(1, self.rows.len() - 1);
        let before = self.rows[k - 1];
        let after = self.rows[k];
        let t = if fraction == 1.0 { 1.0 } else { (x - before[0]) / (after[0] - before[0]) };
        [0, 1, 2].map(|own| (1.0 - t) * before[own] + t * after[own])
    }

    /// The fraction of its length at the distance `x`.
    pub fn fraction(&self, x: f64) -> f64 {
        (x - self.rows[0][0]) / self.length()
    }
}

/// A mesh of a glacier, with what a model needs to know of it.
pub struct Glacier {
    /// The mesh. Its last axis points up.
    pub mesh: Mesh,
    /// Places on the surface at which the speed is read.
    pub stations: Vec<Position>,
    /// The height of the surface at the cut.
    pub cut: f64,
    /// 1 if the ice flows towards larger x, and otherwise −1.
    pub direction: f64,
}

/// The surface of a mesh with `columns` at this fraction of the length.
fn meshed_surface(profile: &Profile, columns: usize, fraction: f64) -> f64 {
    let place = fraction * columns as f64;
    let [before, after] = [place.floor(), place.ceil()].map(|column| profile.at(column / columns as f64)[2]);
    before + place.fract() * (after - before)
}

impl Glacier {
    /// Triangles in `columns` and `layers`. Where the thickness is zero the layers meet in one vertex.
    pub fn flow_line(profile: &Profile, columns: usize, layers: usize) -> Result<Self> {
        let is_forward = profile.at(0.0)[2] >= profile.at(1.0)[2];
        let upper_end = if is_forward { 0 } else { columns };
        let lower_end = columns - upper_end;
        let section = |column: usize| profile.at(column as f64 / columns as f64);
        // A glacier that ends in a tip loses its ice before there.
        let [_, end_bed, end_surface] = section(lower_end);
        let inner_gate = if is_forward { 4 * columns / 5 } else { columns / 5 };
        let gate = if end_surface > end_bed { lower_end } else { inner_gate };

        // The line runs from 0 to `columns`, so that each vertex is at its own number.
        let vertices = (0..=columns).map(|column| [column as f64, 0.0, 0.0]).collect();
        let cells = (0..columns as u32).flat_map(|column| [column, column + 1]).collect();
        let mut line = Mesh::new(Shape::Interval, vertices, cells)?;
        for (name, column) in [("divide", upper_end), ("cut", lower_end), ("gate", gate)] {
            let point = line.find_facet(&[column as u32]);
            line = line.with_boundary(name, point)?;
        }
        let mesh = line.extruded(Shape::Triangle, layers, |[column, _, _]| {
            let [_, bed, surface] = section(column as usize);
            [bed, surface]
        })?;
        let bed = mesh.boundary("bottom")?.to_vec();
        let mesh = mesh
            .with_boundary("bed", bed)?
            .mapped(|[column, height, _]| [section(column as usize)[0], height, 0.0])?;
        let station =
            |fraction: f64| [profile.at(fraction)[0], meshed_surface(profile, columns, fraction), 0.0];
        Ok(Self {
            mesh,
            stations: (0..90).map(|k| station(0.055 + 0.01 * f64::from(k))).collect(),
            cut: end_surface,
            direction: if is_forward { 1.0 } else { -1.0 },
        })
    }

    /// The outlet glacier in a winding trough half as wide as it is long, in `columns` by `columns` by `layers` hexahedra.
    pub fn solid(columns: usize, layers: usize) -> Result<Self> {
        let profile = Profile::outlet();
        let mut mesh = Mesh::unit_box(Shape::Hexahedron, &[columns, columns, layers])?;
        let names = [
            ("bed", "bottom"),
            ("divide", "left"),
            ("cut", "right"),
            ("gate", "right"),
            ("sides", "front"),
            ("sides", "back"),
        ];
        for (name, side) in names {
            let facets = mesh.boundary(side)?.to_vec();
            mesh = mesh.with_boundary(name, facets)?;
        }
        let width = profile.length() / 2.0;
        let mesh = mesh.mapped(|[along, across, up]| {
            let [x, bed, surface] = profile.at(along);
            let bed = bed + 150.0 - 300.0 * (-((across - trough(along)) / 0.25).powi(2)).exp();
            [x, across * width, bed + up * (surface - bed)]
        })?;
        let station = |[along, across, _]: Position| {
            [along * profile.length(), across * width, meshed_surface(&profile, columns, along)]
        };
        Ok(Self {
            mesh,
            stations: crate::grid(20).into_iter().map(station).collect(),
            cut: profile.at(1.0)[2],
            direction: 1.0,
        })
    }
}

/// Where the trough of [`Glacier::solid`] lies across it, at a fraction of its length.
pub fn trough(along: f64) -> f64 {
    0.5 + 0.12 * (2.0 * PI * along).sin()
}
