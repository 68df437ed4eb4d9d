//! Structured meshes of intervals, rectangles and bricks.

use crate::{Error, Facet, Mesh, Result, Shape};

impl Mesh {
    /// The unit interval, square or cube. See [`Mesh::new_box`].
    pub fn unit_box(shape: Shape, cells: &[usize]) -> Result<Self> {
        Self::new_box(shape, cells, &vec![0.0; cells.len()], &vec![1.0; cells.len()])
    }

    /// The box whose divisions lie at the given ascending `lines` along each axis. It is named as in [`Mesh::new_box`].
    pub fn grid(shape: Shape, lines: &[&[f64]]) -> Result<Self> {
        if let Some(own) = lines.iter().find(|own| own.len() < 2 || !own.is_sorted_by(|a, b| a < b)) {
            return Err(Error::Invalid(format!(
                "a grid needs two or more ascending lines on each axis, not {own:?}"
            )));
        }
        let cells: Vec<usize> = lines.iter().map(|own| own.len() - 1).collect();
        let upper: Vec<f64> = cells.iter().map(|&count| count as f64).collect();
        Self::new_box(shape, &cells, &vec![0.0; cells.len()], &upper)?.mapped(|index| {
            [0, 1, 2].map(|axis| lines.get(axis).map_or(0.0, |own| own[index[axis].round() as usize]))
        })
    }

    /// The box from `lower` to `upper`, with `cells` divisions along each axis.
    ///
    /// Simplices share the diagonal from a division's lowest corner to its highest. The boundaries are
    /// `left` and `right` in x, `bottom` and `top` in the last of two or three axes, and in three
    /// dimensions `front` and `back` in y.
    pub fn new_box(shape: Shape, cells: &[usize], lower: &[f64], upper: &[f64]) -> Result<Self> {
        let dimension = shape.dimension();
        if dimension == 0 || [cells.len(), lower.len(), upper.len()] != [dimension; 3] {
            let given = format!("{cells:?} cells from {lower:?} to {upper:?}");
            return Err(Error::Invalid(format!(
                "a box of shape {shape:?} needs {dimension} axes, not {given}"
            )));
        }
        let split = shape.box_split();
        let count = cells.iter().map(|&n| n as f64).product::<f64>() * split.len() as f64;
        if !(1.0..=1e8).contains(&count) {
            return Err(Error::Invalid(format!(
                "a box must have from 1 to 100 million cells, not {cells:?}"
            )));
        }
        if !lower.iter().zip(upper).all(|(low, high)| low < high) {
            return Err(Error::Invalid(format!(
                "a box's lower corner {lower:?} must be below its upper {upper:?}"
            )));
        }
        let points = [0, 1, 2].map(|axis| cells.get(axis).map_or(1, |n| n + 1));
        let index = |vertex: usize| {
            [vertex % points[0], vertex / points[0] % points[1], vertex / (points[0] * points[1])]
        };
        let coordinate = |axis: usize, k: usize| match cells.get(axis) {
            Some(&n) if k == n => upper[axis],
            Some(&n) => lower[axis] + (upper[axis] - lower[axis]) * k as f64 / n as f64,
            None => 0.0,
        };
        let vertex_count = points.iter().product();
        let vertices =
            (0..vertex_count).map(|v| [0, 1, 2].map(|axis| coordinate(axis, index(v)[axis]))).collect();

        let step = |corner: usize| (corner & 1) + points[0] * ((corner >> 1 & 1) + points[1] * (corner >> 2));
        let mut table = Vec::new();
        let mut facets = vec![Vec::new(); 2 * dimension];
        for origin in (0..vertex_count).filter(|&v| (0..dimension).all(|axis| index(v)[axis] < cells[axis])) {
            let ends = (0..2 * dimension)
                .filter(|wall| index(origin)[wall / 2] == (wall % 2) * (cells[wall / 2] - 1));
            for wall in ends {
                for (k, corners) in split.iter().enumerate() {
                    let on_wall =
                        |side: &&[usize]| side.iter().all(|&v| corners[v] >> (wall / 2) & 1 == wall % 2);
                    let cell = table.len() / corners.len() + k;
                    facets[wall]
                        .extend(shape.sides().iter().position(on_wall).map(|side| Facet { cell, side }));
                }
            }
            table.extend(split.iter().flatten().map(|&corner| (origin + step(corner)) as u32));
        }
        let names: &[&str] = match dimension {
            3 => &["left", "right", "front", "back", "bottom", "top"],
            _ => &["left", "right", "bottom", "top"],
        };
        names.iter().zip(facets).try_fold(Self::new(shape, vertices, table)?, |mesh, (name, facets)| {
            mesh.with_boundary(name, facets)
        })
    }
}
