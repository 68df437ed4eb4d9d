//! The quadratic program of one step:
//!
//! minimize `½ ‖R + R′Δ‖² + ½ κ² ‖R_msh + R_msh′Δ‖² + ½ γ ΔᵀDΔ` subject to `r + r′Δ = 0`.
//!
//! It is solved by the method of multipliers. The constraints' rows are among those of `R`, so a penalty on them leaves the pattern of
//! the Gauss-Newton Hessian as it is. One Cholesky factor then does the work of an indefinite one of twice the size.

use std::ops::Range;
use std::sync::Arc;

use invero_solvers::{Analysis, Block, Cholesky, Operator, Ordering, Pattern, Result, SparseMatrix, Vector};
use rayon::prelude::*;

/// The weight of the constraints in the factored matrix. Each update of the multipliers divides their residual by about this.
const PENALTY: f64 = 1e5;

/// The distortion does not vanish at the optimum, and its Gauss-Newton Hessian has about half of its curvature. This factor is in
/// the factored matrix alone, so it damps each pass, and the few passes end short of the program's minimum.
const MESH_CURVATURE: f64 = 2.0;

/// The most updates of the multipliers.
const MAX_UPDATES: usize = 8;

/// The residuals of each cell.
#[derive(Clone)]
pub(crate) struct Residuals {
    /// The enriched residual `R`, which starts with `r`.
    pub flow: Vec<Vector>,
    /// The distortion `R_msh`.
    pub mesh: Vec<Vector>,
}

impl Residuals {
    /// `f = ½ ‖R‖² + ½ κ² ‖R_msh‖²`.
    pub fn objective(&self, weights: Weights) -> f64 {
        0.5 * (norm(&self.flow).powi(2) + (weights.distortion * norm(&self.mesh)).powi(2))
    }
}

/// The derivatives of one cell's residuals. Those of the mesh have only the last of the cell's columns.
pub(crate) struct CellModel {
    pub flow: Block,
    pub mesh: Block,
    pub stiffness: Block,
}

/// The weights of the program.
#[derive(Clone, Copy, Debug)]
pub(crate) struct Weights {
    /// `κ`.
    pub distortion: f64,
    /// `γ`.
    pub regularization: f64,
    /// If there is one, `½ w ‖r‖²` with this weight `w` stands for the constraints, and `γ` also damps the states.
    pub relaxation: Option<f64>,
}

/// What all programs on one set of cells share.
pub(crate) struct Layout {
    /// For each cell, the runs of unknowns that it depends on. Two runs are the same or do not overlap.
    columns: Vec<Vec<Range<usize>>>,
    /// The number of each cell's constraints.
    pub constraints: usize,
    pattern: Arc<Pattern>,
    analysis: Analysis,
}

/// The solution of a program.
pub(crate) struct Step {
    pub change: Vector,
    /// The multipliers `λ` of each cell.
    pub multipliers: Vec<Vector>,
}

pub(crate) struct Program<'a> {
    layout: &'a Layout,
    cells: &'a [CellModel],
    weights: Weights,
    factor: Cholesky,
}

/// The Euclidean norm of the vectors together.
pub(crate) fn norm(cells: &[Vector]) -> f64 {
    cells.iter().map(Vector::norm_squared).sum::<f64>().sqrt()
}

impl Layout {
    pub fn new(size: usize, columns: Vec<Vec<Range<usize>>>, constraints: usize) -> Result<Self> {
        // The runs that each run is coupled to, listed at its start.
        let mut coupled: Vec<Vec<Range<usize>>> = vec![Vec::new(); size];
        for runs in &columns {
            runs.iter().for_each(|run| coupled[run.start].extend(runs.iter().cloned()));
        }
        let mut offsets = vec![0];
        let mut indices = Vec::new();
        let mut row = Vec::new();
        for mut runs in coupled {
            if !runs.is_empty() {
                runs.sort_unstable_by_key(|run| run.start);
                runs.dedup();
                row = runs.into_iter().flatten().map(|column| column as u32).collect();
            }
            indices.extend_from_slice(&row);
            offsets.push(indices.len());
        }
        let pattern = Arc::new(Pattern::new(size, offsets, indices)?);
        Ok(Self { analysis: Analysis::new(&pattern, Ordering::Automatic)?, columns, constraints, pattern })
    }

    /// The norm `‖r‖`.
    pub fn infeasibility(&self, flow: &[Vector]) -> f64 {
        flow.iter().map(|own| own.rows(0, self.constraints).norm_squared()).sum::<f64>().sqrt()
    }

    fn gather(&self, cell: usize, vector: &Vector) -> Vector {
        Vector::from_vec(self.columns[cell].iter().cloned().flatten().map(|column| vector[column]).collect())
    }

    /// The sum of vectors in each cell's columns.
    fn sum(&self, of_cell: impl Fn(usize) -> Vector + Sync + Send) -> Vector {
        let parts: Vec<Vector> = (0..self.columns.len()).into_par_iter().map(of_cell).collect();
        let mut sum = Vector::zeros(self.pattern.rows());
        for (runs, part) in self.columns.iter().zip(&parts) {
            runs.iter().cloned().flatten().zip(part).for_each(|(column, value)| sum[column] += value);
        }
        sum
    }
}

impl<'a> Program<'a> {
    pub fn new(layout: &'a Layout, cells: &'a [CellModel], weights: Weights) -> Result<Self> {
        let hessian = |cell: &CellModel| {
            let mut weighted = cell.flow.clone();
            weighted
                .rows_mut(0, layout.constraints)
                .scale_mut((1.0 + weights.relaxation.unwrap_or(PENALTY)).sqrt());
            let mut hessian = weighted.transpose() * &weighted;
            let nodes = cell.mesh.ncols();
            let first = hessian.ncols() - nodes;
            let of_mesh = cell.mesh.tr_mul(&cell.mesh) * weights.distortion.powi(2) * MESH_CURVATURE
                + &cell.stiffness * weights.regularization;
            let mut corner = hessian.view_mut((first, first), (nodes, nodes));
            corner += of_mesh;
            hessian.fill_upper_triangle_with_lower_triangle();
            hessian
        };
        let pattern = &layout.pattern;
        let mut values = vec![0.0; pattern.entries()];
        for (models, columns) in cells.chunks(128).zip(layout.columns.chunks(128)) {
            let hessians: Vec<Block> = models.par_iter().map(hessian).collect();
            hessians
                .iter()
                .zip(columns)
                .for_each(|(hessian, runs)| scatter(hessian, runs, pattern, &mut values));
        }
        if weights.relaxation.is_some() {
            let diagonal = (0..cells.len() * layout.constraints)
                .filter_map(|unknown| pattern.position(unknown, unknown));
            diagonal.for_each(|place| values[place] += weights.regularization);
        }
        let factor = layout.analysis.cholesky(&SparseMatrix::new(pattern.clone(), values)?)?;
        Ok(Self { layout, cells, weights, factor })
    }

    /// The residuals that the linear model gives after a `change`.
    pub fn predicted(&self, residuals: &Residuals, change: &Vector) -> Residuals {
        let of_cell = |(cell, model): (usize, &CellModel)| {
            let own = self.layout.gather(cell, change);
            let of_nodes = own.rows(own.len() - model.mesh.ncols(), model.mesh.ncols());
            (&residuals.flow[cell] + &model.flow * &own, &residuals.mesh[cell] + &model.mesh * of_nodes)
        };
        let (flow, mesh) = self.cells.par_iter().enumerate().map(of_cell).unzip();
        Residuals { flow, mesh }
    }

    /// The gradient of the program's Lagrangian, where its residuals are `residuals`. It is taken after a `change`, if one is given.
    pub fn gradient(&self, residuals: &Residuals, multipliers: &[Vector], change: Option<&Vector>) -> Vector {
        self.layout.sum(|cell| {
            let model = &self.cells[cell];
            let mut weights = residuals.flow[cell].clone();
            weights.rows_mut(0, self.layout.constraints).axpy(1.0, &multipliers[cell], 1.0);
            let mut gradient = model.flow.tr_mul(&weights);
            let nodes = model.mesh.ncols();
            let first = gradient.len() - nodes;
            let mut of_nodes = gradient.rows_mut(first, nodes);
            of_nodes += model.mesh.tr_mul(&residuals.mesh[cell]) * self.weights.distortion.powi(2);
            if let Some(change) = change {
                let own = self.layout.gather(cell, change);
                of_nodes += &model.stiffness * own.rows(first, nodes) * self.weights.regularization;
            }
            gradient
        })
    }

    /// Solves the program for these `residuals`. Each pass also refines the solution of the one before.
    pub fn solve(&self, residuals: &Residuals) -> Result<Step> {
        let constraints = self.layout.constraints;
        let penalty = self.weights.relaxation.unwrap_or(PENALTY);
        let updated = |multipliers: &[Vector], linear: &Residuals| -> Vec<Vector> {
            multipliers
                .iter()
                .zip(&linear.flow)
                .map(|(own, flow)| own + flow.rows(0, constraints) * penalty)
                .collect()
        };
        let mut change = Vector::zeros(self.layout.pattern.rows());
        let mut multipliers = vec![Vector::zeros(constraints); self.cells.len()];
        let mut linear = residuals.clone();
        let goal = 1e-3 * self.layout.infeasibility(&residuals.flow) + 1e-16;
        for pass in 0..MAX_UPDATES {
            change -= self.factor.apply_to(&self.gradient(
                &linear,
                &updated(&multipliers, &linear),
                Some(&change),
            ))?;
            linear = self.predicted(residuals, &change);
            multipliers = updated(&multipliers, &linear);
            if self.weights.relaxation.is_some()
                || pass > 0 && self.layout.infeasibility(&linear.flow) <= goal
            {
                break;
            }
        }
        Ok(Step { change, multipliers })
    }
}

/// Adds a symmetric `block`, whose rows and columns are the `runs`, to the `values` of a matrix.
fn scatter(block: &Block, runs: &[Range<usize>], pattern: &Pattern, values: &mut [f64]) {
    let mut rows = block.as_slice().chunks(block.nrows());
    for run in runs {
        // The rows of one run have the same columns.
        let columns = pattern.row(run.start);
        let places: Vec<usize> = runs
            .iter()
            .map(|other| columns.partition_point(|&column| (column as usize) < other.start))
            .collect();
        for (row, mut entries) in run.clone().zip(&mut rows) {
            let sums = &mut values[pattern.span(row)];
            for (other, &place) in runs.iter().zip(&places) {
                let (own, rest) = entries.split_at(other.len());
                sums[place..].iter_mut().zip(own).for_each(|(sum, entry)| *sum += entry);
                entries = rest;
            }
        }
    }
}
