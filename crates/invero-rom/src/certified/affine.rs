//! The affine pieces of a linear residual.

use std::sync::Arc;

use invero_solvers::Variable::{Auxiliary, Parameter, Rate, State};
use invero_solvers::dense::{self, as_block, inner_products, product, zeros};
use invero_solvers::{
    At, Block, Direct, Error, Inverse, LinearSolver, Operator, Residual, Result, SparseMatrix, Vector, random,
};

/// The equations for `u − lift`, which vanishes wherever `u` is prescribed.
pub(super) struct Affine {
    pub lift: Vector,
    /// `A₀`, each `Aₖ`, and in time `M`.
    operators: Vec<SparseMatrix>,
    /// `f₀` and each `fₖ`.
    pub loads: Block,
    pub energy: SparseMatrix,
    pub riesz: Arc<dyn Inverse>,
    /// Whether `A₀` does more than hold the Dirichlet rows.
    pub has_fixed_part: bool,
    time: Option<(f64, usize)>,
    solver: Direct,
}

impl Affine {
    pub fn new(residual: &dyn Residual, reference: &Vector, time: Option<(f64, usize)>) -> Result<Self> {
        let structure = residual.structure();
        let count = residual.size(Parameter);
        Error::check_size("the reference parameter", count, reference.len())?;
        reference
            .iter()
            .chain(time.as_ref().map(|time| &time.0))
            .try_for_each(|&value| Error::check_positive("a reference parameter or time step", value))?;
        let is_timed = time.is_some()
            && (structure.couples(Rate, Parameter)
                || structure.varies_in_time(State)
                || structure.varies_in_time(Rate));
        if !structure.is_affine_in(&[State, Rate])
            || !structure.is_affine_in(&[Parameter])
            || is_timed
            || residual.size(Auxiliary) > 0
        {
            return Err(Error::Invalid("the bound needs a residual that is linear in the state and affine in the parameter, with a constant mass matrix".into()));
        }
        let lift = residual.initial_state(&At::new(&[], reference.as_slice()))?;
        let zero = vec![0.0; count];
        let at = At::new(lift.as_slice(), &zero);
        let mut operators = vec![residual.jacobian(&at, State)?];
        let mut loads = as_block(-residual.value(&at)?);
        if time.is_some_and(|time| {
            residual
                .value(&at.at_time(0.37 * time.0))
                .is_ok_and(|later| (later + loads.column(0)).amax() > 0.0)
        }) {
            return Err(Error::Invalid("the bound needs a load that does not depend on time".into()));
        }
        for k in 0..count {
            let unit: Vec<f64> = (0..count).map(|j| f64::from(j == k)).collect();
            let at = at.with(Parameter, &unit);
            let piece = residual.jacobian(&at, State)?.plus(-1.0, &operators[0])?;
            // A parameter often acts on a small part of the mesh.
            operators.push(SparseMatrix::from_rows(piece.rows(), piece.columns(), |i, row| {
                row.extend(piece.row(i).filter(|entry| entry.1 != 0.0))
            })?);
            loads = dense::side_by_side(&loads, &as_block(-residual.value(&at)? - loads.column(0)));
        }
        operators.extend(time.map(|_| residual.jacobian(&at, Rate)).transpose()?);
        let solver = Direct::new();
        let energy = residual.jacobian(&at.with(Parameter, reference.as_slice()), State)?;
        let riesz = solver.prepare(&energy)?;

        // Two vectors that vanish where the state is prescribed test what the bound assumes.
        let free = |i: usize| energy.row(i).count() > 1;
        let probes = random::normal(lift.len(), 0..2, 1)
            .map_with_location(|i, _, value| if free(i) { value } else { 0.0 });
        let forms = operators
            .iter()
            .map(|operator| Ok(inner_products(&probes, &operator.apply(&probes)?)))
            .collect::<Result<Vec<_>>>()?;
        let is_unfit = |form: &Block| {
            (form[(0, 1)] - form[(1, 0)]).abs() > 1e-10 * form.amax() || form.diagonal().min() < 0.0
        };
        if forms.iter().any(is_unfit) || (0..lift.len()).any(|i| !free(i) && loads.row(i).amax() > 0.0) {
            return Err(Error::Invalid("the bound needs symmetric positive pieces, and Dirichlet values that the initial state holds".into()));
        }
        Ok(Self {
            lift,
            has_fixed_part: forms[0].amax() > 0.0,
            operators,
            loads,
            energy,
            riesz,
            time,
            solver,
        })
    }

    pub fn pieces(&self) -> usize {
        self.operators.len()
    }

    /// Every operator applied to the first of `vectors`, then to the second, and so on.
    pub fn images(&self, vectors: &Block) -> Result<Block> {
        let images =
            self.operators.iter().map(|operator| operator.apply(vectors)).collect::<Result<Vec<_>>>()?;
        let columns: Vec<_> = (0..vectors.ncols())
            .flat_map(|j| images.iter().map(move |image| dense::column(image, j)))
            .collect();
        Ok(Block::from_vec(vectors.nrows(), columns.len(), columns.concat()))
    }

    /// The solution, or its values after each step, less the lift.
    pub fn solve(&self, parameter: &[f64]) -> Result<Block> {
        let weights: Vec<f64> =
            [1.0].iter().chain(parameter).copied().chain(self.time.map(|time| time.0.recip())).collect();
        let mut values = vec![0.0; self.energy.values().len()];
        let pattern = self.energy.pattern();
        for (operator, weight) in self.operators.iter().zip(&weights) {
            for (i, (j, value)) in
                (0..operator.rows()).flat_map(|i| operator.row(i).map(move |entry| (i, entry)))
            {
                values[pattern.position(i, j).ok_or_else(|| {
                    Error::Invalid("the residual's Jacobians must share a pattern".into())
                })?] += weight * value;
            }
        }
        let inverse = self.solver.prepare(&SparseMatrix::new(pattern.clone(), values)?)?;
        let load = product(
            &self.loads,
            &Block::from_column_slice(self.loads.ncols(), 1, &weights[..self.loads.ncols()]),
        );
        let Some((step, steps)) = self.time else { return inverse.solve(load) };
        let mut states = zeros(load.len(), steps);
        let mut state = zeros(load.len(), 1);
        for mut column in states.column_iter_mut() {
            state = inverse.solve(self.operators[self.pieces() - 1].apply(&state)? / step + &load)?;
            column.copy_from(&state);
        }
        Ok(states)
    }
}
