//! What a PDE tells multigrid: its coarser spaces, and the motions that cost no energy.

use invero_mesh::Mesh;
use invero_solvers::{Coarsening, Function, SparseMatrix, dense};

use super::Pde;
use crate::{Result, Space};

impl Pde {
    /// The hints for geometric multigrid: first the degree falls to 1, and then the mesh becomes each of
    /// `coarser` in turn. Each must cover the one before, as a mesh does its refinement.
    ///
    /// [`Residual::coarsening`](invero_solvers::Residual::coarsening) gives the same with no coarser
    /// meshes, and aggregation then takes over. That copes better with jumps in the coefficients.
    pub fn coarsening_over(&self, coarser: &[Mesh]) -> Result<Coarsening> {
        let fields = self.fields();
        let states = self.state_fields();
        let mut spaces: Vec<Space> = states.iter().map(|&field| fields[field].space.clone()).collect();
        let mut coarsening = self.near_null_space();
        let lowerings = spaces.iter().map(Space::degree).max().unwrap_or(0).saturating_sub(1);
        for mesh in std::iter::repeat_n(None, lowerings).chain(coarser.iter().map(Some)) {
            let mut blocks = Vec::new();
            for space in &mut spaces {
                let is_whole = space.mesh().shape() == self.mesh().shape();
                let coarse = match mesh {
                    None if space.degree() > 1 => space.similar(space.mesh(), (space.degree() - 1).min(3))?,
                    Some(mesh) if space.degree() == 1 && is_whole => space.similar(mesh, 1)?,
                    _ => {
                        blocks.push(SparseMatrix::from_diagonal(&vec![1.0; space.size()])?);
                        continue;
                    }
                };
                blocks.push(space.interpolation_from(&coarse)?);
                *space = coarse;
            }
            coarsening = coarsening.level(SparseMatrix::block_diagonal(blocks)?);
        }
        Ok(coarsening)
    }

    /// The hints with no coarser levels: a constant for each field, and the rotations of each vector, whose components share
    /// their nodes.
    pub fn near_null_space(&self) -> Coarsening {
        let fields = self.fields();
        let states = self.state_fields();
        let size = self.outputs();
        let planes = |vector: &Vec<usize>| {
            (0..vector.len()).flat_map(|b| (0..b).map(move |a| (a, b))).collect::<Vec<_>>()
        };
        let count = states.len() + self.vectors.iter().map(|vector| planes(vector).len()).sum::<usize>();
        let mut vectors = dense::zeros(size, count);
        let mut nodes: Vec<u32> = (0..size as u32).collect();
        states
            .iter()
            .enumerate()
            .for_each(|(k, &field)| dense::column_mut(&mut vectors, k)[fields.range(field)].fill(1.0));
        let mut k = states.len();
        let [low, high] = self.mesh().bounds();
        for vector in &self.vectors {
            for &component in vector {
                fields
                    .range(component)
                    .zip(fields.range(vector[0]))
                    .for_each(|(i, first)| nodes[i] = first as u32);
            }
            for (a, b) in planes(vector) {
                for (own, other, sign) in [(a, b, -1.0), (b, a, 1.0)] {
                    for (i, x) in fields.range(vector[own]).zip(fields[vector[own]].space.nodes()) {
                        vectors[(i, k)] = sign * (x[other] - (low[other] + high[other]) / 2.0);
                    }
                }
                k += 1;
            }
        }
        let coarsening = Coarsening::default().near_null_space(vectors);
        if self.vectors.is_empty() { coarsening } else { coarsening.nodes(nodes) }
    }
}
