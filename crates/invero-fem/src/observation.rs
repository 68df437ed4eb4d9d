//! What the sensors read, as a differentiable function of the fields.

use std::sync::Arc;

use invero_solvers::simd::{LANES, Lanes};
use invero_solvers::{
    self as solvers, At, Function, Operator, SparseMatrix, Structure, Variable, Vector, dense,
};

use crate::fields::Fields;
use crate::form::slot;
use crate::motion::Setting;
use crate::pointwise::{Inputs, Pass, Pointwise, Scratch, Sparsity};
use crate::{Error, Expression, Field, Point, Points, Result, Scalar, Terms, WeakForm};

/// Readings that are weighted sums of an [`Expression`] over points. The expression may be nonlinear
/// in the state and the parameter.
#[derive(Clone)]
pub struct Observation {
    fields: Fields,
    /// Each with the first reading that it adds to.
    parts: Vec<(usize, Arc<Part>)>,
}

struct Part {
    expression: Arc<dyn Pointwise>,
    sparsity: Sparsity,
    /// For each slot that is read, how to get its values at the points.
    inputs: Vec<Input>,
    /// From the values at the points to the readings.
    mixing: SparseMatrix,
    /// The cell of each point.
    cells: Vec<usize>,
}

enum Input {
    Geometry(Vec<f64>),
    Time,
    Field { field: usize, quantity: usize, matrix: SparseMatrix },
}

/// An expression passed off as the only term of a form, so that it is differentiated like one.
pub(crate) struct AsForm<E>(pub E, pub Field);

impl<E: Expression> WeakForm for AsForm<E> {
    #[inline(always)]
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        terms.value(self.1, self.0.evaluate(at));
    }
}

impl Observation {
    /// The readings `mixing · values` of an expression that has been wrapped in [`AsForm`]. If they are integrals, the
    /// values grow with the cells of a displaced mesh.
    pub(crate) fn of_form(
        fields: &Fields,
        points: &Points,
        expression: Arc<dyn Pointwise>,
        mixing: SparseMatrix,
        is_integral: bool,
    ) -> Result<Self> {
        solvers::Error::check_size("a row of the mixing matrix", points.weights().len(), mixing.columns())?;
        let fields = fields.clone();
        if !points.mesh.same_cells(&fields.mesh) {
            return Err(Error::Invalid("the points lie in another mesh than the model's".into()));
        }
        let setting = Setting { is_on_facets: !points.normals.is_empty(), is_two_sided: false, is_integral };
        let sparsity = Sparsity::new(&*expression, &fields, setting)?;
        let root = 1.0 / fields.mesh.shape().dimension() as f64;
        let input = |&slot: &usize| -> Result<Input> {
            let geometry = |(k, at): (usize, &invero_mesh::Location)| match slot {
                slot::SIZE => fields.mesh.frame(at.cell, at.local).measure.powf(root),
                slot::DEPTH => points.depths.get(k).copied().unwrap_or(0.0),
                ..slot::NORMAL => fields.mesh.position(at.cell, at.local)[slot - slot::POSITION],
                _ => points.normals.get(k).map_or(0.0, |normal| normal[slot - slot::NORMAL]),
            };
            Ok(match slot::split(slot) {
                Some((field, quantity)) => Input::Field {
                    field,
                    quantity,
                    matrix: points.matrix(&fields[field].space, slot::operator(quantity))?,
                },
                None if slot == slot::TIME => Input::Time,
                None => Input::Geometry(points.locations.iter().enumerate().map(geometry).collect()),
            })
        };
        if sparsity.reads.iter().any(|&slot| fields.variable(slot) == Some(Variable::Rate)) {
            return Err(Error::Invalid(
                "an observation cannot read a rate; make the rate a state field".into(),
            ));
        }
        let inputs = sparsity.reads.iter().map(input).collect::<Result<_>>()?;
        let cells = points.locations.iter().map(|at| at.cell).collect();
        Ok(Self { fields, parts: vec![(0, Arc::new(Part { expression, sparsity, inputs, mixing, cells }))] })
    }

    pub(crate) fn fields(&self) -> &Fields {
        &self.fields
    }

    /// The terms of the points in the cells that are wanted, as a function of the `fields` on a part of the mesh. `place`
    /// takes a field and one of its unknowns to the number that this has there.
    pub(crate) fn within(
        &self,
        fields: &Fields,
        is_wanted: impl Fn(usize) -> bool,
        place: impl Fn(usize, usize) -> Option<usize>,
    ) -> Result<Self> {
        let cut = |(first, part): &(usize, Arc<Part>)| {
            let points: Vec<usize> = (0..part.cells.len()).filter(|&k| is_wanted(part.cells[k])).collect();
            let input = |input: &Input| {
                Ok(match *input {
                    Input::Geometry(ref values) => {
                        Input::Geometry(points.iter().map(|&k| values[k]).collect())
                    }
                    Input::Time => Input::Time,
                    Input::Field { field, quantity, ref matrix } => {
                        let matrix =
                            SparseMatrix::from_rows(points.len(), fields[field].space.size(), |i, row| {
                                row.extend(
                                    matrix
                                        .row(points[i])
                                        .filter_map(|(j, value)| Some((place(field, j)?, value))),
                                );
                            })?;
                        Input::Field { field, quantity, matrix }
                    }
                })
            };
            let mixing = SparseMatrix::from_rows(part.mixing.rows(), points.len(), |i, row| {
                row.extend(
                    part.mixing
                        .row(i)
                        .filter_map(|(k, weight)| Some((points.binary_search(&k).ok()?, weight))),
                );
            })?;
            let part = Part {
                expression: part.expression.clone(),
                sparsity: part.sparsity.clone(),
                inputs: part.inputs.iter().map(input).collect::<Result<_>>()?,
                mixing,
                cells: Vec::new(),
            };
            Ok((*first, Arc::new(part)))
        };
        Ok(Self { fields: fields.clone(), parts: self.parts.iter().map(cut).collect::<Result<_>>()? })
    }

    /// These readings followed by those of `other`, which must observe the same model.
    pub fn and(mut self, other: Self) -> Self {
        let before = self.outputs();
        self.parts.extend(other.parts.into_iter().map(|(first, part)| (before + first, part)));
        self
    }

    /// These readings plus those of `other`, one by one, as for a cost with several integrals.
    pub fn plus(mut self, other: Self) -> Result<Self> {
        solvers::Error::check_size("the observation that is added", self.outputs(), other.outputs())?;
        self.parts.extend(other.parts);
        Ok(self)
    }

    /// Adds its derivatives to the `structure` of a function.
    pub(crate) fn describe(&self, structure: Structure) -> Structure {
        self.parts
            .iter()
            .fold(structure, |structure, (_, part)| part.sparsity.describe(&self.fields, structure))
    }

    /// The matrix from `variable` to the values of `slot` at the points, if it is a function of that.
    fn spread(&self, part: &Part, slot: usize, variable: Variable) -> solvers::Result<Option<SparseMatrix>> {
        let input = &part.inputs[part.sparsity.reads.partition_point(|&read| read < slot)];
        let (Input::Field { field, matrix, .. }, true) =
            (input, self.fields.variable(slot) == Some(variable))
        else {
            return Ok(None);
        };
        let offset = self.fields.range(*field).start;
        let shifted =
            |i: usize, row: &mut Vec<_>| row.extend(matrix.row(i).map(|(j, value)| (offset + j, value)));
        SparseMatrix::from_rows(matrix.rows(), self.size(variable), shifted).map(Some)
    }

    /// Evaluates the part's inputs, and returns the function that runs a pass on them.
    fn evaluator<'a>(
        &'a self,
        part: &'a Part,
        at: &At<'_>,
    ) -> solvers::Result<impl FnMut(&Pass) -> Vec<f64> + use<'a>> {
        self.fields.check(at)?;
        let count = part.mixing.columns();
        let mut values = Vec::new();
        let points = count.div_ceil(LANES);
        for input in &part.inputs {
            let column = match input {
                Input::Geometry(values) => Vector::from_column_slice(values),
                Input::Time => Vector::from_element(count, at.time),
                Input::Field { field, quantity, matrix } => matrix
                    .apply_to(&Vector::from_column_slice(&self.fields.coefficients(*field, *quantity, at)))?,
            };
            values.extend((0..points).map(|q| Lanes::from_fn(|l| column[(q * LANES + l).min(count - 1)])));
        }
        let mut scratch = Scratch::new(&self.fields, &part.sparsity);
        Ok(move |pass: &Pass| {
            let inputs = Inputs { reads: &part.sparsity.reads, values: &values, points };
            let mut out = vec![Lanes::ZERO; points];
            part.expression.evaluate(pass, inputs, &mut scratch, &mut out);
            out.iter().flat_map(|lanes| lanes.0).take(count).collect()
        })
    }
}

impl Function for Observation {
    fn outputs(&self) -> usize {
        self.parts.iter().map(|(first, part)| first + part.mixing.rows()).max().unwrap_or(0)
    }

    fn size(&self, variable: Variable) -> usize {
        self.fields.size(variable)
    }

    fn structure(&self) -> Structure {
        self.describe(Structure::default())
    }

    fn value(&self, at: &At<'_>) -> solvers::Result<Vector> {
        let mut readings = Vector::zeros(self.outputs());
        for (first, part) in &self.parts {
            let values = self.evaluator(part, at)?(&part.sparsity.passes[0]);
            readings.rows_mut(*first, part.mixing.rows()).axpy(
                1.0,
                &part.mixing.apply_to(&Vector::from_vec(values))?,
                1.0,
            );
        }
        Ok(readings)
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> solvers::Result<SparseMatrix> {
        let mut entries = Vec::new();
        for (first, part) in &self.parts {
            let mut evaluate = self.evaluator(part, at)?;
            for pass in part.sparsity.passes.iter().filter(|pass| pass.seeds.len() == 1) {
                if let Some(spread) = self.spread(part, pass.seeds[0], variable)? {
                    let term = part.mixing.times(&spread.rows_scaled(&evaluate(pass))?)?;
                    (0..term.rows())
                        .for_each(|i| entries.extend(term.row(i).map(|(j, value)| (first + i, j, value))));
                }
            }
        }
        SparseMatrix::from_triplets(self.outputs(), self.size(variable), entries)
    }

    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> solvers::Result<SparseMatrix> {
        solvers::Error::check_size("the list of weights", self.outputs(), weights.len())?;
        let mut sum = SparseMatrix::zeros(self.size(rows), self.size(columns))?;
        for (first, part) in &self.parts {
            let own = &weights[*first..][..part.mixing.rows()];
            let at_points = part.mixing.apply_transposed(&dense::as_block(Vector::from_column_slice(own)))?;
            let mut evaluate = self.evaluator(part, at)?;
            for pass in &part.sparsity.passes {
                let &[a, b] = pass.seeds.as_slice() else { continue };
                for (a, b) in [(a, b), (b, a)].into_iter().take(1 + usize::from(a != b)) {
                    if let (Some(left), Some(right)) =
                        (self.spread(part, a, rows)?, self.spread(part, b, columns)?)
                    {
                        let right = right.rows_scaled(&evaluate(pass))?.rows_scaled(at_points.as_slice())?;
                        sum = sum.plus(1.0, &left.transpose().times(&right)?)?;
                    }
                }
            }
        }
        Ok(sum)
    }
}
