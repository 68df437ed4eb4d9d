//! Vectors and blocks as `ndarray` arrays, and back.

use faer::MatRef;
use ndarray::{
    Array, Array1, Array2, ArrayBase, ArrayView, ArrayViewMut, Data, Dimension, Ix1, Ix2, ShapeBuilder,
};

use crate::{Block, Error, Operator, Result, Vector, dense};

const SHAPED: &str = "a vector or block holds as many values as its shape says";

/// A [`Vector`] or a [`Block`] as an `ndarray` array, with no copy. Blocks are stored by columns.
///
/// ```
/// use invero_solvers::{FromNdarray, ToNdarray, ndarray::array};
///
/// let mut block = array![[1.0, 2.0], [3.0, 4.0]].to_dense();
/// block.array_view_mut().row_mut(0).fill(0.0);
/// assert_eq!(block.into_array(), array![[0.0, 0.0], [3.0, 4.0]]);
/// ```
pub trait ToNdarray {
    /// `Ix1` or `Ix2`.
    type Dimension: Dimension;

    /// A view of the values.
    fn array_view(&self) -> ArrayView<'_, f64, Self::Dimension>;

    /// A view through which they can be changed.
    fn array_view_mut(&mut self) -> ArrayViewMut<'_, f64, Self::Dimension>;

    /// The array that takes over their memory.
    fn into_array(self) -> Array<f64, Self::Dimension>;
}

impl ToNdarray for Vector {
    type Dimension = Ix1;

    fn array_view(&self) -> ArrayView<'_, f64, Ix1> {
        self.as_slice().into()
    }

    fn array_view_mut(&mut self) -> ArrayViewMut<'_, f64, Ix1> {
        self.as_mut_slice().into()
    }

    fn into_array(self) -> Array1<f64> {
        Array1::from_vec(self.data.into())
    }
}

impl ToNdarray for Block {
    type Dimension = Ix2;

    fn array_view(&self) -> ArrayView<'_, f64, Ix2> {
        ArrayView::from_shape((self.nrows(), self.ncols()).f(), self.as_slice()).expect(SHAPED)
    }

    fn array_view_mut(&mut self) -> ArrayViewMut<'_, f64, Ix2> {
        ArrayViewMut::from_shape((self.nrows(), self.ncols()).f(), self.as_mut_slice()).expect(SHAPED)
    }

    fn into_array(self) -> Array2<f64> {
        Array2::from_shape_vec((self.nrows(), self.ncols()).f(), self.data.into()).expect(SHAPED)
    }
}

/// An `ndarray` array or view, in any order and with any strides, as a [`Vector`] or a [`Block`].
pub trait FromNdarray {
    /// [`Vector`] for one axis, and [`Block`] for two.
    type Dense;

    /// A copy of the values. To use a large array as a matrix with no copy, wrap it in an [`ArrayOperator`].
    fn to_dense(&self) -> Self::Dense;
}

impl<S: Data<Elem = f64>> FromNdarray for ArrayBase<S, Ix1> {
    type Dense = Vector;

    fn to_dense(&self) -> Vector {
        Vector::from_iterator(self.len(), self.iter().copied())
    }
}

impl<S: Data<Elem = f64>> FromNdarray for ArrayBase<S, Ix2> {
    type Dense = Block;

    fn to_dense(&self) -> Block {
        let mut block = dense::zeros(self.nrows(), self.ncols());
        block.array_view_mut().assign(self);
        block
    }
}

/// `matrix · x`. Only a view with gaps is copied.
fn product(matrix: ArrayView<'_, f64, Ix2>, x: &Block) -> Result<Block> {
    let (rows, columns) = matrix.dim();
    Error::check_size("the operand", columns, x.nrows())?;
    let left = match (matrix.to_slice(), matrix.reversed_axes().to_slice()) {
        (Some(by_rows), _) => MatRef::from_row_major_slice(by_rows, rows, columns),
        (_, Some(by_columns)) => MatRef::from_column_major_slice(by_columns, rows, columns),
        _ => return Ok(dense::product(&matrix.to_dense(), x)),
    };
    Ok(dense::product_of_view(left, x))
}

/// A two-dimensional view as an [`Operator`], with no copy.
#[derive(Clone, Copy, Debug)]
pub struct ArrayOperator<'a>(pub ArrayView<'a, f64, Ix2>);

impl Operator for ArrayOperator<'_> {
    fn shape(&self) -> (usize, usize) {
        self.0.dim()
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        product(self.0, x)
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        product(self.0.t(), x)
    }
}
