//! Small functions with every first and second derivative, to build coupled systems from.

use std::ops::Range;

use invero_solvers::{
    At, Block, Function, Residual, Result, SparseMatrix, Structure, Variable, Vector, random,
};

/// `fᵢ = (A x)ᵢ + ½ xᵀ Qᵢ x + bᵢ sin 2πt`, where `x` is the state, the rate, the parameter and the auxiliary input in turn.
#[derive(Clone)]
pub struct Quadratic {
    sizes: [usize; 4],
    pub linear: Block,
    pub curvatures: Vec<Block>,
    pub forcing: Vector,
    /// The initial state, as a matrix times the parameter.
    pub start: Option<Block>,
}

pub fn sparse(matrix: &Block) -> SparseMatrix {
    let fill = |i: usize, row: &mut Vec<(usize, f64)>| row.extend(matrix.row(i).iter().copied().enumerate());
    SparseMatrix::from_rows(matrix.nrows(), matrix.ncols(), fill).unwrap()
}

impl Quadratic {
    /// The linear function with these entries of `A`, row after row.
    pub fn linear(sizes: [usize; 4], entries: &[f64]) -> Self {
        let width: usize = sizes.iter().sum();
        let linear = Block::from_row_slice(entries.len() / width, width, entries);
        Self { sizes, forcing: Vector::zeros(linear.nrows()), linear, curvatures: Vec::new(), start: None }
    }

    /// The same with random terms of the second order, and a random forcing.
    pub fn bent(mut self, seed: u64) -> Self {
        let width = self.linear.ncols();
        let symmetric = |i: usize| {
            let half = random::normal(width, i * width..(i + 1) * width, seed) * 0.03;
            &half + half.transpose()
        };
        self.curvatures = (0..self.outputs()).map(symmetric).collect();
        self.forcing = crate::noise(self.outputs(), seed) * 0.5;
        self
    }

    fn range(&self, variable: Variable) -> Range<usize> {
        let start = self.sizes[..variable as usize].iter().sum();
        start..start + self.sizes[variable as usize]
    }

    fn point(&self, at: &At<'_>) -> Vector {
        let all = Variable::ALL.iter().flat_map(|&variable| &at.get(variable)[..self.size(variable)]);
        Vec::from_iter(all.copied()).into()
    }
}

impl Function for Quadratic {
    fn outputs(&self) -> usize {
        self.linear.nrows()
    }

    fn size(&self, variable: Variable) -> usize {
        self.sizes[variable as usize]
    }

    fn structure(&self) -> Structure {
        let present: Vec<Variable> =
            Variable::ALL.iter().copied().filter(|&own| self.size(own) > 0).collect();
        let pairs = present.iter().flat_map(|&a| present.iter().map(move |&b| (a, b)));
        pairs
            .filter(|_| !self.curvatures.is_empty())
            .fold(Structure::affine_in(&present), |own, (a, b)| own.coupling(a, b))
    }

    fn value(&self, at: &At<'_>) -> Result<Vector> {
        let x = self.point(at);
        let mut value = &self.linear * &x + &self.forcing * (std::f64::consts::TAU * at.time).sin();
        value.iter_mut().zip(&self.curvatures).for_each(|(entry, own)| *entry += 0.5 * x.dot(&(own * &x)));
        Ok(value)
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        let x = self.point(at);
        let mut whole = self.linear.clone();
        whole.row_iter_mut().zip(&self.curvatures).for_each(|(mut row, own)| row += x.tr_mul(own));
        Ok(sparse(&whole.columns_range(self.range(variable)).into_owned()))
    }

    fn curvature(
        &self,
        _: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        let whole: Block = self.curvatures.iter().zip(weights).map(|(own, &weight)| own * weight).sum();
        Ok(sparse(&whole.view_range(self.range(rows), self.range(columns)).into_owned()))
    }
}

impl Residual for Quadratic {
    fn initial_state(&self, at: &At<'_>) -> Result<Vector> {
        let parameter = Vector::from_column_slice(at.parameter);
        Ok(self.start.as_ref().map_or(Vector::zeros(self.outputs()), |start| start * parameter))
    }

    fn initial_jacobian(&self, _: &At<'_>, variable: Variable) -> Result<Option<SparseMatrix>> {
        Ok(self.start.as_ref().filter(|_| variable == Variable::Parameter).map(sparse))
    }
}
