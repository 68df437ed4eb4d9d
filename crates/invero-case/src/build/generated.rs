//! The `[mesh.generate]` table: triangles from an outline, from a profile of electrodes, or from the sensors alone.

use std::collections::BTreeMap;
use std::path::PathBuf;

use invero_mesh::{self as mesh, Mesh, Mesher, Position};

use super::job::{Job, Resolution};
use super::places::{Rows, span};
use super::profile::Profile;
use crate::error::{Blame, Error, Result, positive, refuse};
use crate::schema::{Corners, GenerateKeys};

/// Unless it is given, the far boundary is this many spans of the points away: around sensors, and below electrodes.
const FAR_AROUND: f64 = 1e4;
const FAR_BELOW: f64 = 100.0;

/// Unless it is given, the size at a sensor or a source is this fraction of the distance to the nearest other.
const AT_SENSOR: f64 = 0.2;
const AT_ELECTRODE: f64 = 0.5;

/// A polygon as the case gives it.
struct Polygon<'a> {
    name: &'a str,
    key: String,
    corners: Vec<[f64; 2]>,
    /// The boundary of the side that starts at each corner, if the table has that column.
    boundaries: Vec<String>,
    /// The table, and each corner's line.
    origin: Option<(PathBuf, Vec<usize>)>,
}

impl<'a> Polygon<'a> {
    fn read(job: &Job<'_>, name: &'a str, key: String, corners: &Corners) -> Result<Self> {
        let file = match corners {
            Corners::Listed(corners) => {
                return Ok(Self {
                    name,
                    key,
                    corners: corners.clone(),
                    boundaries: Vec::new(),
                    origin: None,
                });
            }
            Corners::File(file) => file,
        };
        let rows = Rows::read(job, file, 2, &[]).at(&key)?;
        let (lines, corners) =
            rows.places().at(&key)?.into_iter().map(|(line, [x, y, _])| (line, [x, y])).unzip();
        let named = |own: &str| if own.is_empty() { name } else { own }.to_owned();
        let boundaries = rows.table.texts("boundary").into_iter().flatten().map(named).collect();
        Ok(Self { name, key, corners, boundaries, origin: Some((rows.path, lines)) })
    }

    /// Says which two of its sides meet.
    fn crossing(&self, [first, second]: [usize; 2]) -> Error {
        let noun = if self.name == "outline" { "the outline".to_owned() } else { format!("{:?}", self.name) };
        match &self.origin {
            Some((path, lines)) => {
                let problem = format_args!(
                    ": {noun} crosses itself, since the side that starts here meets the one that starts on line {}",
                    lines[second]
                );
                Error::in_row(path, lines[first], problem).at(&self.key)
            }
            None => {
                let [one, other] = [first, second].map(|side| self.corners[side]);
                Error::invalid(format_args!(
                    "{noun} crosses itself, since the side that starts at {one:?} meets the one that starts at {other:?}"
                ))
                .at(format_args!("{}[{first}]", self.key))
            }
        }
    }
}

/// The mesh that is graded from `points`, which are the sensors and the sources. A survey has its `profile`.
pub fn build(
    job: &Job<'_>,
    keys: &GenerateKeys,
    points: &[Position],
    profile: Option<&Profile>,
    resolution: Resolution,
) -> Result<Mesh> {
    let outline =
        keys.outline.as_ref().map(|own| Polygon::read(job, "outline", "mesh.generate.outline".into(), own));
    let outline = outline.transpose()?;
    let holes = polygons(job, "holes", &keys.holes)?;
    let regions = polygons(job, "regions", &keys.regions)?;
    let mut foci: Vec<[f64; 2]> = points.iter().map(|&[x, y, _]| [x, y]).collect();
    foci.sort_by(|a, b| a[0].total_cmp(&b[0]).then(a[1].total_cmp(&b[1])));
    foci.dedup();

    let mut mesher = match &outline {
        Some(_) if keys.far.is_some() || keys.water_level.is_some() => {
            refuse!("mesh.generate.outline" => "an outline takes no `far` and no `water_level`")
        }
        Some(outline) => {
            Mesher::new(&outline.corners).with_side_names(outline.boundaries.iter().map(String::as_str))
        }
        None => unbounded(job, keys, points, &foci, profile, resolution)?,
    };
    for hole in &holes {
        mesher = mesher.with_hole(hole.name, &hole.corners);
    }
    for region in &regions {
        mesher = mesher.with_region(region.name, &region.corners);
    }
    let size = keys.size.map(|size| positive("mesh.generate.size", size)).transpose()?;
    mesher = mesher.with_foci(&foci, size).with_focus_fraction(if profile.is_some() {
        AT_ELECTRODE
    } else {
        AT_SENSOR
    });
    if let Some(growth) = keys.growth {
        if !(1.01..=3.0).contains(&growth) {
            return Err(Error::out_of_range("mesh.generate.growth", growth, "from 1.01 to 3"));
        }
        mesher = mesher.with_growth(growth);
    }
    if let Some(size) = keys.largest_size {
        mesher = mesher.with_largest_size(positive("mesh.generate.largest_size", size)?);
    }
    if let Some(angle) = keys.smallest_angle {
        if !(0.0..=33.0).contains(&angle) {
            return Err(Error::out_of_range("mesh.generate.smallest_angle", angle, "from 0 to 33 degrees"));
        }
        mesher = mesher.with_smallest_angle(angle);
    }

    mesher.build().map_err(|error| {
        let mut polygons = outline.iter().chain(&holes).chain(&regions);
        if let mesh::Error::Crossing { polygon, sides, .. } = &error
            && let Some(polygon) = polygons.find(|own| own.name == polygon && own.corners.len() > sides[1])
        {
            return polygon.crossing(*sides);
        }
        Error::from(error).at("mesh.generate")
    })
}

fn polygons<'a>(job: &Job<'_>, table: &str, keys: &'a BTreeMap<String, Corners>) -> Result<Vec<Polygon<'a>>> {
    keys.iter()
        .map(|(name, own)| Polygon::read(job, name, format!("mesh.generate.{table}.{name}"), own))
        .collect()
}

/// The plane around the points, or the ground below a profile.
fn unbounded(
    job: &Job<'_>,
    keys: &GenerateKeys,
    points: &[Position],
    foci: &[[f64; 2]],
    profile: Option<&Profile>,
    resolution: Resolution,
) -> Result<Mesher> {
    let span = span(points);
    if job.keys.mesh.is_axisymmetric() {
        refuse!("mesh.generate" => "in axisymmetric coordinates it needs an `outline`");
    } else if !(span > 0.0) {
        refuse!("mesh.generate" => "the sensors and the sources are all at one place, which gives the mesh no scale; give an `outline`");
    }
    let usual = span * if profile.is_some() { FAR_BELOW } else { FAR_AROUND };
    let far = positive("mesh.generate.far", keys.far.unwrap_or(usual))? * 100_f64.powi(resolution.far as i32);
    match profile {
        Some(profile) => Mesher::below(&profile.surface, far, keys.water_level).at("mesh.generate"),
        None if keys.water_level.is_some() => {
            refuse!("mesh.generate.water_level" => "it goes with the electrodes of kind = \"resistivity\"")
        }
        None => Mesher::around(foci, far).at("mesh.generate.far"),
    }
}
