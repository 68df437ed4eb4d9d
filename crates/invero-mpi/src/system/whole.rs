//! Systems whose vectors every rank has whole. Their unknowns are divided for the solve, and gathered after it.

use std::sync::Arc;

use invero_solvers::dense::{column, column_mut, zeros};
use invero_solvers::{Block, Halo, Result, SparseMatrix, Team};

use super::Nodes;

/// Which rank has each unknown during a solve.
pub(super) struct Owners {
    halo: Arc<Halo>,
    /// The unknowns, rank after rank.
    order: Vec<u32>,
}

impl Owners {
    /// Also returns the matrix between divided vectors. One that every rank has whole is divided by rows.
    pub fn new(team: &Team, matrix: &SparseMatrix, nodes: Option<&Nodes>) -> Result<(Self, SparseMatrix)> {
        let size = matrix.rows();
        let is_summed = matrix.team().size() > 1;
        let nodes = nodes.map(|own| own.of_unknowns.as_slice()).filter(|own| own.len() == size);
        let node = |i: usize| nodes.map_or(i, |nodes| nodes[i] as usize);
        let count = (0..size).map(node).max().map_or(0, |last| last + 1);
        let of_nodes: Vec<usize> = if is_summed {
            // A node goes to the first rank that couples it to another.
            let is_coupled = |&i: &usize| matrix.pattern().row(i).iter().any(|&j| j as usize != i);
            let claims = team.gather((0..size).filter(is_coupled).map(node).collect::<Vec<_>>())?;
            let mut owners = vec![0; count];
            for (rank, claimed) in claims.into_iter().enumerate().rev() {
                claimed.into_iter().for_each(|node| owners[node] = rank);
            }
            owners
        } else {
            (0..count).map(|node| node * team.size() / count).collect()
        };
        let owner = |i: usize| of_nodes[node(i)];

        let is_counted = |i: usize| is_summed || owner(i) == team.rank();
        let mut places = vec![None; size];
        for i in (0..size).filter(|&i| is_counted(i)) {
            matrix.row(i).for_each(|(j, _)| [i, j].into_iter().for_each(|k| places[k] = Some(0)));
        }
        let held: Vec<(usize, usize)> =
            (0..size).filter(|&i| places[i].is_some()).map(|i| (i, owner(i))).collect();
        held.iter().enumerate().for_each(|(place, own)| places[own.0] = Some(place));
        let term = SparseMatrix::from_rows(held.len(), held.len(), |place, row| {
            let entries = matrix.row(held[place].0).filter(|_| is_counted(held[place].0));
            row.extend(entries.filter_map(|(j, value)| Some((places[j]?, value))));
        })?;

        let halo =
            Arc::new(Halo::new(team, (0..size).filter(|&i| owner(i) == team.rank()).collect(), &held)?);
        let mut order = Vec::from_iter(0..size as u32);
        order.sort_by_key(|&i| owner(i as usize));
        let term = term.with_halos(Some(&halo), Some(&halo))?;
        Ok((Self { halo, order }, term))
    }

    pub fn size(&self) -> usize {
        self.order.len()
    }

    pub fn own_rows(&self, whole: &Block) -> Block {
        whole.select_rows(self.halo.own())
    }

    pub fn gathered(&self, own: Block) -> Result<Block> {
        let by_ranks = self.halo.team().stack(own)?;
        let mut whole = zeros(by_ranks.nrows(), by_ranks.ncols());
        for k in 0..whole.ncols() {
            let whole = column_mut(&mut whole, k);
            self.order.iter().zip(column(&by_ranks, k)).for_each(|(&i, &value)| whole[i as usize] = value);
        }
        Ok(whole)
    }
}
