//! One rank's part of a PDE, on divided vectors.
//!
//! The residual is `r(u) = Σ Eᵀ rₖ(E u)`, summed over the ranks `k`. Here `rₖ` has the integrals over a rank's own cells and the
//! boundary values of its own unknowns, and `E` is the [`Halo`]'s map from the unknowns that it owns to those that it holds.

use std::sync::Arc;

use invero_solvers::dense::{as_block, as_vector};
use invero_solvers::{
    self as solvers, At, Division, Function, Halo, Residual, SparseMatrix, Structure, Variable, Vector,
};

use super::Pde;
use super::cut::Needs;
use super::parts::Parts;
use super::renumbering::Renumbering;
use crate::{Error, Observation, Result};

/// What one rank keeps of a [divided](super::PdeBuilder::divide) PDE: its own cells, and one layer around them.
///
/// Its state is the unknowns that the rank owns, and a product with its matrices exchanges values with neighbours only. It
/// does not refer to the whole PDE or to its mesh. All ranks make each call together, inside a pool of one thread.
///
/// Give it to `Steady` or `Transient` with the solver MUMPS or hypre, and that map to `Summed::over_subdomains`.
#[derive(Clone)]
pub struct Subdomain(Arc<Data>);

struct Data {
    function: OnHalo<Pde>,
    division: Division,
    places: Renumbering,
    /// For each cell that it keeps, whether that is its own.
    is_own: Vec<bool>,
    /// The place among the held unknowns of each that it owns.
    own_places: Vec<usize>,
    state_parts: Vec<usize>,
    parameter_parts: Vec<usize>,
}

impl Pde {
    /// This rank's subdomain, which the ranks make together. There is none if the mesh is so coarse that some rank would own
    /// no unknown, or if it is a curved line or surface of which some rank's part is flat.
    pub fn subdomain(&self) -> Result<Option<Subdomain>> {
        let team = &self.parts.team;
        let owners = self.owners()?;
        let is_own = |unknown: usize| owners[unknown] as usize == team.rank();
        let own: Vec<usize> = (0..owners.len()).filter(|&unknown| is_own(unknown)).collect();
        if team.gather(own.len())?.contains(&0) {
            return Ok(None);
        }
        let (pde, places) = self.cut(self.needs(&is_own)?, &is_own)?;
        if team.gather(pde.mesh().dimension())?.iter().any(|&own| own != self.mesh().dimension()) {
            return Ok(None);
        }
        let held: Vec<_> =
            places.unknowns[0].iter().map(|&unknown| (unknown, owners[unknown] as usize)).collect();
        let selection = |variable: Variable| {
            let kept = &places.unknowns[Renumbering::list(variable)];
            SparseMatrix::from_rows(kept.len(), self.size(variable), |i, row| row.push((kept[i], 1.0)))
        };
        let inputs = [selection(Variable::Parameter)?, selection(Variable::Auxiliary)?];
        let own_in_part = |start: &mut usize, size: usize| {
            let before = own.partition_point(|&unknown| unknown < *start);
            *start += size;
            Some(own.partition_point(|&unknown| unknown < *start) - before)
        };
        let state_parts = self.state_parts().into_iter().scan(0, own_in_part).collect();
        let halo = Arc::new(Halo::new(team, own, &held)?);
        Ok(Some(Subdomain(Arc::new(Data {
            function: OnHalo {
                inner: Self { parts: Parts::default(), ..pde },
                halo: halo.clone(),
                is_residual: true,
            },
            division: Division::new(halo, owners.len(), inputs),
            is_own: places.cells.iter().map(|&cell| self.parts.is_own(cell)).collect(),
            own_places: (0..held.len()).filter(|&place| is_own(held[place].0)).collect(),
            places,
            state_parts,
            parameter_parts: self.parameter_parts(),
        }))))
    }

    /// For each entry of the state, the first rank that has it in a cell.
    fn owners(&self) -> Result<Vec<u32>> {
        let mut owners = vec![self.parts.team.size() as u32 - 1; self.outputs()];
        for (first, cells) in self.state_tables()? {
            for (cell, unknowns) in cells.enumerate() {
                for &unknown in unknowns {
                    // An absent unknown points outside the state.
                    if let Some(owner) = owners.get_mut(first + unknown as usize) {
                        *owner = (*owner).min(self.parts.rank_of(cell) as u32);
                    }
                }
            }
        }
        Ok(owners)
    }

    /// This rank's cells, those that share an unknown with them, and whatever else the values of its own unknowns read.
    fn needs(&self, is_own: &dyn Fn(usize) -> bool) -> Result<Needs> {
        let mut needs = Needs::default();
        needs.cells.extend((0..self.mesh().cell_count()).filter(|&cell| self.parts.is_own(cell)));
        self.add_far_cells(&mut needs.cells);
        let mut is_near = vec![false; self.outputs()];
        // A field that is one number has it in every cell.
        for (first, cells) in
            self.state_tables()?.into_iter().filter(|own| own.1.clone().flatten().any(|&k| k > 0))
        {
            let of_own =
                cells.clone().enumerate().filter(|cell| self.parts.is_own(cell.0)).flat_map(|cell| cell.1);
            of_own
                .for_each(|&k| is_near.get_mut(first + k as usize).into_iter().for_each(|near| *near = true));
            let touches =
                |unknowns: &[u32]| unknowns.iter().any(|&k| is_near.get(first + k as usize) == Some(&true));
            needs.cells.extend(cells.enumerate().filter(|cell| touches(cell.1)).map(|cell| cell.0));
        }

        needs
            .cells
            .extend(self.constraints.expressions.cells(is_own).chain(self.initial_expressions.cells(is_own)));
        needs.inputs.extend(self.constraints.controls(is_own));
        for (variable, map) in &self.initial_maps {
            let entries = (0..map.rows()).filter(|&i| is_own(i)).flat_map(|i| map.row(i));
            needs.inputs.extend(entries.map(|(j, _)| (*variable, j)));
        }
        // An input that is empty on one rank alone would make that rank skip products that the others make.
        needs.inputs.extend([(Variable::Parameter, 0), (Variable::Auxiliary, 0)]);
        Ok(needs)
    }
}

impl Subdomain {
    /// This rank's term of an `observation` of the whole PDE: that of the points in its own cells.
    ///
    /// # Errors
    /// `Invalid` if the observation is of another model.
    pub fn observing(&self, observation: &Observation) -> Result<Arc<dyn Function>> {
        let Data { function, division, places, is_own, .. } = &*self.0;
        let whole = observation.fields();
        let fields = function.inner.fields();
        if whole.len() != fields.len() || whole.size(Variable::State) != division.size {
            return Err(Error::Invalid("the observation is of another model than the subdomain".into()));
        }
        let place = |field: usize, unknown: usize| places.of_fields[field].binary_search(&unknown).ok();
        let inner =
            observation.within(fields, |cell| places.cell(cell).is_some_and(|cell| is_own[cell]), place)?;
        Ok(Arc::new(OnHalo { inner, halo: function.halo.clone(), is_residual: false }))
    }

    /// The number of cells that it keeps.
    pub fn cell_count(&self) -> usize {
        self.0.is_own.len()
    }
}

/// A function of the held unknowns, as one of the owned ones. A residual's outputs are unknowns too, and an observation's are
/// this rank's terms of the readings.
struct OnHalo<F> {
    inner: F,
    halo: Arc<Halo>,
    is_residual: bool,
}

fn is_divided(variable: Variable) -> bool {
    matches!(variable, Variable::State | Variable::Rate)
}

impl<F: Function> OnHalo<F> {
    /// The held values from the `own` ones, if those are of a divided vector and are given.
    fn spread(&self, own: &[f64], is_divided: bool) -> solvers::Result<Vector> {
        let own = Vector::from_column_slice(own);
        if !is_divided || own.is_empty() {
            return Ok(own);
        }
        self.halo.team().check_single_thread()?;
        self.halo.spread(&as_block(own)).map(as_vector)
    }

    fn collect(&self, held: Vector, is_divided: bool) -> solvers::Result<Vector> {
        if is_divided { self.halo.collect(&as_block(held)).map(as_vector) } else { Ok(held) }
    }

    /// `work` at the held values of the state and of its rate.
    fn at_held<T>(
        &self,
        at: &At<'_>,
        work: impl FnOnce(&At<'_>) -> solvers::Result<T>,
    ) -> solvers::Result<T> {
        let state = self.spread(at.state, true)?;
        let rate = self.spread(at.rate, true)?;
        work(&at.with(Variable::State, state.as_slice()).with(Variable::Rate, rate.as_slice()))
    }

    fn between(&self, matrix: SparseMatrix, are_divided: [bool; 2]) -> solvers::Result<SparseMatrix> {
        let [rows, columns] = are_divided.map(|is_divided| is_divided.then_some(&self.halo));
        matrix.with_halos(rows, columns)
    }
}

impl<F: Function> Function for OnHalo<F> {
    fn outputs(&self) -> usize {
        if self.is_residual { self.halo.own().len() } else { self.inner.outputs() }
    }

    fn size(&self, variable: Variable) -> usize {
        if is_divided(variable) { self.halo.own().len() } else { self.inner.size(variable) }
    }

    fn structure(&self) -> Structure {
        self.inner.structure()
    }

    fn value(&self, at: &At<'_>) -> solvers::Result<Vector> {
        self.collect(self.at_held(at, |at| self.inner.value(at))?, self.is_residual)
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> solvers::Result<SparseMatrix> {
        let held = self.at_held(at, |at| self.inner.jacobian(at, variable))?;
        self.between(held, [self.is_residual, is_divided(variable)])
    }

    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> solvers::Result<SparseMatrix> {
        let weights = self.spread(weights, self.is_residual)?;
        let held = self.at_held(at, |at| self.inner.curvature(at, weights.as_slice(), rows, columns))?;
        self.between(held, [rows, columns].map(is_divided))
    }

    fn gradient(&self, at: &At<'_>, weights: &[f64], variable: Variable) -> solvers::Result<Vector> {
        let weights = self.spread(weights, self.is_residual)?;
        let held = self.at_held(at, |at| self.inner.gradient(at, weights.as_slice(), variable))?;
        self.collect(held, is_divided(variable))
    }
}

impl Function for Subdomain {
    fn outputs(&self) -> usize {
        self.0.function.outputs()
    }

    fn size(&self, variable: Variable) -> usize {
        self.0.function.size(variable)
    }

    fn structure(&self) -> Structure {
        self.0.function.structure()
    }

    fn value(&self, at: &At<'_>) -> solvers::Result<Vector> {
        self.0.function.value(at)
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> solvers::Result<SparseMatrix> {
        self.0.function.jacobian(at, variable)
    }

    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> solvers::Result<SparseMatrix> {
        self.0.function.curvature(at, weights, rows, columns)
    }

    fn gradient(&self, at: &At<'_>, weights: &[f64], variable: Variable) -> solvers::Result<Vector> {
        self.0.function.gradient(at, weights, variable)
    }
}

impl Residual for Subdomain {
    fn experiments(&self) -> usize {
        self.0.function.inner.experiments()
    }

    fn initial_state(&self, at: &At<'_>) -> solvers::Result<Vector> {
        let function = &self.0.function;
        Ok(function
            .inner
            .initial_state(&at.with(Variable::State, &[]).with(Variable::Rate, &[]))?
            .select_rows(&self.0.own_places))
    }

    /// A rank whose own initial values do not depend on `variable` still takes part in the products of the others.
    fn initial_jacobian(&self, at: &At<'_>, variable: Variable) -> solvers::Result<Option<SparseMatrix>> {
        let function = &self.0.function;
        let own = function.at_held(at, |at| function.inner.initial_jacobian(at, variable))?;
        if !function.halo.team().gather(usize::from(own.is_some()))?.contains(&1) {
            return Ok(None);
        }
        let own = own.map_or_else(|| SparseMatrix::zeros(function.halo.held(), self.size(variable)), Ok)?;
        function.between(own, [true, false]).map(Some)
    }

    fn initial_curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> solvers::Result<Option<SparseMatrix>> {
        let function = &self.0.function;
        let weights = function.spread(weights, true)?;
        function.at_held(at, |at| function.inner.initial_curvature(at, weights.as_slice(), rows, columns))
    }

    fn varying_load(&self, at: &At<'_>) -> solvers::Result<Option<Vector>> {
        let function = &self.0.function;
        let held = function.at_held(at, |at| function.inner.varying_load(at))?;
        held.map(|held| function.collect(held, true)).transpose()
    }

    /// Those of the whole parameter.
    fn parameter_parts(&self) -> Vec<usize> {
        self.0.parameter_parts.clone()
    }

    fn state_parts(&self) -> Vec<usize> {
        self.0.state_parts.clone()
    }

    fn division(&self) -> Option<&Division> {
        Some(&self.0.division)
    }
}
