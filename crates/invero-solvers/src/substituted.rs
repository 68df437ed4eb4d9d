//! A function of fewer numbers, which a map spreads over one of its variables.

use std::sync::Arc;

use crate::dense::{as_block, as_vector};
use crate::{
    At, Coarsening, Error, Excerpt, Function, Operator, Residual, Result, SparseMatrix, Structure, Variable,
    Vector,
};

/// A residual or an observation whose parameter or auxiliary input is a `map` of a new one.
///
/// It lets a field be given on a coarser mesh, or by the weights of a few shapes. Substitute the same map
/// in a residual and in its observation.
#[derive(Clone)]
pub struct Substituted<F> {
    inner: F,
    variable: Variable,
    map: Map,
}

#[derive(Clone)]
enum Map {
    Linear(Arc<SparseMatrix>),
    Nonlinear(Arc<dyn Function>),
}

impl<F: Function> Substituted<F> {
    /// The function of the vector that the matrix `map` takes to `variable`.
    pub fn new(inner: F, variable: Variable, map: impl Into<Arc<SparseMatrix>>) -> Result<Self> {
        Self::of(inner, variable, Map::Linear(map.into()))
    }

    /// The same with a `map` that is any function of the new `variable`, the time and the experiment.
    ///
    /// # Errors
    /// `Invalid` if the map depends on another variable, and `Size` unless it has an output for each entry of the old one.
    pub fn nonlinear(inner: F, variable: Variable, map: Arc<dyn Function>) -> Result<Self> {
        if Variable::ALL.iter().any(|&other| other != variable && map.structure().depends_on(other)) {
            return Err(Error::Invalid(format!(
                "the map of the {variable:?} may depend on no other variable"
            )));
        }
        Self::of(inner, variable, Map::Nonlinear(map))
    }

    fn of(inner: F, variable: Variable, map: Map) -> Result<Self> {
        if matches!(variable, Variable::State | Variable::Rate) {
            return Err(Error::Invalid(
                "only the parameter and the auxiliary input can be substituted".into(),
            ));
        }
        let outputs = match &map {
            Map::Linear(matrix) => matrix.rows(),
            Map::Nonlinear(function) => function.outputs(),
        };
        Error::check_size("a column of the map", inner.size(variable), outputs)?;
        Ok(Self { inner, variable, map })
    }

    fn within<T>(&self, at: &At<'_>, work: impl FnOnce(&At<'_>) -> Result<T>) -> Result<T> {
        let spread = match &self.map {
            Map::Linear(matrix) => matrix.apply_to(&Vector::from_column_slice(at.get(self.variable)))?,
            Map::Nonlinear(function) => function.value(at)?,
        };
        work(&at.with(self.variable, spread.as_slice()))
    }

    fn map_jacobian(&self, at: &At<'_>) -> Result<Arc<SparseMatrix>> {
        match &self.map {
            Map::Linear(matrix) => Ok(matrix.clone()),
            Map::Nonlinear(function) => function.jacobian(at, self.variable).map(Arc::new),
        }
    }

    /// The chain rule on the columns of a derivative with respect to `variable`.
    fn chained(&self, at: &At<'_>, matrix: SparseMatrix, variable: Variable) -> Result<SparseMatrix> {
        if variable == self.variable { matrix.times(&*self.map_jacobian(at)?) } else { Ok(matrix) }
    }

    /// The chain rule on both sides of a second derivative.
    fn chained_twice(
        &self,
        at: &At<'_>,
        matrix: SparseMatrix,
        [rows, columns]: [Variable; 2],
    ) -> Result<SparseMatrix> {
        let matrix = self.chained(at, matrix, columns)?;
        if rows == self.variable { self.map_jacobian(at)?.transpose().times(&matrix) } else { Ok(matrix) }
    }

    /// The map, if its own curvature is a part of the second derivative with respect to these `variables`.
    fn curved_map(&self, variables: [Variable; 2]) -> Option<&dyn Function> {
        match &self.map {
            Map::Nonlinear(function) if variables == [self.variable; 2] => Some(&**function),
            _ => None,
        }
    }
}

impl<F: Function> Function for Substituted<F> {
    fn outputs(&self) -> usize {
        self.inner.outputs()
    }

    fn size(&self, variable: Variable) -> usize {
        match &self.map {
            _ if variable != self.variable => self.inner.size(variable),
            Map::Linear(matrix) => matrix.columns(),
            Map::Nonlinear(function) => function.size(variable),
        }
    }

    fn structure(&self) -> Structure {
        let inner = self.inner.structure();
        if matches!(self.map, Map::Linear(_)) {
            return inner;
        }
        // Every Jacobian that depends on the map's value changes as that does.
        let affected = Variable::ALL
            .iter()
            .filter(|&&other| other == self.variable || inner.couples(other, self.variable));
        affected.fold(inner.coupling(self.variable, self.variable), |structure, &other| {
            structure.varying_in_time(other).varying_by_experiment(other)
        })
    }

    fn value(&self, at: &At<'_>) -> Result<Vector> {
        self.within(at, |at| self.inner.value(at))
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        self.chained(at, self.within(at, |at| self.inner.jacobian(at, variable))?, variable)
    }

    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        let Some(map) = self.curved_map([rows, columns]) else {
            let inner = self.within(at, |at| self.inner.curvature(at, weights, rows, columns))?;
            return self.chained_twice(at, inner, [rows, columns]);
        };
        let gradient = self.within(at, |at| self.inner.gradient(at, weights, rows))?;
        let of_map = map.curvature(at, gradient.as_slice(), rows, columns)?;
        if !self.inner.structure().couples(rows, columns) {
            return Ok(of_map);
        }
        let inner = self.within(at, |at| self.inner.curvature(at, weights, rows, columns))?;
        self.chained_twice(at, inner, [rows, columns])?.plus(1.0, &of_map)
    }

    fn gradient(&self, at: &At<'_>, weights: &[f64], variable: Variable) -> Result<Vector> {
        let gradient = self.within(at, |at| self.inner.gradient(at, weights, variable))?;
        if variable == self.variable {
            self.map_jacobian(at)?.apply_transposed(&as_block(gradient)).map(as_vector)
        } else {
            Ok(gradient)
        }
    }
}

impl<F: Residual> Residual for Substituted<F> {
    fn state_parts(&self) -> Vec<usize> {
        self.inner.state_parts()
    }

    fn experiments(&self) -> usize {
        self.inner.experiments()
    }

    fn initial_state(&self, at: &At<'_>) -> Result<Vector> {
        self.within(at, |at| self.inner.initial_state(at))
    }

    fn initial_jacobian(&self, at: &At<'_>, variable: Variable) -> Result<Option<SparseMatrix>> {
        let matrix = self.within(at, |at| self.inner.initial_jacobian(at, variable))?;
        matrix.map(|matrix| self.chained(at, matrix, variable)).transpose()
    }

    fn initial_curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<Option<SparseMatrix>> {
        let matrix = self.within(at, |at| self.inner.initial_curvature(at, weights, rows, columns))?;
        let chained = matrix.map(|matrix| self.chained_twice(at, matrix, [rows, columns])).transpose()?;
        let Some(map) = self.curved_map([rows, columns]) else { return Ok(chained) };
        let Some(jacobian) = self.within(at, |at| self.inner.initial_jacobian(at, rows))? else {
            return Ok(chained);
        };
        let gradient = jacobian.apply_transposed(&as_block(Vector::from_column_slice(weights)))?;
        let of_map = map.curvature(at, gradient.as_slice(), rows, columns)?;
        chained.iter().try_fold(of_map, |sum, chained| sum.plus(1.0, chained)).map(Some)
    }

    fn varying_load(&self, at: &At<'_>) -> Result<Option<Vector>> {
        match self.map {
            Map::Linear(_) => self.within(at, |at| self.inner.varying_load(at)),
            // The inner residual does not know which of its terms the map makes vary.
            Map::Nonlinear(_) => Ok(None),
        }
    }

    fn coarsening(&self) -> Result<Coarsening> {
        self.inner.coarsening()
    }

    fn excerpt(&self, rows: &[usize]) -> Result<Option<Excerpt>> {
        let Some(inner) = self.inner.excerpt(rows)? else { return Ok(None) };
        let function = Arc::new(Substituted::of(inner.function, self.variable, self.map.clone())?);
        Ok(Some(Excerpt { function, ..inner }))
    }
}
