//! Pictures of finite-element fields, in any dimension.

use invero_fem::{Points, Space};
use invero_mesh::Position;
use invero_solvers::SparseMatrix;

use super::map::Raster;
use super::{Chart, Map, Panel};
use crate::error::malformed;
use crate::{Error, Result};

/// A slice shows the sensors within this fraction of the mesh's thickness.
const NEARBY: f64 = 0.1;

/// A plane through the mesh.
struct Slice {
    axes: [usize; 2],
    raster: Raster,
    /// The pixels inside the mesh, and the matrix that evaluates a field at them.
    inside: Vec<usize>,
    values: SparseMatrix,
}

impl Slice {
    /// The field with these coefficients at each pixel, and NaN outside the mesh.
    fn pixels(&self, coefficients: &[f64]) -> Vec<f64> {
        let mut pixels = vec![f64::NAN; self.raster.len()];
        for (k, &pixel) in self.inside.iter().enumerate() {
            pixels[pixel] = self.values.row(k).map(|(j, weight)| weight * coefficients[j]).sum();
        }
        pixels
    }
}

/// Draws the fields of one space: a curve in 1-D, a map in 2-D, and three slices in 3-D. A field on a
/// curve or surface is drawn as coloured nodes, seen along the axis of its least extent.
pub struct View {
    space: Space,
    /// The point that the slices share.
    centre: Position,
    slices: Vec<Slice>,
    axis_names: [String; 3],
    /// The part of a line that is drawn.
    window: [f64; 2],
    /// Whether the slices cover the whole mesh.
    is_whole: bool,
}

impl View {
    /// Finds the pixels in the mesh, once for all fields.
    pub fn new(space: &Space) -> Result<Self> {
        Self::over(space, space.mesh().bounds(), Raster::new)
    }

    /// The view of the box from the corner `window[0]` to `window[1]`, as for a mesh that reaches far beyond its sensors.
    /// Colours span the values within it, and a long box is drawn twice as wide.
    pub fn within(space: &Space, window: [Position; 2]) -> Result<Self> {
        Self::over(space, window, Raster::wide)
    }

    fn over(space: &Space, [low, high]: [Position; 2], raster: fn([[f64; 2]; 2]) -> Raster) -> Result<Self> {
        let mesh = space.mesh();
        let middle = [0, 1, 2].map(|k| (low[k] + high[k]) / 2.0);
        let distance = |x: &Position| (0..3).map(|k| (x[k] - middle[k]).powi(2)).sum::<f64>();
        let nearest = || {
            (0..mesh.cell_count())
                .map(|cell| mesh.centre(cell))
                .min_by(|a, b| distance(a).total_cmp(&distance(b)))
        };
        let centre = mesh.locate(middle).map(|_| middle).or_else(nearest).unwrap_or(middle);
        let planes: &[[usize; 2]] = match (mesh.dimension(), mesh.shape().dimension()) {
            (2, 2) => &[[0, 1]],
            (3, 3) => &[[0, 1], [0, 2], [1, 2]],
            (3, 2) if mesh.bounds()[0][1] == mesh.bounds()[1][1] => &[[0, 2]],
            _ => &[],
        };
        let slice = |&axes: &[usize; 2]| {
            let raster = raster(axes.map(|axis| [low[axis], high[axis]]));
            let placed = raster.centres().map(|pixel| {
                let mut position = centre;
                (position[axes[0]], position[axes[1]]) = pixel;
                position
            });
            let (points, inside) = Points::within(mesh, placed);
            let values = points.values(space).map_err(|cause| Error::Format(cause.to_string()))?;
            Ok(Slice { axes, raster, inside, values })
        };
        Ok(Self {
            space: space.clone(),
            centre,
            slices: planes.iter().map(slice).collect::<Result<_>>()?,
            axis_names: ["x", "y", "z"].map(String::from),
            window: [low[0], high[0]],
            is_whole: [low, high] == mesh.bounds(),
        })
    }

    /// The same view with other names for the axes than x, y and z.
    pub fn with_axes(self, names: [&str; 3]) -> Self {
        Self { axis_names: names.map(String::from), ..self }
    }

    /// The same view of a line, cut to the part from `window[0]` to `window[1]`.
    pub fn with_window(self, window: [f64; 2]) -> Self {
        Self { window, ..self }
    }

    /// The two axes along which the mesh is longest.
    fn broad_side(&self) -> [usize; 2] {
        let [low, high] = self.space.mesh().bounds();
        let thinnest = (0..3).rev().min_by(|&a, &b| (high[a] - low[a]).total_cmp(&(high[b] - low[b])));
        [[1, 2], [0, 2], [0, 1]][thinnest.unwrap_or(2)]
    }

    /// The pictures of the field with these coefficients. `range` fixes the ends of the colour scale, or in 1-D the least span of the axis.
    pub fn field(
        &self,
        title: &str,
        coefficients: &[f64],
        sensors: &[Position],
        range: Option<[f64; 2]>,
    ) -> Result<Vec<Panel>> {
        self.check(title, coefficients)?;
        let mesh = self.space.mesh();
        let nodes = self.space.nodes().iter().copied().zip(coefficients.iter().copied());
        if mesh.dimension() == 1 {
            let mut curve: Vec<_> = nodes.map(|(x, value)| (x[0], value)).collect();
            curve.retain(|point| (self.window[0]..=self.window[1]).contains(&point.0));
            curve.sort_by(|a, b| a.0.total_cmp(&b.0));
            let marks = sensors.iter().filter_map(|&x| Some((x[0], self.space.value_at(coefficients, x)?)));
            let chart = Chart::new(title, &self.axis_names[0], "value").spanning(range).line("", curve);
            return Ok(vec![if sensors.is_empty() { chart } else { chart.dots("sensors", marks) }.draw()]);
        }
        let extremes = || {
            let shown = match self.is_whole || self.slices.is_empty() {
                true => coefficients.to_vec(),
                false => self.slices.iter().flat_map(|slice| slice.pixels(coefficients)).collect(),
            };
            shown.iter().fold([f64::INFINITY, f64::NEG_INFINITY], |[low, high], &value| {
                [low.min(value), high.max(value)]
            })
        };
        let [least, most] = range.unwrap_or_else(extremes);
        if self.slices.is_empty() {
            return Ok(vec![self.spots(title, nodes).range(least, most).draw()]);
        }
        let draw = |slice @ Slice { axes, raster, .. }: &Slice| {
            let normal = 3 - axes[0] - axes[1];
            let [low, high] = mesh.bounds();
            let is_flat = mesh.shape().dimension() == 2;
            let is_near = |x: &&Position| {
                is_flat || (x[normal] - self.centre[normal]).abs() <= NEARBY * (high[normal] - low[normal])
            };
            let title = if is_flat {
                title.to_owned()
            } else {
                format!("{title}, {} = {}", self.axis_names[normal], self.centre[normal] as f32)
            };
            let markers = sensors.iter().filter(is_near).map(|x| axes.map(|axis| x[axis]));
            Map::of(&title, *raster, slice.pixels(coefficients))
                .axes(&self.axis_names[axes[0]], &self.axis_names[axes[1]])
                .range(least, most)
                .markers(markers)
                .draw()
        };
        Ok(self.slices.iter().map(draw).collect())
    }

    fn check(&self, title: &str, coefficients: &[f64]) -> Result<()> {
        if coefficients.len() != self.space.size() {
            malformed!("field {title:?} has {} values for {} nodes", coefficients.len(), self.space.size());
        }
        Ok(())
    }

    /// The map of a field on a flat mesh, which fades to white as a second field, `strengths`, falls from 1 to 0.
    pub fn faded(&self, title: &str, coefficients: &[f64], strengths: &[f64]) -> Result<Map> {
        self.check(title, coefficients).and(self.check(title, strengths))?;
        let [slice] = &self.slices[..] else { malformed!("only a field in the plane can be faded") };
        let mut map = Map::of(title, slice.raster, slice.pixels(coefficients));
        map.strengths = slice.pixels(strengths);
        Ok(map.axes(&self.axis_names[0], &self.axis_names[1]))
    }

    /// The map of values at separate positions, such as residuals at sensors, over the outline of a flat mesh.
    pub fn spots(&self, title: &str, values: impl IntoIterator<Item = (Position, f64)>) -> Map {
        let axes = self.broad_side();
        let [low, high] = self.space.mesh().bounds();
        let raster = match &self.slices[..] {
            [whole] => whole.raster,
            _ => Raster::new(axes.map(|axis| [low[axis], high[axis]])),
        };
        let mut pixels = vec![f64::NAN; raster.len()];
        if let [whole] = &self.slices[..] {
            whole.inside.iter().for_each(|&pixel| pixels[pixel] = super::map::BACKGROUND);
        }
        let spots = values.into_iter().map(|(x, value)| (axes.map(|axis| x[axis]), value));
        Map::of(title, raster, pixels).axes(&self.axis_names[axes[0]], &self.axis_names[axes[1]]).spots(spots)
    }
}
