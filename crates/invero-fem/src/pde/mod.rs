//! A discretized PDE, as a residual.

mod builder;
mod coarsening;
mod constraints;
mod cut;
mod nodal;
mod nodes;
mod parts;
mod readings;
mod renumbering;
mod sample;
mod site;
mod slip;
mod subdomain;
mod values;

use std::ops::Range;

pub use builder::PdeBuilder;
use constraints::Constraints;
use invero_mesh::Mesh;
use invero_solvers::{
    At, Coarsening, Error, Excerpt, Function, Operator, Residual, Result, SparseMatrix, Structure, Variable,
    Vector, dense,
};
use nodal::NodalValues;
use parts::Parts;
pub use readings::Observable;
pub use sample::Sample;
pub use subdomain::Subdomain;
pub use values::Prescribable;

use crate::assembly::{Assembler, Task};
use crate::fields::Fields;
use crate::{Field, Space};
use site::Data;
pub use site::Site;

/// A PDE on a mesh, made by a [`PdeBuilder`].
///
/// Each [`Variable`] lists the coefficients of its fields one after another, in the order in which
/// they were declared. The state holds every unknown; a constrained one has its constraint as its row.
pub struct Pde {
    assembler: Assembler,
    constraints: Constraints,
    experiments: usize,
    initial_values: Vec<(Field, Data)>,
    /// The linear maps from other variables to the initial state.
    initial_maps: Vec<(Variable, SparseMatrix)>,
    initial_expressions: NodalValues,
    structure: Structure,
    /// The components of each vector among the state fields.
    vectors: Vec<Vec<usize>>,
    parts: Parts,
}

impl Pde {
    /// The mesh.
    pub fn mesh(&self) -> &Mesh {
        &self.fields().mesh
    }

    /// The space of a field.
    pub fn space(&self, field: Field) -> &Space {
        &self.fields()[field.0].space
    }

    /// Where the coefficients of a field lie within its variable.
    pub fn range(&self, field: Field) -> Range<usize> {
        self.fields().range(field.0)
    }

    /// For each entry of the state, the first cell that has it. For discontinuous elements these are the groups of a
    /// [`BlockIterative`](invero_solvers::BlockIterative) solver.
    pub fn cells_of_unknowns(&self) -> Vec<usize> {
        let mut cells = vec![0; self.outputs()];
        for field in self.fields().all().filter(|field| field.1 == Some(Variable::State)) {
            let table = self.space(field).table_on(self.mesh()).unwrap_or_default();
            let count = table.len() / self.mesh().cell_count();
            let own = &mut cells[self.range(field)];
            for (k, &unknown) in table.iter().enumerate().rev() {
                own.get_mut(unknown as usize).into_iter().for_each(|cell| *cell = k / count);
            }
        }
        cells
    }

    /// The sum of what each rank has assembled from its own cells.
    fn summed(&self, own: Vector) -> Result<Vector> {
        self.parts.team.check_single_thread()?;
        self.parts.team.sum(dense::as_block(own)).map(dense::as_vector)
    }

    /// The residual, from this rank's part of the integrals.
    fn constrained(&self, own: Vector, at: &At<'_>) -> Result<Vector> {
        let mut residual = self.constraints.residual(self.summed(own)?, at);
        if let Some(prescribed) = self.constraints.expressions.value(at)? {
            residual -= prescribed;
        }
        Ok(residual)
    }

    /// The numbers of the fields that make up the state.
    fn state_fields(&self) -> Vec<usize> {
        let fields = self.fields();
        (0..fields.len()).filter(|&field| fields.owner(field) == Some(Variable::State)).collect()
    }

    pub(crate) fn fields(&self) -> &Fields {
        &self.assembler.fields
    }

    /// `matrix` less a derivative of the prescribed expressions. That counts once, on the first rank.
    fn less_prescribed(
        &self,
        matrix: SparseMatrix,
        prescribed: Option<SparseMatrix>,
    ) -> Result<SparseMatrix> {
        let whole = match prescribed.filter(|_| self.parts.team.rank() == 0) {
            Some(prescribed) => matrix.plus(-1.0, &prescribed)?,
            None => matrix,
        };
        Ok(whole.summed_over(&self.parts.team))
    }
}

impl Function for Pde {
    fn outputs(&self) -> usize {
        self.size(Variable::State)
    }

    fn size(&self, variable: Variable) -> usize {
        self.fields().size(variable)
    }

    fn structure(&self) -> Structure {
        self.structure
    }

    fn value(&self, at: &At<'_>) -> Result<Vector> {
        self.constrained(self.assembler.vector(Task::Value, at, &[])?, at)
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        let assembled = self.assembler.entries(Task::Jacobian(variable), at, &[])?;
        // The constraints' own entries count once, on the first rank.
        let constrained =
            self.constraints.jacobian(assembled, at, variable, f64::from(self.parts.team.rank() == 0))?;
        self.less_prescribed(constrained, self.constraints.expressions.jacobian(at, variable)?)
    }

    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        let assembled =
            self.assembler.matrix(Task::Curvature(rows, columns), at, &self.constraints.weights(weights)?)?;
        self.less_prescribed(assembled, self.constraints.expressions.curvature(at, weights, rows, columns)?)
    }

    fn gradient(&self, at: &At<'_>, weights: &[f64], variable: Variable) -> Result<Vector> {
        let own = self.assembler.vector(Task::Gradient(variable), at, &self.constraints.weights(weights)?)?;
        let mut gradient = self.summed(own)?;
        self.constraints.entries(at, variable).for_each(|(i, j, value)| gradient[j] += weights[i] * value);
        if let Some(prescribed) = self.constraints.expressions.jacobian(at, variable)? {
            gradient -= dense::as_vector(
                prescribed.apply_transposed(&dense::as_block(Vector::from_column_slice(weights)))?,
            );
        }
        Ok(gradient)
    }
}

impl Residual for Pde {
    fn parameter_parts(&self) -> Vec<usize> {
        self.fields().parts(Variable::Parameter).collect()
    }

    /// Each scalar field is a part, and each vector.
    fn state_parts(&self) -> Vec<usize> {
        let mut parts: Vec<usize> = Vec::new();
        for Field(field, _) in self.fields().all().filter(|field| field.1 == Some(Variable::State)) {
            let is_further_component = self.vectors.iter().any(|vector| vector[1..].contains(&field));
            let earlier = parts.pop_if(|_| is_further_component).unwrap_or(0);
            parts.push(earlier + self.fields().range(field).len());
        }
        parts
    }

    fn experiments(&self) -> usize {
        self.experiments
    }

    fn varying_load(&self, at: &At<'_>) -> Result<Option<Vector>> {
        self.constrained(self.assembler.varying_value(at)?, at).map(Some)
    }

    fn excerpt(&self, rows: &[usize]) -> Result<Option<Excerpt>> {
        let sample = self.sample(rows).map_err(|cause| Error::Invalid(cause.to_string()))?;
        sample.into_excerpt(self).map(Some)
    }

    fn coarsening(&self) -> Result<Coarsening> {
        self.coarsening_over(&[])
            .map_err(|cause| Error::Invalid(format!("the spaces cannot be coarsened: {cause}")))
    }

    fn initial_state(&self, at: &At<'_>) -> Result<Vector> {
        self.fields().check_inputs(at)?;
        let mut state = Vector::zeros(self.outputs());
        for (field, value) in &self.initial_values {
            self.range(*field)
                .zip(self.space(*field).nodes())
                .for_each(|(i, &x)| state[i] = value(&Site::new(x, at)));
        }
        for (variable, map) in &self.initial_maps {
            state += map.apply_to(&Vector::from_column_slice(at.get(*variable)))?;
        }
        self.constraints.prescribed(at).into_iter().for_each(|(i, value)| state[i] = value);
        for values in [&self.initial_expressions, &self.constraints.expressions] {
            if let Some(values) = values.value(at)? {
                state += values;
            }
        }
        Ok(state)
    }

    fn initial_jacobian(&self, at: &At<'_>, variable: Variable) -> Result<Option<SparseMatrix>> {
        if matches!(variable, Variable::State | Variable::Rate) {
            return Ok(None);
        }
        let mut entries: Vec<_> =
            self.constraints.entries(at, variable).map(|(i, j, value)| (i, j, -value)).collect();
        for (_, map) in self.initial_maps.iter().filter(|map| map.0 == variable) {
            let free = (0..map.rows()).filter(|&i| !self.constraints.is_prescribed(i));
            free.for_each(|i| entries.extend(map.row(i).map(|(j, value)| (i, j, value))));
        }
        let affine = (!entries.is_empty())
            .then(|| SparseMatrix::from_triplets(self.outputs(), self.size(variable), entries))
            .transpose()?;
        let inside = self.initial_expressions.jacobian(at, variable)?;
        let prescribed = self.constraints.expressions.jacobian(at, variable)?;
        nodal::sum(affine, nodal::sum(inside, prescribed)?)
    }

    fn initial_curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<Option<SparseMatrix>> {
        let inside = self.initial_expressions.curvature(at, weights, rows, columns)?;
        let prescribed = self.constraints.expressions.curvature(at, weights, rows, columns)?;
        nodal::sum(inside, prescribed)
    }
}
