//! The `[mesh]` table.

use invero_io::gmsh;
use invero_mesh::{Mesh, Position, Shape};

use super::job::{Job, Resolution};
use super::rows::Readings;
use super::{memory, parts};
use crate::error::{Blame, Error, Result, finite, positive, refuse};
use crate::schema::{BoxKeys, CellShape, GradedKeys, Keys};

const MOST_CELLS: f64 = 1e8;

/// The ratio of neighbouring cells of a graded mesh, unless one is given.
const GROWTH: f64 = 1.3;

/// Unless it is given, the far boundary starts this many times as far out as the sensors and the sources reach.
const FAR: f64 = 1e4;

/// The mesh of a file or a box. A graded or generated one has to wait for the sensors.
pub fn given(job: &Job<'_>, warnings: &mut Vec<String>) -> Result<Option<Mesh>> {
    let keys = &job.keys.mesh;
    let mesh = match (&keys.file, &keys.r#box) {
        (Some(file), _) => {
            let (mesh, mut doubts) = job.inputs.mesh(file).at("mesh.file")?;
            doubts.retain(|doubt| keys.periodic.is_empty() || !doubt.ends_with(gmsh::PERIODIC));
            for doubt in doubts.iter_mut().filter(|doubt| doubt.ends_with(gmsh::PERIODIC)) {
                *doubt += "; to join them, name them in mesh.periodic";
            }
            warnings.extend(doubts);
            // A Gmsh file that lacks a name has lost it by a mistake, which a side of that name would hide.
            if job.inputs.is_gmsh(file) { mesh } else { parts::with_sides(job.keys, mesh)? }
        }
        (None, Some(keys)) => of_box(job.keys, keys).at("mesh.box")?,
        (None, None) => return Ok(None),
    };
    let [low, high] = mesh.bounds();
    if keys.is_axisymmetric() && low[0] < -1e-12 * high[0] {
        refuse!("mesh.coordinates" => "the first axis is the radius, which cannot be negative, but the mesh reaches {}", low[0]);
    }
    Ok(Some(mesh))
}

fn of_box(case: &Keys, keys: &BoxKeys) -> Result<Mesh> {
    let dimension = keys.cells.len();
    let shape = match (keys.shape, dimension) {
        (Some(CellShape::Interval), _) | (None, 1) => Shape::Interval,
        (Some(CellShape::Triangle), _) | (None, 2) => Shape::Triangle,
        (Some(CellShape::Tetrahedron), _) | (None, _) => Shape::Tetrahedron,
        (Some(CellShape::Quadrilateral), _) => Shape::Quadrilateral,
        (Some(CellShape::Hexahedron), _) => Shape::Hexahedron,
    };
    let per_division = if shape.is_simplex() { (1..=shape.dimension()).product::<usize>() } else { 1 };
    let cells = keys.cells.iter().fold(per_division as f64, |count, &divisions| count * divisions as f64);
    if cells <= MOST_CELLS {
        memory::check_cells(case, shape, cells)?;
    }
    let corner =
        |given: &Option<Vec<f64>>, default: f64| given.clone().unwrap_or_else(|| vec![default; dimension]);
    Ok(Mesh::new_box(shape, &keys.cells, &corner(&keys.lower, 0.0), &corner(&keys.upper, 1.0))?)
}

/// A line that is graded from its start and its sources, past the sensors, out to the boundary `far`.
pub fn graded(
    keys: &Keys,
    graded: &GradedKeys,
    readings: &Readings,
    sources: &[Position],
    resolution: Resolution,
) -> Result<Mesh> {
    let growth = graded.growth.unwrap_or(GROWTH);
    if !(1.001..=10.0).contains(&growth) {
        return Err(Error::out_of_range("mesh.graded.growth", growth, "from 1.001 to 10"));
    }
    let is_radial = keys.mesh.is_axisymmetric();
    let start = graded
        .start
        .map(|start| finite("mesh.graded.start", start))
        .transpose()?
        .or(is_radial.then_some(0.0));
    if let Some(start) = start.filter(|&start| is_radial && start < 0.0) {
        return Err(Error::out_of_range("mesh.graded.start", start, "a radius of at least 0"));
    }

    // Sources and sensors that are off the line are refused by name once it has been made.
    let is_on_line = |x: &f64| x.is_finite() && start.is_none_or(|start| *x >= start);
    let sources = sources.iter().map(|position| position[0]);
    let mut foci: Vec<f64> = start.into_iter().chain(sources).filter(is_on_line).collect();
    let predicted = keys.quantities().filter_map(|quantity| quantity.at.as_ref()?.first().copied());
    let mut sensors: Vec<f64> =
        readings.positions().map(|position| position[0]).chain(predicted).filter(is_on_line).collect();
    sensors.sort_by(f64::total_cmp);
    sensors.dedup();
    if let Some(row) = readings.rows.iter().find(|row| !is_on_line(&row.position[0])) {
        let problem =
            format!(": the sensor at {} lies outside the mesh, which starts at {}", row.position[0], foci[0]);
        return Err(Error::in_row(&readings.path, row.line, problem).at("observations.file"));
    }

    let points = || foci.iter().chain(&sensors).copied();
    let low = points().fold(f64::INFINITY, f64::min);
    let high = points().fold(f64::NEG_INFINITY, f64::max);
    let centre = start.unwrap_or(0.5 * (low + high));
    let reach = high - centre;
    let distance = match graded.far {
        Some(far) => positive("mesh.graded.far", far)?,
        None if reach > 0.0 => FAR * reach,
        None => {
            refuse!("mesh.graded" => "the sensors and the sources are all at {centre}, which gives the mesh no scale; put a sensor at its true distance, such as the radius of the well")
        }
    };
    if distance <= reach {
        let allowed = format_args!("more than {reach}, which the sensors and the sources reach");
        return Err(Error::out_of_range("mesh.graded.far", distance, allowed));
    }
    let distance = distance * 100_f64.powi(resolution.far as i32);
    let ends = [start.unwrap_or(centre - distance), centre + distance];
    foci.sort_by(f64::total_cmp);
    foci.dedup();
    let growth = growth.powf(0.5_f64.powi(resolution.cells as i32));
    let line = Mesh::graded_line(ends, &foci, &sensors, growth).at("mesh.graded")?;

    let left = line.boundary("left")?.to_vec();
    let right = line.boundary("right")?.to_vec();
    Ok(line
        .with_boundary(if start.is_some() { "start" } else { "far" }, left)?
        .with_boundary("far", right)?)
}

/// The mesh with the parts that the case names, after `mesh.refine` and `further` more refinements, followed by those that it was refined from.
pub fn refined(case: &Keys, mesh: Mesh, further: usize) -> Result<Vec<Mesh>> {
    let refine = case.mesh.refine.saturating_add(further);
    let key = if further > case.mesh.refine { "mesh.refine_state" } else { "mesh.refine" };
    let cells = mesh.cell_count() as f64 * (refine as f64 * mesh.shape().dimension() as f64).exp2();
    if cells > MOST_CELLS {
        refuse!(key => "{refine} would make {cells:.1e} cells, and the limit is {MOST_CELLS:.0e}");
    }
    memory::check_cells(case, mesh.shape(), cells).at(if refine > 0 { key } else { "mesh" })?;
    let mut meshes = vec![parts::named(case, mesh)?];
    for _ in 0..refine {
        meshes.insert(0, meshes[0].refined()?);
    }
    Ok(meshes)
}
