//! A sparse matrix of dense blocks.

use std::sync::Arc;

use rayon::prelude::*;

use crate::{Block, Error, Operator, Result, SparseMatrix};

/// A square matrix whose unknowns come in groups, such as those of one cell, with a dense block for each pair of groups that is coupled.
#[derive(Clone, Debug)]
#[doc(alias("BSR", "BAIJ"))]
pub struct BlockSparse {
    /// The unknowns of each group.
    pub(super) groups: Arc<Vec<Vec<usize>>>,
    /// For each group, its blocks with the groups of their columns, in ascending order. The diagonal one is always there.
    pub(super) rows: Vec<Vec<(usize, Block)>>,
    size: usize,
}

impl BlockSparse {
    /// The blocks of `matrix`. `groups` has the number of each unknown's group, and these need not be contiguous.
    ///
    /// # Errors
    /// `Size` unless the matrix is square, with a group for each row. `NotFinite` if an entry is not.
    pub fn new(matrix: &SparseMatrix, groups: &[usize]) -> Result<Self> {
        matrix.check_whole()?;
        Error::check_size("a row of the matrix", matrix.rows(), matrix.columns())?;
        Error::check_size("the list of groups", matrix.rows(), groups.len())?;
        Error::check_finite("the matrix", matrix.values())?;
        let mut sorted: Vec<usize> = (0..groups.len()).collect();
        sorted.sort_by_key(|&unknown| groups[unknown]);
        let members: Vec<Vec<usize>> =
            sorted.chunk_by(|&a, &b| groups[a] == groups[b]).map(<[_]>::to_vec).collect();
        let mut places = vec![(0, 0); groups.len()];
        for (group, own) in members.iter().enumerate() {
            own.iter().enumerate().for_each(|(place, &unknown)| places[unknown] = (group, place));
        }
        let row_of = |(group, own): (usize, &Vec<usize>)| {
            let mut blocks = vec![(group, Block::zeros(own.len(), own.len()))];
            for (i, &unknown) in own.iter().enumerate() {
                for (column, value) in matrix.row(unknown) {
                    let (other, j) = places[column];
                    let index =
                        blocks.binary_search_by_key(&other, |block| block.0).unwrap_or_else(|index| {
                            blocks.insert(index, (other, Block::zeros(own.len(), members[other].len())));
                            index
                        });
                    blocks[index].1[(i, j)] = value;
                }
            }
            blocks
        };
        let rows = members.par_iter().enumerate().map(row_of).collect();
        Ok(Self { groups: Arc::new(members), rows, size: groups.len() })
    }

    pub(super) fn bytes(&self) -> usize {
        self.rows.iter().flatten().map(|block| block.1.len() * size_of::<f64>()).sum()
    }

    /// The rows of `x` that each group has.
    pub(super) fn split(&self, x: &Block) -> Result<Vec<Block>> {
        Error::check_size("the operand", self.size, x.nrows())?;
        Ok(self.groups.iter().map(|own| x.select_rows(own)).collect())
    }

    /// The reverse of [`Self::split`].
    pub(super) fn join(&self, parts: &[Block], columns: usize) -> Block {
        let mut whole = Block::zeros(self.size, columns);
        for (own, part) in self.groups.iter().zip(parts) {
            own.iter().zip(part.row_iter()).for_each(|(&unknown, row)| whole.set_row(unknown, &row));
        }
        whole
    }
}

impl Operator for BlockSparse {
    fn shape(&self) -> (usize, usize) {
        (self.size, self.size)
    }

    fn apply(&self, x: &Block) -> Result<Block> {
        let parts = self.split(x)?;
        let image = |row: &Vec<(usize, Block)>| {
            let mut sum = Block::zeros(row[0].1.nrows(), x.ncols());
            row.iter().for_each(|(column, block)| sum.gemm(1.0, block, &parts[*column], 1.0));
            sum
        };
        let images: Vec<Block> = self.rows.par_iter().with_min_len(64).map(image).collect();
        Ok(self.join(&images, x.ncols()))
    }

    fn apply_transposed(&self, x: &Block) -> Result<Block> {
        let parts = self.split(x)?;
        let mut images: Vec<Block> =
            parts.iter().map(|part| Block::zeros(part.nrows(), part.ncols())).collect();
        for (row, part) in self.rows.iter().zip(&parts) {
            row.iter().for_each(|(column, block)| images[*column].gemm_tr(1.0, block, part, 1.0));
        }
        Ok(self.join(&images, x.ncols()))
    }
}
