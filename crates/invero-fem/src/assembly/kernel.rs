//! The work on one batch: interpolate, evaluate the form, contract with the shape functions, scatter.

use std::borrow::Cow;
use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::atomic::AtomicU64;

use invero_solvers::simd::{LANES, Lanes, Simd};
use invero_solvers::{At, Pattern, dispatch};

use super::Integral;
use super::geometry::{Geometry, entry};
use super::integral::{Measure, Rule};
use super::layout::Targets;
use super::plan::{Pair, Plan, Read};
use super::scatter::Blocks;
use super::tables::Table;
use crate::fields::Fields;
use crate::form::slot;
use crate::pointwise::{Inputs, Scratch};

/// One integral's part of one vector or matrix.
pub(super) struct Job<'a> {
    pub fields: &'a Fields,
    pub integral: &'a Integral,
    pub plan: &'a Plan,
    pub at: &'a At<'a>,
    pub weights: &'a [f64],
    /// For a matrix.
    pub pattern: Option<&'a Pattern>,
    pub targets: &'a Targets,
    pub sums: &'a [AtomicU64],
}

/// A batch whose cells have been mapped.
#[derive(Clone, Copy)]
struct Cells<'a> {
    batch: usize,
    rule: &'a Rule,
    /// For each side.
    geometry: &'a [Geometry],
}

/// What passes between the steps of the work on a batch. Most of it is by quantity, then point.
struct Buffers {
    /// The slots that the form reads, and then the weights of its terms.
    inputs: Vec<Lanes>,
    /// The terms of one pass, before they are weighted.
    terms: Vec<Lanes>,
    /// The results of all passes.
    coefficients: Vec<Lanes>,
    /// The weight of each point in the integral.
    measure: Vec<Lanes>,
    /// One quantity.
    spare: Vec<Lanes>,
    /// A field's reference derivatives, or the coefficients of such derivatives on both sides of a block.
    reference: Vec<Lanes>,
    /// Those coefficients, times each trial function.
    halfway: Vec<Lanes>,
    /// A field's coefficients in a cell, or a block of the cell's matrix.
    local: Vec<Lanes>,
}

impl Job<'_> {
    fn buffers(&self) -> Buffers {
        let Self { integral, plan, .. } = self;
        let rule = &integral.rules[0];
        let by_point = |count: usize| vec![Lanes::ZERO; count * rule.weights.len()];
        let functions = |field: Option<usize>| self.table(rule, field).functions;
        let over_pairs = |size: &dyn Fn(&Pair) -> usize| plan.pairs.iter().map(size).fold(0, usize::max);
        let over_reads = |size: &dyn Fn(&Read) -> usize| plan.reads.iter().map(size).fold(0, usize::max);
        let weights = integral.sparsity.passes[0].writes.len() * usize::from(!self.weights.is_empty());
        let reference = over_pairs(&|pair| pair.row_derivatives.len() * pair.column_derivatives.len())
            .max(over_reads(&|read| read.derivatives.len()));
        let local = over_pairs(&|pair| functions(Some(pair.row)) * functions(pair.column))
            .max(over_reads(&|read| functions(Some(read.field))));
        Buffers {
            inputs: by_point(integral.sparsity.reads.len() + weights),
            terms: by_point(weights),
            coefficients: by_point(plan.coefficients),
            measure: by_point(1),
            spare: by_point(1),
            reference: by_point(reference),
            halfway: by_point(over_pairs(&|pair| pair.row_derivatives.len() * functions(pair.column))),
            local: vec![Lanes::ZERO; local],
        }
    }

    pub fn run(&self, groups: &[Range<usize>]) {
        let Self { fields, integral, plan, .. } = *self;
        let sparsity = &integral.sparsity;
        let points = integral.rules[0].weights.len();
        let has_laplacian =
            sparsity.reads.iter().chain(&sparsity.passes[0].writes).any(|&slot| slot::is_laplacian(slot));
        let mut geometry: Vec<Geometry> = (0..integral.rules[0].tables.len())
            .map(|side| Geometry::new(&fields.mesh, side, points, has_laplacian))
            .collect();
        let source = |read: &Read| match read.is_weight {
            true => Cow::Borrowed(&self.weights[fields.range(read.field)]),
            false => fields.coefficients(read.field, read.quantity, self.at),
        };
        let sources: Vec<_> = plan.reads.iter().map(source).collect();
        let mut scratch = Scratch::new(fields, sparsity);
        let buffers = &mut self.buffers();

        for batch in groups.iter().cloned().flatten() {
            let rule = &integral.rules[integral.batches[batch].rule];
            dispatch!(|simd| for side in &mut geometry {
                side.update(simd, &fields.mesh, rule, &integral.batches[batch]);
            });
            let cells = Cells { batch, rule, geometry: &geometry };
            dispatch!(|simd| {
                self.read_geometry(simd, cells, buffers);
                for (read, values) in plan.reads.iter().zip(&sources) {
                    self.interpolate(simd, cells, read, values, buffers);
                }
                self.evaluate(simd, &mut scratch, buffers);
                self.apply_measure(simd, cells, buffers);
            });
            for (k, pair) in plan.pairs.iter().enumerate().filter(|pair| !pair.1.entries.is_empty()) {
                dispatch!(|simd| self.pull_back(simd, cells, pair, buffers));
                let size = dispatch!(|simd| self.contract(simd, cells, pair, buffers));
                let blocks = Blocks {
                    batch,
                    count: integral.batches[batch].count,
                    unknowns: integral.unknowns(pair.row, batch, self.table(rule, Some(pair.row)).functions),
                    first_row: fields.range(pair.row).start,
                    entries: &buffers.local[..size],
                };
                match self.pattern {
                    Some(pattern) => blocks.add_to_matrix(pattern, &self.targets[k], self.sums),
                    None => blocks.add_to_vector(self.sums),
                }
            }
        }
    }

    #[inline(always)]
    fn table<'a>(&self, rule: &'a Rule, field: Option<usize>) -> &'a Table {
        match field {
            Some(field) => &rule.tables[self.fields.side(field)][self.fields[field].space.degree()],
            None => &rule.tables[0][0],
        }
    }

    /// Fills the inputs that belong to no field.
    #[inline(always)]
    fn read_geometry(&self, simd: impl Simd, cells: Cells<'_>, buffers: &mut Buffers) {
        let points = cells.rule.weights.len();
        let slots = self.integral.sparsity.reads.iter().take_while(|&&slot| slot < slot::FIELDS);
        for (k, &slot) in slots.enumerate() {
            let out = &mut buffers.inputs[k * points..][..points];
            let (side, slot) = match slot {
                slot::FAR_SIZE => (1, slot::SIZE),
                slot::FAR_DEPTH => (1, slot::DEPTH),
                _ => (0, slot),
            };
            if slot == slot::TIME {
                out.fill(simd.splat(self.at.time));
            } else {
                cells.geometry[side].read(simd, slot, &self.fields.mesh, cells.rule, out);
            }
        }
    }

    /// Takes the coefficients of a field, which are `values`, to the quantities of `read` at every point.
    #[inline(always)]
    fn interpolate(
        &self,
        simd: impl Simd,
        cells: Cells<'_>,
        read: &Read,
        values: &[f64],
        buffers: &mut Buffers,
    ) {
        let Buffers { inputs, reference, local, .. } = buffers;
        let table = self.table(cells.rule, Some(read.field));
        let points = cells.rule.weights.len();
        gather(values, self.integral.unknowns(read.field, cells.batch, table.functions), local);
        let is_value_alone = read.derivatives == (0..1);
        let first = &mut inputs[read.outputs[0].0 * points..][..points];
        if table.functions == 1 {
            return first.fill(local[0]);
        }
        table.interpolate(
            simd,
            read.derivatives.clone(),
            local,
            if is_value_alone { first } else { &mut reference[..] },
        );
        let geometry = &cells.geometry[self.fields.side(read.field)];
        for (place, operator) in read.outputs.iter().filter(|_| !is_value_alone) {
            let out = &mut inputs[place * points..][..points];
            let reference = &reference[(operator.derivatives.start - read.derivatives.start) * points..];
            let Some(entry) = operator.entry else {
                out.copy_from_slice(&reference[..points]);
                continue;
            };
            geometry.weigh::<false>(simd, entry, reference, out);
            for k in 1..operator.derivatives.len() {
                geometry.weigh::<true>(simd, entry + k, &reference[k * points..], out);
            }
        }
    }

    /// Runs the passes of the form.
    #[inline(always)]
    fn evaluate(&self, simd: impl Simd, scratch: &mut Scratch<'_>, buffers: &mut Buffers) {
        let Buffers { inputs: values, terms, coefficients, measure, .. } = buffers;
        let points = measure.len();
        let inputs = Inputs { reads: &self.integral.sparsity.reads, values, points };
        for step in &self.plan.steps {
            let out = &mut coefficients[step.first * points..];
            let Some(places) = &step.weighted else {
                self.integral.form.evaluate(&step.pass, inputs, scratch, out);
                continue;
            };
            self.integral.form.evaluate(&step.pass, inputs, scratch, terms);
            let out = &mut out[..points];
            for (k, place) in places.iter().enumerate() {
                let factors = terms[k * points..].iter().zip(&values[place * points..]);
                for (sum, (&term, &weight)) in out.iter_mut().zip(factors) {
                    *sum = simd.fma(term, weight, if k == 0 { Lanes::ZERO } else { *sum });
                }
            }
        }
    }

    /// Multiplies every coefficient by the weight of its point in the integral.
    #[inline(always)]
    fn apply_measure(&self, simd: impl Simd, cells: Cells<'_>, buffers: &mut Buffers) {
        let Buffers { coefficients, measure, spare, .. } = buffers;
        let points = measure.len();
        if matches!(self.integral.measure, Measure::Axisymmetric(_)) {
            cells.geometry[0].read(simd, slot::POSITION, &self.fields.mesh, cells.rule, spare);
            for (radius, &weight) in spare.iter_mut().zip(&cells.rule.weights) {
                *radius = simd.mul(*radius, simd.splat(TAU * weight));
            }
        } else {
            for (out, &weight) in spare.iter_mut().zip(&cells.rule.weights) {
                *out = simd.splat(weight);
            }
        }
        cells.geometry[0].weigh::<false>(simd, entry::DENSITY, spare, measure);
        for k in 0..self.plan.coefficients {
            for (value, &weight) in coefficients[k * points..].iter_mut().zip(&*measure) {
                *value = simd.mul(*value, weight);
            }
        }
    }

    /// Turns the coefficients of operators in space into those of reference derivatives: by the row's, then the column's.
    #[inline(always)]
    fn pull_back(&self, simd: impl Simd, cells: Cells<'_>, pair: &Pair, buffers: &mut Buffers) {
        let Buffers { coefficients, spare, reference, .. } = buffers;
        let points = spare.len();
        let width = pair.column_derivatives.len();
        reference[..pair.row_derivatives.len() * width * points].fill(Lanes::ZERO);
        let of_row = &cells.geometry[self.fields.side(pair.row)];
        let of_column = &cells.geometry[self.fields.side(pair.column.unwrap_or(0))];
        for (left, right, coefficient) in &pair.entries {
            let coefficient = &coefficients[coefficient * points..][..points];
            for (i, a) in left.derivatives.clone().enumerate() {
                let b = right.derivatives.start - pair.column_derivatives.start;
                let sums = &mut reference[((a - pair.row_derivatives.start) * width + b) * points..];
                match (left.entry, right.entry) {
                    (None, None) => {
                        for (sum, &value) in sums.iter_mut().zip(coefficient) {
                            *sum = simd.axpy(1.0, value, *sum);
                        }
                    }
                    (Some(entry), None) => of_row.weigh::<true>(simd, entry + i, coefficient, sums),
                    (_, Some(entry)) => {
                        let mut values = coefficient;
                        if let Some(entry) = left.entry {
                            of_row.weigh::<false>(simd, entry + i, coefficient, spare);
                            values = spare;
                        }
                        for j in 0..right.derivatives.len() {
                            of_column.weigh::<true>(simd, entry + j, values, &mut sums[j * points..]);
                        }
                    }
                }
            }
        }
    }

    /// Multiplies by the shape functions on both sides. Returns the size of the block, which is left in `local`.
    #[inline(always)]
    fn contract(&self, simd: impl Simd, cells: Cells<'_>, pair: &Pair, buffers: &mut Buffers) -> usize {
        let Buffers { reference, halfway, local, .. } = buffers;
        let rows = self.table(cells.rule, Some(pair.row));
        let columns = self.table(cells.rule, pair.column);
        let width = columns.functions;
        let points = cells.rule.weights.len();
        // A single trial function is the constant 1.
        let mut x = &reference[..];
        if width > 1 {
            for a in 0..pair.row_derivatives.len() {
                columns.spread(
                    simd,
                    pair.column_derivatives.clone(),
                    &reference[a * pair.column_derivatives.len() * points..],
                    &mut halfway[a * points * width..],
                );
            }
            x = halfway;
        }
        rows.contract(simd, pair.row_derivatives.clone(), x, width, local);
        rows.functions * width
    }
}

/// Collects the coefficients of a batch. Absent unknowns and absent rates read as zero.
#[inline(always)]
fn gather(values: &[f64], unknowns: &[[u32; LANES]], local: &mut [Lanes]) {
    for (local, unknowns) in local.iter_mut().zip(unknowns) {
        *local = Lanes::from_fn(
            #[inline(always)]
            |lane| *values.get(unknowns[lane] as usize).unwrap_or(&0.0),
        );
    }
}
