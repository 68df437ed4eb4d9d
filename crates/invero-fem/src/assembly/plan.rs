//! Which pointwise derivatives a vector or matrix needs, and where each goes.

use std::ops::Range;

use invero_solvers::Variable;

use super::Integral;
use super::geometry::entry;
use crate::fields::Fields;
use crate::form::slot;
use crate::pointwise::Pass;

/// What to assemble from the residual `r` and, where it says so, weights `w`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub(crate) enum Task {
    Value,
    /// The gradient of `wᵀr`.
    Gradient(Variable),
    Jacobian(Variable),
    /// A block of the Hessian of `wᵀr`.
    Curvature(Variable, Variable),
}

impl Task {
    const VARIABLES: usize = Variable::ALL.len();
    pub(super) const COUNT: usize = (1 + Self::VARIABLES).pow(2);

    pub(super) fn index(self) -> usize {
        let row = if self.is_weighted() { 1 + self.rows() as usize } else { 0 };
        row * (1 + Self::VARIABLES) + self.columns().map_or(0, |variable| 1 + variable as usize)
    }

    pub(super) fn is_weighted(self) -> bool {
        matches!(self, Self::Gradient(_) | Self::Curvature(..))
    }

    pub(super) fn rows(self) -> Variable {
        if let Self::Gradient(rows) | Self::Curvature(rows, _) = self { rows } else { Variable::State }
    }

    pub(super) fn columns(self) -> Option<Variable> {
        if let Self::Jacobian(columns) | Self::Curvature(_, columns) = self { Some(columns) } else { None }
    }
}

/// The reference derivatives that make up an operator.
#[derive(Clone, Debug)]
pub(super) struct Operator {
    pub derivatives: Range<usize>,
    /// The [`entry`] of a cell's map that is the weight of the first. A value has none.
    pub entry: Option<usize>,
}

impl Operator {
    pub fn new(quantity: usize, dimension: usize) -> Self {
        match slot::operator(quantity) {
            slot::VALUE => Self { derivatives: 0..1, entry: None },
            slot::LAPLACIAN => {
                Self { derivatives: 4..4 + dimension * (dimension + 1) / 2, entry: Some(entry::LAPLACIAN) }
            }
            axis => Self {
                derivatives: 1..1 + dimension,
                entry: Some(entry::GRADIENT + 3 * (axis - slot::GRADIENT)),
            },
        }
    }
}

/// Quantities of one field to interpolate from one set of coefficients.
pub(super) struct Read {
    pub field: usize,
    /// The first of the quantities, which tells rates from the rest.
    pub quantity: usize,
    /// Whether the coefficients are the weights of the field's equations.
    pub is_weight: bool,
    pub derivatives: Range<usize>,
    /// Each quantity's place among the inputs: the slots that the form reads, and then a weight for each of its terms.
    pub outputs: Vec<(usize, Operator)>,
}

/// A pass, whose terms become coefficients from `first` on, or one coefficient if they are weighted.
pub(super) struct Step {
    pub pass: Pass,
    pub first: usize,
    /// The place of each term's weight among the inputs, if the terms are to be weighted and summed.
    pub weighted: Option<Vec<usize>>,
}

/// The block of a cell's matrix between two fields. A vector has no column field.
pub(super) struct Pair {
    pub row: usize,
    pub column: Option<usize>,
    /// `(row operator, column operator, coefficient)`.
    pub entries: Vec<(Operator, Operator, usize)>,
    pub row_derivatives: Range<usize>,
    pub column_derivatives: Range<usize>,
}

pub(super) struct Plan {
    pub reads: Vec<Read>,
    pub steps: Vec<Step>,
    pub coefficients: usize,
    pub pairs: Vec<Pair>,
}

impl Plan {
    pub fn new(fields: &Fields, integral: &Integral, task: Task) -> Self {
        let sparsity = &integral.sparsity;
        let dimension = fields.mesh.shape().dimension();
        let terms = &sparsity.passes[0].writes;
        let mut plan = Self { reads: Vec::new(), steps: Vec::new(), coefficients: 0, pairs: Vec::new() };
        let is = |slot: usize, variable: Variable| fields.variable(slot) == Some(variable);
        let in_time = |variable: Variable| matches!(variable, Variable::State | Variable::Rate);
        // For each input that is a weight which some pass needs, the slot of its term.
        let mut weights = vec![None; sparsity.reads.len() + terms.len()];
        for pass in &sparsity.passes {
            let each_term =
                |column: Option<usize>| pass.writes.iter().enumerate().map(move |(k, &row)| (row, column, k));
            let entries: Vec<(usize, Option<usize>, usize)> = match (task, pass.seeds.as_slice()) {
                (Task::Value, []) => each_term(None).collect(),
                (Task::Jacobian(variable), &[a]) if is(a, variable) => each_term(Some(a)).collect(),
                // The Jacobians for the state and the rate are added in every time step, so they share a pattern.
                (Task::Jacobian(variable), &[a])
                    if in_time(variable) && fields.variable(a).is_some_and(in_time) =>
                {
                    each_term(Some(a)).for_each(|(row, column, _)| _ = plan.pair(row, column));
                    continue;
                }
                (Task::Gradient(variable), &[a]) if is(a, variable) => vec![(a, None, 0)],
                (Task::Curvature(rows, columns), &[a, b]) => {
                    let orders = [(a, b), (b, a)].into_iter().take(1 + usize::from(a != b));
                    orders
                        .filter(|&(a, b)| is(a, rows) && is(b, columns))
                        .map(|(a, b)| (a, Some(b), 0))
                        .collect()
                }
                _ => continue,
            };
            let Some(&(_, _, last)) = entries.last() else { continue };
            let first = plan.coefficients;
            plan.coefficients += last + 1;
            let weigh = |&slot: &usize| {
                let place = sparsity.reads.len() + terms.partition_point(|&term| term < slot);
                weights[place] = Some(slot);
                place
            };
            let weighted = task.is_weighted().then(|| pass.writes.iter().map(weigh).collect());
            plan.steps.push(Step { pass: pass.clone(), first, weighted });
            for (row, column, k) in entries {
                let [left, right] = [Some(row), column].map(|slot| {
                    Operator::new(slot.and_then(slot::split).map_or(slot::VALUE, |own| own.1), dimension)
                });
                let pair = plan.pair(row, column);
                include(&mut pair.row_derivatives, &left);
                include(&mut pair.column_derivatives, &right);
                pair.entries.push((left, right, first + k));
            }
        }
        plan.reads = reads(sparsity.reads.iter().copied().map(Some), dimension, false);
        plan.reads.extend(reads(weights.into_iter(), dimension, true));
        plan.pairs.sort_by_key(|pair| (pair.row, pair.column));
        plan
    }

    fn pair(&mut self, row: usize, column: Option<usize>) -> &mut Pair {
        let field = |slot: usize| slot::split(slot).map_or(0, |own| own.0);
        let row = field(row);
        let column = column.map(field);
        let index =
            self.pairs.iter().position(|pair| (pair.row, pair.column) == (row, column)).unwrap_or_else(
                || {
                    self.pairs.push(Pair {
                        row,
                        column,
                        entries: Vec::new(),
                        row_derivatives: 0..0,
                        column_derivatives: 0..0,
                    });
                    self.pairs.len() - 1
                },
            );
        &mut self.pairs[index]
    }
}

/// Widens a run of `derivatives` to those of `operator`.
fn include(derivatives: &mut Range<usize>, operator: &Operator) {
    let Range { start, end } = operator.derivatives;
    *derivatives = if derivatives.end == 0 {
        start..end
    } else {
        derivatives.start.min(start)..derivatives.end.max(end)
    };
}

/// Groups the inputs that belong to fields by their coefficients. Their `slots` ascend.
fn reads(slots: impl Iterator<Item = Option<usize>>, dimension: usize, is_weight: bool) -> Vec<Read> {
    let mut reads: Vec<Read> = Vec::new();
    for (place, (field, quantity)) in slots.enumerate().filter_map(|(k, slot)| Some((k, slot::split(slot?)?)))
    {
        if reads.last().is_none_or(|last| last.field != field || quantity == slot::RATE) {
            reads.push(Read { field, quantity, is_weight, derivatives: 0..0, outputs: Vec::new() });
        }
        let last = reads.len() - 1;
        let operator = Operator::new(quantity, dimension);
        include(&mut reads[last].derivatives, &operator);
        reads[last].outputs.push((place, operator));
    }
    reads
}
