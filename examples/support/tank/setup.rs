//! The tank of the Kuopio Tomography Challenge 2023: its mesh, and the files of its measurements.

use std::f64::consts::{PI, TAU};
use std::path::{Path, PathBuf};

use invero::io::array::ArrayFile;
use invero::prelude::*;

use crate::Result;

/// Its radius, in metres.
pub const RADIUS: f64 = 0.115;

/// The electrodes, which are as wide as the gaps between them.
pub const ELECTRODES: usize = 32;

/// The name of an electrode's boundary. The first is centred at the top, and the rest follow anticlockwise.
pub(super) fn electrode(number: usize) -> String {
    format!("electrode {number}")
}

/// Rings of triangles, with `per_electrode` sides along each electrode, which grow to the size `coarsest` inside.
pub fn mesh(per_electrode: usize, coarsest: f64) -> Result<Mesh> {
    let outer = 2 * ELECTRODES * per_electrode;
    let start = PI / 2.0 - PI / (2 * ELECTRODES) as f64;
    let mut rings = vec![(RADIUS, outer)];
    let mut size = TAU * RADIUS / outer as f64;
    while let Some(radius) =
        rings.last().map(|ring| ring.0 - 0.87 * size).filter(|&radius| radius > 0.6 * size)
    {
        size = coarsest.min(1.3 * size);
        rings.push((radius, ((TAU * radius / size).round() as usize).max(4)));
    }
    rings.push((0.0, 1));
    let mut vertices = Vec::new();
    let mut cells = Vec::new();
    for (ring, &(radius, count)) in rings.iter().enumerate() {
        let first = vertices.len();
        vertices.extend(
            (0..count)
                .map(|k| (start + TAU * k as f64 / count as f64).sin_cos())
                .map(|(y, x)| [radius * x, radius * y, 0.0]),
        );
        // Two rings are zipped together, each time along the one whose next vertex comes sooner.
        let Some(&(_, inner)) = rings.get(ring + 1) else { break };
        let mut i = 0;
        let mut j = usize::from(inner == 1);
        while i < count || j < inner {
            let is_outer = j == inner || i < count && (2 * i + 1) * inner <= (2 * j + 1) * count;
            let next = if is_outer { first + (i + 1) % count } else { first + count + (j + 1) % inner };
            cells.extend([first + i % count, first + count + j % inner, next].map(|vertex| vertex as u32));
            *(if is_outer { &mut i } else { &mut j }) += 1;
        }
    }
    (0..ELECTRODES).try_fold(Mesh::new(Shape::Triangle, vertices, cells)?, |mesh, number| {
        let sector =
            |[x, y, _]: Position| ((y.atan2(x) - start).rem_euclid(TAU) / PI * ELECTRODES as f64) as usize;
        Ok(mesh.with_boundary_where(&electrode(number), |position| sector(position) == 2 * number)?)
    })
}

/// What one file holds.
#[derive(Clone)]
pub struct Measurement {
    /// A row per electrode, and a column per injection.
    pub currents: Block,
    /// A row per electrode, and a column per voltage difference that is taken.
    pub differences: Block,
    /// A row per difference, and a column per injection. NaN marks one that is missing.
    pub voltages: Block,
}

/// One array of a MATLAB file.
pub fn array(path: &Path, name: &str) -> Result<Block> {
    let file = ArrayFile::open(path, Some(name))?;
    Ok(Block::from_vec(file.shape().0, file.shape().1, file.columns(0..file.shape().1)?.into_values()))
}

impl Measurement {
    /// Reads `Mpat`, and `Inj` and `Uel` with the `suffix` that they have in this file.
    pub fn read(path: &Path, suffix: &str) -> Result<Self> {
        let refuse = |problem: String| Err(format!("{}: {problem}", path.display()).into());
        let names = [format!("Inj{suffix}"), "Mpat".into(), format!("Uel{suffix}")];
        let currents = array(path, &names[0])?;
        let differences = array(path, &names[1])?;
        let voltages = array(path, &names[2])?;
        for (name, pattern) in names.iter().zip([&currents, &differences]) {
            let (rows, columns) = pattern.shape();
            if rows != ELECTRODES || columns == 0 {
                return refuse(format!(
                    "{name} has the wrong shape: it is {rows} by {columns}, but needs a row for each of the {ELECTRODES} electrodes"
                ));
            } else if let Some(k) =
                pattern.column_iter().position(|own| !(own.sum().abs() <= 1e-6 * own.amax()))
            {
                return refuse(format!("column {} of {name} must hold numbers that add up to zero", k + 1));
            }
        }
        let shape = voltages.shape();
        let wanted = (differences.ncols(), currents.ncols());
        if shape != wanted && (shape.0.min(shape.1), voltages.len()) != (1, wanted.0 * wanted.1) {
            let (rows, columns) = shape;
            let (each, injections) = wanted;
            return refuse(format!(
                "{} has the wrong shape: it is {rows} by {columns}, but should list {each} differences for each of {injections} injections",
                names[2]
            ));
        } else if voltages.iter().any(|voltage| voltage.is_infinite())
            || voltages.iter().all(|voltage| !(voltage.abs() > 0.0))
        {
            return refuse(format!("{} has an infinite reading, or no readings", names[2]));
        }
        Ok(Self {
            voltages: Block::from_column_slice(wanted.0, wanted.1, voltages.as_slice()),
            currents,
            differences,
        })
    }

    /// The voltages of `other`, from the file `path`, in the order of these and for the strength of these currents. What it
    /// lacks is NaN.
    pub fn beside(&self, other: Self, path: &Path) -> Result<Self> {
        // For each column of this pattern, the other's that is a multiple of it, at the same place if that will do.
        let matches = |own: &Block, others: &Block| -> Vec<Option<(usize, f64)>> {
            let multiple = |j: usize, k: usize| {
                let factor = others.column(k).dot(&own.column(j)) / others.column(k).norm_squared();
                ((others.column(k) * factor - own.column(j)).norm() <= 1e-6 * own.column(j).norm())
                    .then_some((k, factor))
            };
            (0..own.ncols())
                .map(|j| (0..others.ncols()).find_map(|k| multiple(j, (j + k) % others.ncols())))
                .collect()
        };
        let rows = matches(&self.differences, &other.differences);
        let columns = matches(&self.currents, &other.currents);
        let voltages = Block::from_fn(rows.len(), columns.len(), |i, j| {
            rows[i]
                .zip(columns[j])
                .map_or(f64::NAN, |(row, column)| other.voltages[(row.0, column.0)] * row.1 * column.1)
        });
        if (&voltages + &self.voltages).iter().all(|voltage| voltage.is_nan()) {
            return Err(
                format!("{}: none of its readings was also taken in water alone", path.display()).into()
            );
        }
        Ok(Self { voltages, ..self.clone() })
    }
}

/// The number `K` and the path of every `dataK.mat` in a folder, in order.
pub fn targets(folder: &Path) -> Result<Vec<(String, PathBuf)>> {
    let entries = std::fs::read_dir(folder).map_err(|cause| format!("{}: {cause}", folder.display()))?;
    let number = |path: &Path| {
        Some(path.file_name()?.to_str()?.strip_prefix("data")?.strip_suffix(".mat")?.to_owned())
    };
    let mut found: Vec<_> =
        entries.flatten().filter_map(|entry| Some((number(&entry.path())?, entry.path()))).collect();
    found.sort_by_key(|(number, _)| (number.len(), number.clone()));
    if found.is_empty() {
        Err(format!("{} has no file named like data1.mat", folder.display()).into())
    } else {
        Ok(found)
    }
}
