//! The dual norms of the reduced model's residuals, assembled so that they cost nothing that grows with the mesh.

use invero_solvers::dense::{inner_products, zeros};
use invero_solvers::{Block, Result, Vector};

use super::full::Full;
use crate::algebra::bordered;

/// A vector that the primal or the adjoint residual is a combination of.
#[derive(Clone, Copy)]
pub(super) enum Piece {
    /// The load of a term.
    Load(usize),
    /// The matrix of a term, or its transpose, applied to a vector of the state's basis.
    Image { term: usize, state: usize, transposed: bool },
    /// The gradient of the misfit in the state, at the lift.
    Data,
    /// Its Hessian applied to a vector of the state's basis.
    Observed(usize),
}

pub(super) struct Residuals {
    names: Vec<Piece>,
    pieces: Block,
    /// The inner products of the pieces' Riesz representatives.
    gram: Block,
}

impl Residuals {
    pub fn new(size: usize) -> Self {
        Self { names: Vec::new(), pieces: zeros(size, 0), gram: zeros(0, 0) }
    }

    /// Adds pieces, whose representatives are solved for as one block.
    pub fn extend(&mut self, pieces: Vec<(Piece, Block)>, full: &Full<'_>) -> Result<()> {
        let columns: Vec<&[f64]> = pieces.iter().map(|piece| piece.1.as_slice()).collect();
        let block = Block::from_vec(self.pieces.nrows(), pieces.len(), columns.concat());
        self.names.extend(pieces.iter().map(|piece| piece.0));
        self.pieces.extend(block.as_slice().iter().copied());
        let border = inner_products(&self.pieces, &full.represent(&block)?);
        self.gram = bordered(&self.gram, &border, &border);
        Ok(())
    }

    /// The norms of the primal and the adjoint residual, with an allowance for the digits that cancel.
    pub fn norms(&self, at: &Vector, state: &Vector, adjoint: &Vector, is_symmetric: bool) -> [f64; 2] {
        let coefficient = |term: usize| term.checked_sub(1).map_or(1.0, |k| at[k]);
        let weights = |name: &Piece| match *name {
            Piece::Load(term) => [coefficient(term), 0.0],
            Piece::Image { term, state: j, transposed } => {
                [f64::from(!transposed) * state[j], f64::from(transposed || is_symmetric) * adjoint[j]]
                    .map(|own| own * coefficient(term))
            }
            Piece::Data => [0.0, 1.0],
            Piece::Observed(j) => [0.0, state[j]],
        };
        [0, 1].map(|side| {
            let weights =
                Vector::from_iterator(self.names.len(), self.names.iter().map(|name| weights(name)[side]));
            let size = weights.abs().dot(&self.gram.diagonal().map(|entry| entry.abs().sqrt()));
            (weights.dot(&(&self.gram * &weights)).max(0.0) + 1e-13 * size * size).sqrt()
        })
    }
}
