//! The derivatives of the entries of `K` and `M`.
//!
//! A residual gives `∂(K u)/∂m` only for one state `u` at a time. So the columns of the matrices are coloured, such that
//! no row has two of one colour. For the state that is 1 in one colour, each row of that Jacobian is then the derivative
//! of a single entry. The work is that of some tens of assemblies, however many sources and shifts there are.

use std::ops::Range;
use std::sync::Arc;

use invero_solvers::Variable::{Rate, State};
use invero_solvers::{At, Error, Lazy, Pattern, Result, SparseMatrix, Team, Variable, dense};
use rayon::prelude::*;

use super::pencil::Pair;
use crate::local::{Context, Role};

/// A colouring of a pattern's columns in which no row has a colour twice.
pub(super) struct Colouring {
    pub pattern: Arc<Pattern>,
    colours: Vec<usize>,
    count: usize,
    /// For each row and colour, the position of that entry among the pattern's.
    positions: Vec<Option<u32>>,
    /// The row and the column of each position.
    pub entries: Vec<[u32; 2]>,
    /// For the parameter, and for the auxiliary inputs.
    layouts: [Lazy<Layout>; 2],
}

/// Where the entries of the probed Jacobians go in the derivative of a matrix.
struct Layout {
    probed: Arc<Pattern>,
    derivative: Arc<Pattern>,
    /// For each colour, the places in its Jacobian with those in the derivative.
    moves: Vec<Vec<[u32; 2]>>,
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
        Self { pattern, colours, count, positions, entries, layouts: Default::default() }
    }

    fn position(&self, row: usize, colour: usize) -> Option<usize> {
        self.positions[row * self.count + colour].map(|position| position as usize)
    }

    /// `work` for each of some `colours`, at the point where `variable`, which is the state or its rate, is 1 in that colour.
    fn probe<T: Send>(
        &self,
        context: &Context,
        variable: Variable,
        colours: Range<usize>,
        work: impl Fn(usize, &At<'_>) -> Result<T> + Sync,
    ) -> Result<Vec<T>> {
        let zero = vec![0.0; self.colours.len()];
        let probe = |colour: usize| {
            let ones: Vec<f64> = self.colours.iter().map(|&own| f64::from(own == colour)).collect();
            work(colour, &context.at(&zero, 0.0, 0).with(Rate, &zero).with(variable, &ones))
        };
        colours.into_par_iter().map(probe).collect()
    }

    /// The layout for Jacobians with the pattern `probed`. The matrices are symmetric, so an entry can depend only on the inputs
    /// that both of its unknowns' equations do.
    fn layout(&self, probed: &Arc<Pattern>) -> Result<Layout> {
        // Where each entry of a column stands among the values.
        let places =
            SparseMatrix::new(probed.clone(), (0..probed.entries()).map(|k| k as f64).collect())?.transpose();
        let mut last_input = vec![usize::MAX; probed.rows()];
        let mut offsets = vec![0];
        let mut positions = Vec::new();
        let mut moves = vec![Vec::new(); self.count];
        for j in 0..probed.columns() {
            places.row(j).for_each(|(i, _)| last_input[i] = j);
            for (i, place) in places.row(j) {
                let entries = self.pattern.span(i).zip(self.pattern.row(i));
                for (position, &other) in entries.filter(|entry| last_input[*entry.1 as usize] == j) {
                    moves[self.colours[other as usize]].push([place as u32, positions.len() as u32]);
                    positions.push(position as u32);
                }
            }
            offsets.push(positions.len());
        }
        let derivative = Arc::new(Pattern::new(self.entries.len(), offsets, positions)?);
        Ok(Layout { probed: probed.clone(), derivative, moves })
    }

    /// The derivatives of the matrices: a row for each entry of `input`, and a column for each position. The ranks of `team` share
    /// out the colours.
    pub fn derivatives(&self, context: &Context, input: Variable, team: &Team) -> Result<Pair<SparseMatrix>> {
        let model = &context.model;
        let rows = model.input_size(input)?;
        let jacobian = |at: &At<'_>| model.jacobian(Role::Residual, at, input);
        let own_values = |variable: Variable| {
            let layout = self.layouts[usize::from(input != Variable::Parameter)].try_get(|| {
                self.layout(self.probe(context, variable, 0..1, |_, at| jacobian(at))?[0].pattern())
            })?;
            let colours = team.share(self.count);
            let probed = self.probe(context, variable, colours.clone(), |_, at| jacobian(at))?;
            let mut values = dense::zeros(layout.derivative.entries(), 1);
            for (own, moves) in probed.iter().zip(&layout.moves[colours]) {
                if !Arc::ptr_eq(own.pattern(), &layout.probed) && *own.pattern() != layout.probed {
                    return Err(Error::Invalid("the residual's Jacobians must keep their pattern".into()));
                }
                moves.iter().for_each(|&[from, to]| values[to as usize] = own.values()[from as usize]);
            }
            Ok((layout, values))
        };
        let of_matrix = |variable: Variable| {
            if !model.part(Role::Residual).structure.couples(variable, input) {
                return SparseMatrix::zeros(rows, self.entries.len());
            }
            let (layout, values) = team.agree(own_values(variable))?;
            SparseMatrix::new(layout.derivative.clone(), team.sum(values)?.data.into())
        };
        Ok([of_matrix(State)?, of_matrix(Rate)?])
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
                let parts = self.probe(context, variable, 0..self.count, |colour, at| {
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
