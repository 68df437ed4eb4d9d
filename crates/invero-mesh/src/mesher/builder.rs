//! What is to be meshed, and the mesh with its names.

use super::delaunay::{Goal, too_many, triangulate};
use super::graph::Graph;
use super::plane::{Xy, between, bounds, contains, crossing, distance, distance_to, sides};
use super::sizes::Sizes;
use crate::{Error, Facet, Mesh, Result, Shape};

const MOST_VERTICES: usize = 2_000_000;

/// Points are one if they are closer than this fraction of their coordinates' size.
const SAME_POINT: f64 = 1e-12;

/// Or than this fraction of the box around the foci.
const SAME_FOCUS: f64 = 1e-6;

/// Unless it is given, the largest size is this fraction of the box around the outline.
const LARGEST_FRACTION: f64 = 0.05;

/// Delaunay refinement may not end for angles above this, in degrees.
const MOST_ANGLE: f64 = 33.0;

#[derive(Clone, Debug)]
struct Polygon {
    name: String,
    corners: Vec<Xy>,
}

/// Makes a mesh of triangles from an outline with holes and regions, graded from foci such as sensors and sources.
///
/// Every corner and every focus becomes a vertex. At the distance `d` from a focus the sides are about
/// `size + (growth − 1) d` long, and they grow faster once all foci are far away. No angle is below 25°, except near
/// a sharper corner of the polygons themselves. Polygons may run either way, and may repeat their first corner.
///
/// ```
/// use invero_mesh::Mesher;
///
/// let mesh = Mesher::new(&[[0.0, 0.0], [90.0, 0.0], [100.0, 60.0], [0.0, 50.0]])
///     .with_hole("pond", &[[10.0, 10.0], [25.0, 12.0], [15.0, 25.0]])
///     .with_region("clay", &[[60.0, -5.0], [120.0, -5.0], [120.0, 30.0]])
///     .with_foci(&[[50.0, 30.0]], Some(0.1))
///     .build()?;
/// assert!(mesh.vertices().contains(&[50.0, 30.0, 0.0]));
/// assert!(mesh.boundary("pond").is_ok() && mesh.boundary("outline").is_ok() && mesh.region("clay").is_ok());
/// # Ok::<(), invero_mesh::Error>(())
/// ```
#[derive(Clone, Debug)]
pub struct Mesher {
    outline: Polygon,
    side_names: Vec<String>,
    holes: Vec<Polygon>,
    regions: Vec<Polygon>,
    foci: Vec<(Xy, Option<f64>)>,
    focus_fraction: f64,
    growth: f64,
    largest_size: Option<f64>,
    smallest_angle: f64,
}

impl Polygon {
    fn new(name: &str, corners: &[Xy]) -> Self {
        Self { name: name.to_owned(), corners: corners.to_vec() }
    }

    /// The sides that have a length, each with its number.
    fn sides(&self, tolerance: f64) -> Vec<(usize, [Xy; 2])> {
        sides(&self.corners).enumerate().filter(|(_, [a, b])| distance(*a, *b) > tolerance).collect()
    }

    /// Refuses a polygon that encloses nothing, or that crosses or touches itself.
    fn check(&self, tolerance: f64) -> Result<()> {
        let sides = self.sides(tolerance);
        if sides.len() < 3 || !self.corners.as_flattened().iter().all(|x| x.is_finite()) {
            return Err(Error::Invalid(format!(
                "{:?} needs three different corners or more, all finite",
                self.name
            )));
        }
        for (i, j) in (0..sides.len()).flat_map(|j| (0..j).map(move |i| (i, j))) {
            let [first, second] = [sides[i].1, sides[j].1];
            // Neighbours share a corner, and must not fold back along each other.
            let follows = j == i + 1;
            let precedes = i == 0 && j == sides.len() - 1;
            let touches = !follows && distance_to(first, second[0]) <= tolerance
                || !precedes && distance_to(second, first[0]) <= tolerance;
            if touches || !follows && !precedes && crossing(first, second).is_some() {
                return Err(Error::Crossing { polygon: self.name.clone(), sides: [sides[i].0, sides[j].0] });
            }
        }
        Ok(())
    }
}

impl Mesher {
    /// The inside of the polygon `outline`, whose sides make the boundary `outline`.
    pub fn new(outline: &[[f64; 2]]) -> Self {
        Self {
            outline: Polygon::new("outline", outline),
            side_names: Vec::new(),
            holes: Vec::new(),
            regions: Vec::new(),
            foci: Vec::new(),
            focus_fraction: 0.5,
            growth: 1.3,
            largest_size: None,
            smallest_angle: 25.0,
        }
    }

    /// Gives the outline's sides other boundaries, in their order. Side `k` starts at corner `k`.
    pub fn with_side_names<'a>(self, names: impl IntoIterator<Item = &'a str>) -> Self {
        Self { side_names: names.into_iter().map(str::to_owned).collect(), ..self }
    }

    /// Cuts out a polygon, whose sides make the boundary `name`.
    pub fn with_hole(mut self, name: &str, corners: &[[f64; 2]]) -> Self {
        self.holes.push(Polygon::new(name, corners));
        self
    }

    /// Has the cells follow a polygon, and adds those inside to the region `name`. It may reach beyond the outline.
    pub fn with_region(mut self, name: &str, corners: &[[f64; 2]]) -> Self {
        self.regions.push(Polygon::new(name, corners));
        self
    }

    /// Grades the cells from `points`. With no `size`, each has a fraction of the distance to its nearest neighbour.
    pub fn with_foci(mut self, points: &[[f64; 2]], size: Option<f64>) -> Self {
        self.foci.extend(points.iter().map(|&point| (point, size)));
        self
    }

    /// Sets that fraction, which is a half by default.
    pub fn with_focus_fraction(self, fraction: f64) -> Self {
        Self { focus_fraction: fraction, ..self }
    }

    /// Sets the ratio of the sizes of neighbouring cells, which is 1.3 by default.
    pub fn with_growth(self, growth: f64) -> Self {
        Self { growth, ..self }
    }

    /// Limits the length of the sides. By default that is a twentieth of the diagonal of the box around the outline.
    pub fn with_largest_size(self, size: f64) -> Self {
        Self { largest_size: Some(size), ..self }
    }

    /// Sets the bound on the angles, in degrees, from 0 to 33.
    pub fn with_smallest_angle(self, degrees: f64) -> Self {
        Self { smallest_angle: degrees, ..self }
    }

    fn polygons(&self) -> impl Iterator<Item = &Polygon> {
        [&self.outline].into_iter().chain(&self.holes).chain(&self.regions)
    }

    fn is_inside(&self, point: Xy) -> bool {
        contains(&self.outline.corners, point)
            && !self.holes.iter().any(|hole| contains(&hole.corners, point))
    }

    fn check_settings(&self) -> Result<()> {
        let mut sizes = self
            .foci
            .iter()
            .filter_map(|focus| focus.1)
            .chain(self.largest_size)
            .chain([self.focus_fraction]);
        let problem = if !(self.growth > 1.0 && self.growth.is_finite()) {
            format!("the growth must be above 1, but is {}", self.growth)
        } else if !(0.0..=MOST_ANGLE).contains(&self.smallest_angle) {
            format!(
                "the smallest angle must be from 0 to {MOST_ANGLE} degrees, but is {}",
                self.smallest_angle
            )
        } else if let Some(size) = sizes.find(|size| !(*size > 0.0 && size.is_finite())) {
            format!("a size must be positive and finite, but is {size}")
        } else if let Some(focus) = self.foci.iter().find(|focus| !focus.0.iter().all(|x| x.is_finite())) {
            format!("a focus is at {:?}", focus.0)
        } else {
            return Ok(());
        };
        Err(Error::Invalid(problem))
    }

    /// Makes the mesh.
    ///
    /// # Errors
    /// `Crossing` if a polygon crosses or touches itself. `Invalid` for a setting out of range, a hole or a region that
    /// lies outside the domain, or a mesh of over two million vertices.
    pub fn build(&self) -> Result<Mesh> {
        self.check_settings()?;
        let [low, high] = bounds(self.outline.corners.iter().copied());
        let extent = distance(low, high);
        let [near, far] = bounds(self.foci.iter().map(|focus| focus.0));
        let spread = if self.foci.is_empty() { extent } else { distance(near, far).min(extent) };
        let magnitude = low.into_iter().chain(high).fold(0.0, |most: f64, x| most.max(x.abs()));
        let tolerance = (SAME_POINT * magnitude).max(SAME_FOCUS * spread);
        self.polygons().try_for_each(|polygon| polygon.check(tolerance))?;

        let largest = self.largest_size.unwrap_or(LARGEST_FRACTION * extent);
        let sizes = Sizes::new(&self.foci, self.focus_fraction, self.growth, largest, tolerance);
        let segments: Vec<[Xy; 2]> =
            self.polygons().flat_map(|polygon| polygon.sides(tolerance)).map(|side| side.1).collect();
        // A focus that is just off a side would need tiny cells between them. It only grades the cells.
        let is_vertex = |&point: &Xy| {
            let gap = segments.iter().map(|&side| distance_to(side, point)).fold(f64::INFINITY, f64::min);
            gap <= tolerance || self.is_inside(point) && gap > 0.02 * sizes.at(point)
        };
        let points: Vec<Xy> = self.foci.iter().map(|focus| focus.0).filter(is_vertex).collect();
        let graph = Graph::new(&segments, &points, tolerance)
            .subdivided(|point| sizes.at(point), MOST_VERTICES)
            .ok_or_else(|| too_many(MOST_VERTICES))?;

        let goal = Goal {
            is_inside: &|point| self.is_inside(point),
            size: &|point| sizes.at(point),
            smallest_angle: self.smallest_angle,
            smallest_size: 10.0 * tolerance,
            most_vertices: MOST_VERTICES,
        };
        let (positions, triangles) = triangulate(&graph, &goal)?;
        if triangles.is_empty() {
            return Err(Error::Invalid("the holes leave nothing of the domain".into()));
        }
        let mut numbers = vec![None; positions.len()];
        let mut vertices = Vec::new();
        let mut number = |old: usize| {
            *numbers[old].get_or_insert_with(|| {
                vertices.push([positions[old][0], positions[old][1], 0.0]);
                vertices.len() as u32 - 1
            })
        };
        let cells = triangles.into_iter().flatten().map(&mut number).collect();
        self.named(Mesh::new(Shape::Triangle, vertices, cells)?, tolerance)
    }

    /// Gives each outer facet the name of the nearest side, and each region its cells.
    fn named(&self, mut mesh: Mesh, tolerance: f64) -> Result<Mesh> {
        let mut boundaries: Vec<(&str, [Xy; 2])> = Vec::new();
        for (k, side) in self.outline.sides(tolerance) {
            boundaries.push((self.side_names.get(k).unwrap_or(&self.outline.name), side));
        }
        for hole in &self.holes {
            boundaries.extend(hole.sides(tolerance).into_iter().map(|(_, side)| (hole.name.as_str(), side)));
        }
        let name_of = |facet: Facet| {
            let mut ends = mesh.facet_vertices(facet).map(|vertex| mesh.vertices()[vertex as usize]);
            let ends = [ends.next(), ends.next()].map(|end| end.map_or([0.0; 2], |[x, y, _]| [x, y]));
            let gap = |side: &[Xy; 2]| distance_to(*side, between(ends, 0.5));
            boundaries.iter().min_by(|a, b| gap(&a.1).total_cmp(&gap(&b.1))).map_or("", |nearest| nearest.0)
        };
        let mut facets: Vec<(&str, Facet)> = mesh.exterior().iter().map(|&own| (name_of(own), own)).collect();
        facets.sort_unstable();
        for run in facets.chunk_by(|a, b| a.0 == b.0) {
            mesh = mesh.with_boundary(run[0].0, run.iter().map(|own| own.1))?;
        }
        if let Some(hole) = self.holes.iter().find(|hole| mesh.boundary(&hole.name).is_err()) {
            return Err(Error::Invalid(format!("the hole {:?} lies outside the domain", hole.name)));
        }

        for region in &self.regions {
            let is_inside = |&cell: &usize| {
                let [x, y, _] = mesh.centre(cell);
                contains(&region.corners, [x, y])
            };
            let cells: Vec<usize> = (0..mesh.cell_count()).filter(is_inside).collect();
            if cells.is_empty() {
                return Err(Error::Invalid(format!("the region {:?} lies outside the domain", region.name)));
            }
            mesh = mesh.with_region(&region.name, cells)?;
        }
        Ok(mesh)
    }
}
