//! Conversions from and to the sparse matrices of other crates.

use std::sync::Arc;

use nalgebra_sparse::{CscMatrix, CsrMatrix};

use super::{Pattern, SparseMatrix};
use crate::{Error, Result};

impl TryFrom<&CsrMatrix<f64>> for SparseMatrix {
    type Error = Error;

    fn try_from(matrix: &CsrMatrix<f64>) -> Result<Self> {
        Pattern::check_shape(matrix.nrows(), matrix.ncols())?;
        let indices = matrix.col_indices().iter().map(|&j| j as u32).collect();
        let pattern = Pattern::new(matrix.ncols(), matrix.row_offsets().to_vec(), indices)?;
        Self::new(Arc::new(pattern), matrix.values().to_vec())
    }
}

impl TryFrom<&CscMatrix<f64>> for SparseMatrix {
    type Error = Error;

    fn try_from(matrix: &CscMatrix<f64>) -> Result<Self> {
        Self::try_from(&CsrMatrix::from(matrix))
    }
}

impl From<&SparseMatrix> for CscMatrix<f64> {
    fn from(matrix: &SparseMatrix) -> Self {
        Self::from(&CsrMatrix::from(matrix))
    }
}

impl SparseMatrix {
    fn raw_parts(&self) -> (Vec<usize>, Vec<usize>, Vec<f64>) {
        let indices = self.pattern.indices().iter().map(|&j| j as usize).collect();
        (self.pattern.offsets().to_vec(), indices, self.values.clone())
    }
}

impl From<&SparseMatrix> for CsrMatrix<f64> {
    fn from(matrix: &SparseMatrix) -> Self {
        let (offsets, indices, values) = matrix.raw_parts();
        Self::try_from_csr_data(matrix.rows(), matrix.columns(), offsets, indices, values)
            .expect("a pattern has sorted rows within bounds")
    }
}

/// From compressed rows or columns, with any type of index.
#[cfg(feature = "sprs")]
impl<I: sprs::SpIndex, P: sprs::SpIndex> TryFrom<&sprs::CsMatI<f64, I, P>> for SparseMatrix {
    type Error = Error;

    fn try_from(matrix: &sprs::CsMatI<f64, I, P>) -> Result<Self> {
        let lines = Self::from_rows(matrix.outer_dims(), matrix.inner_dims(), |i, row| {
            matrix
                .outer_view(i)
                .into_iter()
                .for_each(|line| row.extend(line.iter().map(|(j, &value)| (j, value))));
        })?;
        Ok(if matrix.is_csr() { lines } else { lines.transpose() })
    }
}

#[cfg(feature = "sprs")]
impl From<&SparseMatrix> for sprs::CsMat<f64> {
    fn from(matrix: &SparseMatrix) -> Self {
        let (offsets, indices, values) = matrix.raw_parts();
        Self::new((matrix.rows(), matrix.columns()), offsets, indices, values)
    }
}
