//! The `[observations]` table and its files.

use std::path::PathBuf;

use invero::io::{Table, read_matrix};
use invero::prelude::*;
use invero::{fem, solvers};

use crate::case::{Case, ObservationKeys, ObservationKind};
use crate::failure::{Context, Result, refuse};

/// One row of the table.
struct Row {
    line: usize,
    position: Position,
    value: f64,
    /// Absent only if there is a covariance.
    sigma: Option<f64>,
}

/// The content of the files.
pub struct Measurements {
    path: PathBuf,
    rows: Vec<Row>,
    covariance: Option<Block>,
    pub skipped: usize,
}

pub struct Observed {
    pub observation: Observation,
    pub data: Vector,
    pub noise: Noise,
}

impl Measurements {
    pub fn read(case: &Case, mesh: &Mesh) -> Result<Self> {
        let (keys, path) = (&case.observations, case.folder.join(&case.observations.file));
        keys.sigma.map(|sigma| solvers::Error::check_positive("sigma", sigma)).transpose()?;
        let names = [&["x", "y", "z"][..mesh.dimension()], &["value"]].concat();
        let table = Table::read(&path, &names)?;
        if keys.covariance.is_some() == (keys.sigma.is_some() || table.has("sigma")) {
            refuse!("give the noise either as `sigma`, here or as a column of the table, or as `covariance`");
        }
        let columns = names.iter().map(|name| table.column(name)).collect::<Result<Vec<_>, _>>()?;
        let sigmas = table.has("sigma").then(|| table.column("sigma")).transpose()?;
        let (mut rows, mut kept, lines) = (Vec::new(), Vec::new(), table.lines());
        for (k, &line) in lines.iter().enumerate() {
            let Some(value) = columns[names.len() - 1][k] else { continue };
            let mut position = [0.0; 3];
            for axis in 0..mesh.dimension() {
                let Some(x) = columns[axis][k] else {
                    refuse!("{}: line {line} has a value but no {}", path.display(), names[axis])
                };
                position[axis] = x;
            }
            let sigma = sigmas.as_ref().and_then(|sigmas| sigmas[k]).or(keys.sigma);
            match sigma {
                Some(sigma) => solvers::Error::check_positive("sigma", sigma)
                    .within(format_args!("{}: line {line}", path.display()))?,
                None if keys.covariance.is_none() => refuse!("{}: line {line} has no sigma", path.display()),
                None => {}
            }
            rows.push(Row { line, position, value, sigma });
            kept.push(k);
        }
        if rows.is_empty() {
            refuse!("{} has no readings", path.display());
        }
        let covariance = keys.covariance.as_ref().map(|file| {
            let matrix = read_matrix(&case.folder.join(file))?;
            if matrix.len() != lines.len() || matrix[0].len() != lines.len() {
                refuse!(
                    "the covariance in {} must have a row and a column for each of the {} rows of the table",
                    file.display(),
                    lines.len()
                );
            }
            Ok(Block::from_fn(kept.len(), kept.len(), |i, j| matrix[kept[i]][kept[j]]))
        });
        Ok(Self { covariance: covariance.transpose()?, skipped: lines.len() - rows.len(), rows, path })
    }

    pub fn observe(&self, keys: &ObservationKeys, pde: &Pde, state: Field) -> Result<Observed> {
        let domain = match (keys.kind, &keys.region, &keys.boundary) {
            (ObservationKind::Points, None, None) => return self.at_points(pde, state),
            (ObservationKind::Domain, region, None) => region.as_ref().map_or(Domain::Cells, Domain::region),
            (ObservationKind::Boundary, None, boundary) => {
                boundary.as_ref().map_or(Domain::Exterior, Domain::boundary)
            }
            _ => refuse!("`region` goes with kind = \"domain\", and `boundary` with kind = \"boundary\""),
        };
        self.over_domain(&domain, pde, state)
    }

    fn column(&self, entry: impl Fn(&Row) -> f64) -> Vector {
        Vector::from_iterator(self.rows.len(), self.rows.iter().map(entry))
    }

    fn locate(&self, mesh: &Mesh) -> Result<Points> {
        match Points::at(mesh, &self.rows.iter().map(|row| row.position).collect::<Vec<_>>()) {
            Err(fem::Error::Outside { index, position }) => {
                let [low, high] = mesh.bounds().map(|corner| corner[..position.len()].to_vec());
                let (path, line) = (self.path.display(), self.rows[index].line);
                refuse!(
                    "{path}: line {line}: the sensor at {position:?} lies outside the mesh, whose box runs from {low:?} to {high:?}"
                )
            }
            points => Ok(points?),
        }
    }

    fn at_points(&self, pde: &Pde, state: Field) -> Result<Observed> {
        let noise = match &self.covariance {
            Some(covariance) => Noise::correlated(covariance.clone())?,
            None => Noise::independent(self.column(|row| row.sigma.unwrap_or_default()))?,
        };
        Ok(Observed {
            observation: Observation::at(pde, &self.locate(pde.mesh())?, state)?,
            data: self.column(|row| row.value),
            noise,
        })
    }

    /// The misfit `½ ∫ (u − d)² / σ²`, with `d` and `σ` interpolated from rows at the nodes.
    fn over_domain(&self, domain: &Domain, pde: &Pde, state: Field) -> Result<Observed> {
        if self.covariance.is_some() {
            refuse!("a covariance goes with point observations only");
        }
        let (mesh, degree) = (pde.mesh(), pde.space(state).degree());
        let (points, given) = (Points::quadrature(mesh, domain, 2 * degree)?, self.locate(mesh)?);
        let mut problem = String::new();
        // The rows may be at the vertices, or at all nodes of the state.
        for space in [Space::new(mesh, 1)?, pde.space(state).clone()] {
            let (at_rows, mut nodal) =
                (given.values(&space)?, Block::from_element(space.size(), 2, f64::NAN));
            let mut stray = None;
            for (k, row) in self.rows.iter().enumerate() {
                let is_node = at_rows.row(k).all(|(_, share)| (share - share.round()).abs() < 1e-3);
                match at_rows.row(k).find(|entry| is_node && entry.1 > 0.5) {
                    Some((node, _)) if nodal[(node, 0)].is_nan() => {
                        (nodal[(node, 0)], nodal[(node, 1)]) = (row.value, row.sigma.unwrap_or_default())
                    }
                    Some(_) => refuse!(
                        "{}: line {} repeats the node of an earlier line",
                        self.path.display(),
                        row.line
                    ),
                    None => stray = stray.or(Some(row.line)),
                }
            }
            if let Some(line) = stray {
                problem = format!("line {line} is not at a node of the mesh");
                continue;
            }
            let spread = points.values(&space)?;
            let mut needed =
                (0..spread.rows()).flat_map(|q| spread.row(q)).filter(|entry| entry.1.abs() > 1e-12);
            if let Some((node, _)) = needed.find(|entry| nodal[(entry.0, 0)].is_nan()) {
                problem = format!(
                    "there is no reading for the node at {:?}",
                    &space.nodes()[node][..mesh.dimension()]
                );
                break;
            }
            let at = spread.apply(&nodal.map(|entry| if entry.is_nan() { 0.0 } else { entry }))?;
            let noise = Noise::independent(Vector::from_fn(at.nrows(), |q, _| {
                at[(q, 1)] / points.weights()[q].sqrt()
            }))?;
            return Ok(Observed {
                observation: Observation::at(pde, &points, state)?,
                data: at.column(0).into_owned(),
                noise,
            });
        }
        refuse!("{}: {problem}", self.path.display())
    }
}
