//! The work on one batch: interpolate, evaluate the form, contract with the shape functions, scatter.

use std::f64::consts::TAU;
use std::ops::Range;
use std::sync::atomic::{AtomicU64, Ordering::Relaxed};

use invero_solvers::simd::{LANES, Lanes, Simd};
use invero_solvers::{At, dispatch};

use super::Integral;
use super::geometry::Geometry;
use super::integral::{Measure, Rule, Table};
use super::layout::Targets;
use super::plan::{Pair, Plan, Read};
use crate::element::DERIVATIVES;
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

impl Job<'_> {
    pub fn run(&self, groups: &[Range<usize>]) {
        let integral = self.integral;
        let plan = self.plan;
        let mesh = &self.fields.mesh;
        let reads = &integral.sparsity.reads;
        let terms = &integral.sparsity.passes[0].writes;
        let points = integral.rules[0].weights.len();
        let tables = &integral.rules[0].tables;
        let functions = tables[0].iter().map(|table| table.functions).max().unwrap_or(1);
        let has_laplacian = reads.iter().chain(terms).any(|&slot| slot::is_laplacian(slot));
        let mut geometry: Vec<Geometry> =
            (0..tables.len()).map(|side| Geometry::new(mesh, side, points, has_laplacian)).collect();
        let mut scratch = Scratch::new(self.fields, &integral.sparsity);
        let buffer = |count: usize| vec![Lanes::ZERO; count * points];
        let mut inputs = buffer(reads.len());
        let mut weights = buffer(terms.len());
        let mut raw = buffer(terms.len());
        let mut coefficients = buffer(plan.coefficients);
        let mut reference = buffer(DERIVATIVES.len().pow(2));
        let mut local = vec![Lanes::ZERO; functions];
        let mut halfway = buffer(DERIVATIVES.len());
        let mut radii = buffer(usize::from(matches!(integral.measure, Measure::Axisymmetric(_))));

        dispatch!(|simd| for batch in groups.iter().cloned().flatten() {
            let rule = &integral.rules[integral.batches[batch].rule];
            for side in &mut geometry {
                side.update(simd, mesh, rule, &integral.batches[batch]);
            }
            let cells = Cells { batch, rule, geometry: &geometry };
            for (&slot, out) in
                reads.iter().zip(inputs.chunks_exact_mut(points)).take_while(|read| *read.0 < slot::FIELDS)
            {
                if slot == slot::TIME {
                    out.fill(simd.splat(self.at.time))
                } else {
                    let (side, slot) = match slot {
                        slot::FAR_SIZE => (1, slot::SIZE),
                        slot::FAR_DEPTH => (1, slot::DEPTH),
                        _ => (0, slot),
                    };
                    geometry[side].read(simd, slot, mesh, rule, out)
                }
            }
            for read in &plan.reads {
                let count = self.table(rule, Some(read.field)).functions;
                self.fields.with_coefficients(
                    read.field,
                    read.quantity,
                    self.at,
                    #[inline(always)]
                    |own| gather(own, integral.unknowns(read.field, batch, count), &mut local),
                );
                self.interpolate(simd, cells, read, &local, &mut reference, &mut inputs);
            }
            for read in &plan.weight_reads {
                let count = self.table(rule, Some(read.field)).functions;
                gather(
                    &self.weights[self.fields.range(read.field)],
                    integral.unknowns(read.field, batch, count),
                    &mut local,
                );
                self.interpolate(simd, cells, read, &local, &mut reference, &mut weights);
            }
            for step in &plan.steps {
                let inputs = Inputs { reads, values: &inputs, points };
                let out = &mut coefficients[step.first * points..];
                let Some(places) = &step.weighted else {
                    integral.form.evaluate(&step.pass, inputs, &mut scratch, out);
                    continue;
                };
                integral.form.evaluate(&step.pass, inputs, &mut scratch, &mut raw);
                for q in 0..points {
                    let mut sum = Lanes::ZERO;
                    for (k, place) in places.iter().enumerate() {
                        sum = simd.fma(raw[k * points + q], weights[place * points + q], sum);
                    }
                    out[q] = sum;
                }
            }
            if !radii.is_empty() {
                geometry[0].read(simd, slot::POSITION, mesh, rule, &mut radii);
                for coefficient in coefficients.chunks_exact_mut(points) {
                    for (value, &radius) in coefficient.iter_mut().zip(&radii) {
                        *value = simd.mul(*value, simd.mul(radius, simd.splat(TAU)));
                    }
                }
            }
            for (pair, targets) in
                plan.pairs.iter().zip(self.targets).filter(|block| !block.0.entries.is_empty())
            {
                self.pull_back(simd, cells, pair, &coefficients, &mut reference);
                self.contract(simd, cells, pair, &reference, &mut halfway, targets);
            }
        });
    }

    #[inline(always)]
    fn table<'a>(&self, rule: &'a Rule, field: Option<usize>) -> &'a Table {
        match field {
            Some(field) => &rule.tables[self.fields.side(field)][self.fields[field].space.degree()],
            None => &rule.tables[0][0],
        }
    }

    /// Takes a cell's coefficients to the quantities of `read` at every point.
    #[inline(always)]
    fn interpolate(
        &self,
        simd: impl Simd,
        cells: Cells<'_>,
        read: &Read,
        local: &[Lanes],
        reference: &mut [Lanes],
        out: &mut [Lanes],
    ) {
        let table = self.table(cells.rule, Some(read.field));
        let points = cells.rule.weights.len();
        let local = &local[..table.functions];
        for &derivative in &read.derivatives {
            for k in derivative * points..(derivative + 1) * points {
                let mut sum = Lanes::ZERO;
                for (&value, &coefficient) in table.values[k * local.len()..][..local.len()].iter().zip(local)
                {
                    sum = simd.axpy(value, coefficient, sum);
                }
                reference[k] = sum;
            }
        }
        let geometry = &cells.geometry[self.fields.side(read.field)];
        for (place, operator) in &read.outputs {
            for q in 0..points {
                let map = &geometry.frame(q).map[operator.map..];
                let mut sum = Lanes::ZERO;
                for (derivative, &weight) in operator.derivatives.clone().zip(map) {
                    sum = simd.fma(weight, reference[derivative * points + q], sum);
                }
                out[place * points + q] = sum;
            }
        }
    }

    /// Turns the coefficients of operators in space into weighted ones of reference derivatives.
    #[inline(always)]
    fn pull_back(
        &self,
        simd: impl Simd,
        cells: Cells<'_>,
        pair: &Pair,
        coefficients: &[Lanes],
        reference: &mut [Lanes],
    ) {
        let points = cells.rule.weights.len();
        let place = |a: usize, b: usize| (a * DERIVATIVES.len() + b) * points;
        for &a in &pair.row_derivatives {
            for &b in &pair.column_derivatives {
                reference[place(a, b)..][..points].fill(Lanes::ZERO);
            }
        }
        let of_row = &cells.geometry[self.fields.side(pair.row)];
        let of_column = &cells.geometry[self.fields.side(pair.column.unwrap_or(0))];
        for (left, right, coefficient) in &pair.entries {
            let coefficients = &coefficients[coefficient * points..][..points];
            for (i, a) in left.derivatives.clone().enumerate() {
                for (j, b) in right.derivatives.clone().enumerate() {
                    let sums = &mut reference[place(a, b)..][..points];
                    let mut factor = Lanes::ZERO;
                    for q in 0..points {
                        if let Some(frame) = cells.geometry[0].distinct_frame(q) {
                            factor = simd.mul(
                                simd.mul(
                                    of_row.frame(q).map[left.map + i],
                                    of_column.frame(q).map[right.map + j],
                                ),
                                frame.density,
                            );
                        }
                        sums[q] = simd.fma(
                            simd.mul(factor, simd.splat(cells.rule.weights[q])),
                            coefficients[q],
                            sums[q],
                        );
                    }
                }
            }
        }
    }

    /// Multiplies by the shape functions on both sides, one column at a time, and adds to the sums.
    #[inline(always)]
    fn contract(
        &self,
        simd: impl Simd,
        cells: Cells<'_>,
        pair: &Pair,
        reference: &[Lanes],
        halfway: &mut [Lanes],
        targets: &[[u32; LANES]],
    ) {
        let rows = self.table(cells.rule, Some(pair.row));
        let columns = self.table(cells.rule, pair.column);
        let height = rows.functions;
        let width = columns.functions;
        let points = cells.rule.weights.len();
        let targets = &targets[cells.batch * height * width..][..height * width];
        let halfway = &mut halfway[..pair.row_derivatives.len() * points];
        for j in 0..width {
            for (&a, sums) in pair.row_derivatives.iter().zip(halfway.chunks_exact_mut(points)) {
                for (q, out) in sums.iter_mut().enumerate() {
                    let mut sum = Lanes::ZERO;
                    for &b in &pair.column_derivatives {
                        let value = columns.values[(b * points + q) * width + j];
                        sum = simd.axpy(value, reference[(a * DERIVATIVES.len() + b) * points + q], sum);
                    }
                    *out = sum;
                }
            }
            let column = Column {
                rows,
                derivatives: &pair.row_derivatives,
                halfway,
                points,
                targets: &targets[j..],
                width,
            };
            match height {
                ..=3 => column.add::<3>(simd, self.sums),
                6 | 9 | 27 => column.add::<6>(simd, self.sums),
                10 | 15 | 20 | 35 => column.add::<5>(simd, self.sums),
                _ => column.add::<4>(simd, self.sums),
            }
        }
    }
}

/// One column of a block, with the trial function already multiplied in.
struct Column<'a> {
    rows: &'a Table,
    derivatives: &'a [usize],
    halfway: &'a [Lanes],
    points: usize,
    targets: &'a [[u32; LANES]],
    width: usize,
}

impl Column<'_> {
    /// Finishes `N` rows at a time, in registers.
    #[inline(always)]
    fn add<const N: usize>(&self, simd: impl Simd, sums: &[AtomicU64]) {
        let height = self.rows.functions;
        for first in (0..height).step_by(N) {
            let mut entries = [Lanes::ZERO; N];
            for (k, &a) in self.derivatives.iter().enumerate() {
                for (q, &factor) in self.halfway[k * self.points..][..self.points].iter().enumerate() {
                    let values = &self.rows.values[(a * self.points + q) * height + first..][..N];
                    for i in 0..N {
                        entries[i] = simd.axpy(values[i], factor, entries[i]);
                    }
                }
            }
            for (i, entry) in (first..height).zip(&entries) {
                for (&target, value) in self.targets[i * self.width].iter().zip(&entry.0) {
                    // Spare lanes and absent unknowns point outside the sums.
                    if let Some(sum) = sums.get(target as usize) {
                        sum.store((f64::from_bits(sum.load(Relaxed)) + value).to_bits(), Relaxed);
                    }
                }
            }
        }
    }
}

/// Collects the coefficients of a batch. Absent unknowns and absent rates read as zero.
#[inline(always)]
fn gather(values: &[f64], unknowns: &[[u32; LANES]], local: &mut [Lanes]) {
    for (local, unknowns) in local.iter_mut().zip(unknowns) {
        for lane in 0..LANES {
            local.0[lane] = values.get(unknowns[lane] as usize).copied().unwrap_or(0.0);
        }
    }
}
