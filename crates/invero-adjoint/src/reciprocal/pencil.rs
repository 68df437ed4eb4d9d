//! The matrices `K` and `M` of a linear residual, and the derivatives of their entries.
//!
//! A residual gives `∂(K u)/∂m` only for one state `u` at a time. So the columns of the matrices are coloured, such that
//! no row has two of one colour. For the state that is 1 in one colour, each row of that Jacobian is then the derivative
//! of a single entry. The work is that of some tens of assemblies, however many sources and shifts there are.

use std::sync::Arc;

use invero_solvers::Variable::{Rate, State};
use invero_solvers::{At, Error, Pattern, Result, SparseMatrix, Variable};
use rayon::prelude::*;

use crate::local::{Context, Role};

/// Mirrored entries may differ by this fraction of their diagonals.
const ASYMMETRY: f64 = 1e-9;

/// Something of `K`, and the same of `M`.
pub(super) type Pair<T> = [T; 2];

/// `K` and `M` at one parameter, on one pattern.
pub(super) struct Pencil {
    pub matrices: Pair<SparseMatrix>,
    /// Whether an unknown is prescribed, and so has no equation but its own.
    pub is_prescribed: Vec<bool>,
}

fn unfit(problem: &str) -> Error {
    Error::Invalid(format!("reciprocity does not hold, or does not help: {problem}"))
}

impl Pencil {
    pub fn new(context: &Context) -> Result<Self> {
        let model = &context.model;
        let zero = vec![0.0; model.size(State)];
        let at = context.at(&zero, 0.0, 0).with(Rate, &zero);
        let load = model.residual.value(&at)?;
        Error::check_finite("the residual", load.as_slice())?;
        if load.iter().any(|&entry| entry != 0.0) {
            return Err(unfit("the equation has a source or a boundary value of its own"));
        }
        let stiffness = model.jacobian(Role::Residual, &at, State)?;
        let mass = if model.part(Role::Residual).structure.depends_on(Rate) {
            model.jacobian(Role::Residual, &at, Rate)?
        } else {
            stiffness.clone().scaled(0.0)
        };
        let stiffness = stiffness.plus(0.0, &mass)?;
        let mass = stiffness.clone().scaled(0.0).plus(1.0, &mass)?;

        let is_alone = |i: usize| stiffness.row(i).all(|(j, value)| j == i || value == 0.0);
        let is_prescribed: Vec<bool> =
            (0..zero.len()).map(|i| is_alone(i) && mass.row(i).all(|entry| entry.1 == 0.0)).collect();
        for matrix in [&stiffness, &mass] {
            Error::check_finite("the matrix", matrix.values())?;
            let diagonal = matrix.diagonal();
            let is_mirrored = |i: usize, (j, value): (usize, f64)| {
                let scale = (diagonal[i] * diagonal[j]).abs().sqrt();
                is_prescribed[j] || (value - matrix.get(j, i)).abs() <= ASYMMETRY * scale
            };
            if !(0..zero.len()).all(|i| is_prescribed[i] || matrix.row(i).all(|entry| is_mirrored(i, entry)))
            {
                return Err(unfit("the equation is not symmetric"));
            }
        }
        Ok(Self { matrices: [stiffness, mass], is_prescribed })
    }
}

/// A colouring of a pattern's columns in which no row has a colour twice.
pub(super) struct Colouring {
    pub pattern: Arc<Pattern>,
    colours: Vec<usize>,
    count: usize,
    /// For each row and colour, the position of that entry among the pattern's.
    positions: Vec<Option<u32>>,
    /// The row and the column of each position.
    pub entries: Vec<[u32; 2]>,
}

impl Colouring {
    /// Gives each column in turn the first colour that it may have.
    pub fn new(matrix: &SparseMatrix) -> Self {
        let pattern = matrix.pattern().clone();
        let size = pattern.rows();
        let transposed = matrix.transpose();
        let mut colours: Vec<usize> = Vec::with_capacity(size);
        let mut taken_by = Vec::new();
        for column in 0..size {
            let rivals = transposed.row(column).flat_map(|(row, _)| pattern.row(row));
            rivals
                .filter_map(|&rival| colours.get(rival as usize))
                .for_each(|&colour| taken_by[colour] = column);
            let free = taken_by.iter().position(|&by| by != column).unwrap_or(taken_by.len());
            taken_by.resize(taken_by.len().max(free + 1), column);
            colours.push(free);
        }

        let count = taken_by.len();
        let entries: Vec<[u32; 2]> =
            (0..size).flat_map(|i| pattern.row(i).iter().map(move |&j| [i as u32, j])).collect();
        let mut positions = vec![None; size * count];
        for (position, &[i, j]) in entries.iter().enumerate() {
            positions[i as usize * count + colours[j as usize]] = Some(position as u32);
        }
        Self { pattern, colours, count, positions, entries }
    }

    fn position(&self, row: usize, colour: usize) -> Option<usize> {
        self.positions[row * self.count + colour].map(|position| position as usize)
    }

    /// `work` for each colour, at the point where `variable`, which is the state or its rate, is 1 in that colour.
    fn probe<T: Send>(
        &self,
        context: &Context,
        variable: Variable,
        work: impl Fn(usize, &At<'_>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let zero = vec![0.0; self.colours.len()];
        let probe = |colour: usize| {
            let ones: Vec<f64> = self.colours.iter().map(|&own| f64::from(own == colour)).collect();
            work(colour, &context.at(&zero, 0.0, 0).with(Rate, &zero).with(variable, &ones))
        };
        (0..self.count).into_par_iter().map(probe).collect()
    }

    /// The derivatives of the matrices: a row for each entry of `input`, and a column for each position.
    pub fn derivatives(&self, context: &Context, input: Variable) -> Result<Pair<SparseMatrix>> {
        let model = &context.model;
        let rows = model.input_size(input)?;
        let of_matrix = |variable: Variable| {
            if !model.part(Role::Residual).structure.couples(variable, input) {
                return SparseMatrix::zeros(rows, self.entries.len());
            }
            let probed = self.probe(context, variable, |_, at| model.jacobian(Role::Residual, at, input))?;
            let pattern = probed[0].pattern();
            if probed.iter().any(|own| !Arc::ptr_eq(own.pattern(), pattern) && own.pattern() != pattern) {
                return Err(Error::Invalid("the residual's Jacobians must keep their pattern".into()));
            }
            // Where each entry of a column stands among the values.
            let places =
                SparseMatrix::new(pattern.clone(), (0..pattern.entries()).map(|k| k as f64).collect())?
                    .transpose();
            SparseMatrix::from_rows(rows, self.entries.len(), |j, row| {
                for (i, place) in places.row(j) {
                    let slopes = probed.iter().map(|own| own.values()[place as usize]).enumerate();
                    let slopes = slopes.filter(|slope| slope.1 != 0.0);
                    row.extend(slopes.filter_map(|(colour, slope)| Some((self.position(i, colour)?, slope))));
                }
            })
        };
        let (stiffness, mass) = rayon::join(|| of_matrix(State), || of_matrix(Rate));
        Ok([stiffness?, mass?])
    }

    /// The second derivative of the sum of the matrices' entries, each times its entry of `weights`.
    pub fn curvature(
        &self,
        context: &Context,
        weights: &Pair<Vec<f64>>,
        [rows, columns]: [Variable; 2],
    ) -> Result<SparseMatrix> {
        let model = &context.model;
        let structure = &model.part(Role::Residual).structure;
        let mut sum = SparseMatrix::zeros(model.size(rows), model.size(columns))?;
        for (variable, weights) in [State, Rate].into_iter().zip(weights) {
            if structure.couples(rows, columns) && structure.couples(variable, rows) {
                let parts = self.probe(context, variable, |colour, at| {
                    let weight =
                        |i: usize| self.position(i, colour).map_or(0.0, |position| weights[position]);
                    let own: Vec<f64> = (0..self.colours.len()).map(weight).collect();
                    model.residual.curvature(at, &own, rows, columns)
                })?;
                sum = parts.iter().try_fold(sum, |sum, part| sum.plus(1.0, part))?;
            }
        }
        Ok(sum)
    }
}
