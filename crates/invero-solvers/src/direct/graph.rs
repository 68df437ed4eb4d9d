//! The graph of a sparse matrix.

use crate::Pattern;

/// No vertex: marks the parent of a root, or the end of a list.
pub(super) const NONE: usize = usize::MAX;

/// The symmetrized pattern of some unknowns, without its diagonal.
pub(super) struct Graph {
    pub offsets: Vec<i32>,
    pub neighbours: Vec<i32>,
    /// Vertices with no diagonal entry, such as pressures.
    pub hollow: Vec<bool>,
}

impl Graph {
    /// The graph of the unknowns in `kept`. `vertex` maps an unknown to its place there, or to `NONE`.
    pub fn new(pattern: &Pattern, transposed: &Pattern, kept: &[usize], vertex: &[usize]) -> Self {
        let mut graph = Self { offsets: vec![0], neighbours: Vec::new(), hollow: Vec::new() };
        for &i in kept {
            let mut row = pattern.row(i);
            let mut column = transposed.row(i);
            while let Some(&j) = row.first().into_iter().chain(column.first()).min() {
                row = &row[usize::from(row.first() == Some(&j))..];
                column = &column[usize::from(column.first() == Some(&j))..];
                if j as usize != i && vertex[j as usize] != NONE {
                    graph.neighbours.push(vertex[j as usize] as i32);
                }
            }
            graph.offsets.push(graph.neighbours.len() as i32);
            graph.hollow.push(pattern.position(i, i).is_none());
        }
        graph
    }

    pub fn len(&self) -> usize {
        self.hollow.len()
    }

    pub fn around(&self, v: usize) -> impl Iterator<Item = usize> + '_ {
        self.neighbours[self.offsets[v] as usize..self.offsets[v + 1] as usize].iter().map(|&u| u as usize)
    }

    pub fn degree(&self, v: usize) -> usize {
        (self.offsets[v + 1] - self.offsets[v]) as usize
    }
}
