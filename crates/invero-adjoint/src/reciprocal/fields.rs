//! The fields of unit sources at all points, and the derivatives that they give with no further solve.
//!
//! With `Aₖ = K + sₖ M` and the points' loads `P`, the fields are `Uₖ = Aₖ⁻¹ P` and the couplings `Gₖ = Pᵀ Uₖ`. Since `Aₖ` is
//! symmetric, each field is also the adjoint of a sensor at its point, and `∂Gₖ = −Uₖᵀ ∂Aₖ Uₖ`.

use std::sync::Arc;

use invero_solvers::dense::{
    self, as_block, as_vector, axpy, column, dot, inner_products, product, stacked_transposes,
};
use invero_solvers::{
    Block, Error, Inverse, Lazy, LinearSolver, Operator, Result, SparseMatrix, Variable, Vector,
};
use rayon::prelude::*;

use super::colouring::Colouring;
use super::pencil::{Pair, Pencil};
use super::plan::Plan;
use crate::local::Context;

pub(super) struct Fields {
    pub plan: Arc<Plan>,
    pub context: Arc<Context>,
    pub readings: Vector,
    pencil: Pencil,
    /// For each shift, its factor and `Uₖ`.
    pub inverses: Vec<Arc<dyn Inverse>>,
    pub blocks: Vec<Block>,
    /// The same fields *by unknown*: a column holds all values at one unknown, shift after shift.
    local: Lazy<Block>,
    /// For the parameter, and for the auxiliary inputs.
    derivatives: [Lazy<Pair<SparseMatrix>>; 2],
}

impl Fields {
    pub fn new(plan: &Arc<Plan>, context: Arc<Context>) -> Result<Self> {
        let pencil = Pencil::new(&context)?;
        let [stiffness, mass] = &pencil.matrices;
        // A source on a prescribed value has no effect, and a sensor there reads zero.
        let mut loads = dense::zeros(stiffness.rows(), plan.points.rows());
        for point in 0..plan.points.rows() {
            let free = plan.points.row(point).filter(|&(i, _)| !pencil.is_prescribed[i]);
            free.for_each(|(i, value)| loads[(i, point)] = value);
        }
        let solve = |&shift: &f64| {
            let inverse = context.model.prepare(&stiffness.clone().plus(shift, mass)?)?;
            Ok((inverse.solve(loads.clone())?, inverse))
        };
        let (blocks, inverses): (Vec<Block>, Vec<_>) =
            plan.shifts.values.par_iter().map(solve).collect::<Result<_>>()?;
        context.model.counter.with(|counts| counts.forward += blocks.len() * loads.ncols());

        let couplings = blocks.iter().map(|block| plan.points.apply(block)).collect::<Result<Vec<_>>>()?;
        // The sums hold for eigenvalues from 0 up, and then a point's own coupling falls as the shift grows.
        for pair in couplings.windows(2) {
            let [before, after] = [pair[0].trace(), pair[1].trace()];
            if !(0.0..=before * (1.0 + 1e-6)).contains(&after) {
                return Err(Error::NotPositiveDefinite { curvature: after.min(before - after) });
            }
        }
        let readings = mixed(plan, &couplings)?;
        Error::check_finite("the readings", readings.as_slice())?;
        Ok(Self {
            plan: plan.clone(),
            context,
            readings,
            pencil,
            inverses,
            blocks,
            local: Lazy::default(),
            derivatives: Default::default(),
        })
    }

    pub fn colouring(&self) -> &Colouring {
        self.plan.colouring.get(|| Colouring::new(&self.pencil.matrices[0]))
    }

    pub fn local(&self) -> &Block {
        self.local.get(|| stacked_transposes(&self.blocks))
    }

    fn derivatives(&self, input: Variable) -> Result<&Pair<SparseMatrix>> {
        self.context.model.input_size(input)?;
        if self.colouring().pattern != *self.pencil.matrices[0].pattern() {
            return Err(Error::Invalid("the residual's Jacobians must keep their pattern".into()));
        }
        let known = &self.derivatives[usize::from(input != Variable::Parameter)];
        known.try_get(|| self.colouring().derivatives(&self.context, input, &self.plan.team))
    }

    /// `−∂Aₖ Uₖ` along one direction, for each shift.
    pub fn loads(&self, from: Variable, direction: &[f64]) -> Result<Vec<Block>> {
        let direction = as_block(Vector::from_column_slice(direction));
        let change = |derivative: &SparseMatrix| {
            let values = derivative.apply_transposed(&direction)?.as_slice().to_vec();
            SparseMatrix::new(self.colouring().pattern.clone(), values)
        };
        let [stiffness, mass] = self.derivatives(from)?.each_ref().map(change);
        let (stiffness, mass) = (stiffness?.scaled(-1.0), mass?);
        let load = |(block, shift): (&Block, &f64)| stiffness.clone().plus(-shift, &mass)?.apply(block);
        self.blocks.par_iter().zip(&self.plan.shifts.values).map(load).collect()
    }

    /// The change of the readings that goes with such `loads`.
    pub fn readings_change(&self, loads: &[Block]) -> Result<Vector> {
        let couplings: Vec<Block> =
            self.blocks.par_iter().zip(loads).map(|(block, load)| inner_products(block, load)).collect();
        mixed(&self.plan, &couplings)
    }

    /// The adjoints `Vₖ = Uₖ Wₖ` by unknown, where `Wₖ` is the symmetric matrix of the couplings' weights in `weightsᵀ F`.
    pub fn adjoints(&self, weights: &[f64]) -> Result<Block> {
        let Plan { points, mixing, .. } = &*self.plan;
        let count = points.rows();
        let pulled = mixing.matrix.apply_transposed(&as_block(Vector::from_column_slice(weights)))?;
        let width = mixing.bands[0].len();
        let adjoint = |(shift, block): (usize, &Block)| {
            let own = &pulled.as_slice()[shift / width * count * count..][..count * count];
            let own = Block::from_column_slice(count, count, own);
            product(block, &((&own + own.transpose()) * (0.5 * mixing.weights[shift])))
        };
        Ok(stacked_transposes(&self.blocks.par_iter().enumerate().map(adjoint).collect::<Vec<_>>()))
    }

    /// The weight of each entry of `K` and of `M` in `−Σₖ tr(leftₖᵀ Aₖ rightₖ)`, for blocks by unknown.
    pub fn entry_weights(&self, left: &Block, right: &Block) -> Pair<Vec<f64>> {
        let pattern = &self.colouring().pattern;
        let count = self.plan.points.rows();
        let row = |i: usize| {
            let own = column(left, i);
            let by_shift = own.chunks(count).zip(&self.plan.shifts.values);
            let shifted: Vec<f64> =
                by_shift.flat_map(|(part, shift)| part.iter().map(move |x| shift * x)).collect();
            pattern.row(i).iter().map(move |&l| {
                let other = column(right, l as usize);
                (-dot(own, other), -dot(&shifted, other))
            })
        };
        let (of_stiffness, of_mass) = (0..pattern.rows()).into_par_iter().flat_map_iter(row).unzip();
        [of_stiffness, of_mass]
    }

    /// The gradient of the sum of the matrices' entries, each times its weight.
    pub fn gradient(&self, to: Variable, weights: &Pair<Vec<f64>>) -> Result<Vector> {
        let [stiffness, mass] = self.derivatives(to)?;
        let [of_stiffness, of_mass] = weights.each_ref().map(|own| Vector::from_column_slice(own));
        Ok(stiffness.apply_to(&of_stiffness)? + mass.apply_to(&of_mass)?)
    }

    /// The whole Jacobian, with a row for each reading.
    pub fn jacobian(&self, to: Variable) -> Result<Block> {
        let derivatives = self.derivatives(to)?;
        let matrix = &self.plan.mixing.matrix;
        self.local();
        dense::by_groups(matrix.rows(), derivatives[0].rows(), |entries| {
            let mut slopes = Vec::with_capacity(matrix.columns() * entries.len());
            entries.clone().for_each(|j| self.push_coupling_slopes(derivatives, j, &mut slopes));
            matrix.apply(&Block::from_vec(matrix.columns(), entries.len(), slopes))
        })
    }

    /// Appends `−Σₖ wₖ Uₖᵀ (∂Aₖ/∂mⱼ) Uₖ` for each band. Only the few unknowns around `mⱼ` take part.
    fn push_coupling_slopes(&self, derivatives: &Pair<SparseMatrix>, j: usize, out: &mut Vec<f64>) {
        let Plan { points, shifts, mixing, .. } = &*self.plan;
        let count = points.rows();
        let entries = &self.colouring().entries;
        let local = self.local();
        let mut rows: Vec<u32> =
            derivatives.iter().flat_map(|own| own.row(j)).map(|(position, _)| entries[position][0]).collect();
        rows.sort_unstable();
        rows.dedup();

        // (∂K/∂mⱼ) U and (∂M/∂mⱼ) U in those rows, by unknown.
        let [of_stiffness, of_mass] = derivatives.each_ref().map(|derivative| {
            let mut images = dense::zeros(local.nrows(), rows.len());
            for (position, slope) in derivative.row(j) {
                let [row, other] = entries[position];
                let place = rows.partition_point(|&own| own < row);
                axpy(slope, column(local, other as usize), dense::column_mut(&mut images, place));
            }
            images
        });

        for band in &mixing.bands {
            let length = rows.len() * band.len();
            let mut left = Vec::with_capacity(count * length);
            let mut right = Vec::with_capacity(count * length);
            for (place, &row) in rows.iter().enumerate() {
                left.extend_from_slice(&column(local, row as usize)[band.start * count..band.end * count]);
                for k in band.clone() {
                    let [stiff, massive] =
                        [&of_stiffness, &of_mass].map(|own| &column(own, place)[k * count..][..count]);
                    let (weight, shift) = (mixing.weights[k], shifts.values[k]);
                    right.extend(stiff.iter().zip(massive).map(|(a, b)| -weight * (a + shift * b)));
                }
            }
            let [left, right] = [left, right].map(|own| Block::from_vec(count, length, own));
            out.extend_from_slice(dense::outer_products(&left, &right).as_slice());
        }
    }
}

/// The readings for the given couplings of each shift.
fn mixed(plan: &Plan, couplings: &[Block]) -> Result<Vector> {
    let count = plan.points.rows();
    let mut sums = dense::zeros(count * count, plan.mixing.bands.len());
    for (band, shifts) in plan.mixing.bands.iter().enumerate() {
        for k in shifts.clone() {
            axpy(plan.mixing.weights[k], couplings[k].as_slice(), dense::column_mut(&mut sums, band));
        }
    }
    plan.mixing.matrix.apply_to(&as_vector(sums))
}
