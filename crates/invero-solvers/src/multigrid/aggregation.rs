//! Groups strongly coupled nodes into aggregates (Vaněk, Mandel and Brezina, 1996).

use rayon::prelude::*;

use crate::sparse::Accumulator;
use crate::{Result, SparseMatrix};

/// A coupling is strong if it reaches this fraction of the strongest of its two nodes. The stricter fraction is
/// for graphs with few neighbours, as in 2-D; with many it would fill the coarse matrices.
const STRONG: f64 = 0.25;
const STRICTER: f64 = 0.4;
const FEW_NEIGHBOURS: usize = 8;

/// A node whose scaled couplings sum to less than this is left to the smoother.
const NEGLIGIBLE: f64 = 0.05;

/// Marks a node that is in no aggregate.
pub(super) const NONE: u32 = u32::MAX;

/// The graph of the nodes, whose unknowns start at `starts`. Its entries are the squared norms of the
/// blocks of the scaled matrix.
fn node_graph(matrix: &SparseMatrix, scales: &[f64], starts: &[u32]) -> Result<SparseMatrix> {
    let count = starts.len() - 1;
    let node_of: Vec<usize> =
        (0..count).flat_map(|node| (starts[node]..starts[node + 1]).map(move |_| node)).collect();
    SparseMatrix::in_pieces(count, count, |nodes, piece| {
        let mut sums = Accumulator::new(count);
        for node in nodes {
            for i in starts[node] as usize..starts[node + 1] as usize {
                let squares =
                    matrix.row(i).map(|(j, value)| (node_of[j], (scales[i] * value * scales[j]).powi(2)));
                sums.add(squares, [1.0]);
            }
            sums.sort();
            piece.push(sums.drain().map(|(other, [square])| (other, -square.sqrt())));
        }
    })
}

/// The aggregate of each node, and their number. `smooth` is a vector with little energy.
pub(super) fn aggregate(
    matrix: &SparseMatrix,
    diagonal: &[f64],
    smooth: &[f64],
    starts: &[u32],
) -> Result<(Vec<u32>, usize)> {
    let scales: Vec<f64> =
        diagonal.iter().zip(smooth).map(|(entry, sign)| entry.sqrt().recip().copysign(*sign)).collect();
    if starts.len() == matrix.rows() + 1 {
        return Ok(gather(matrix, &scales));
    }
    let graph = node_graph(matrix, &scales, starts)?;
    Ok(gather(&graph, &graph.diagonal().iter().map(|entry| entry.abs().sqrt().recip()).collect::<Vec<_>>()))
}

/// Aggregates on a graph in which only negative entries pull their nodes together.
fn gather(graph: &SparseMatrix, scales: &[f64]) -> (Vec<u32>, usize) {
    let n = graph.rows();
    let threshold = if graph.values().len() <= FEW_NEIGHBOURS * n { STRICTER } else { STRONG };
    let pulls = |i: usize| {
        graph
            .row(i)
            .filter(move |entry| entry.0 != i)
            .map(move |(j, value)| (j, -scales[i] * value * scales[j]))
    };
    let strongest = |i: usize| {
        let (most, sum) =
            pulls(i).fold((0.0_f64, 0.0), |(most, sum), (_, pull)| (most.max(pull), sum + pull.max(0.0)));
        if sum > NEGLIGIBLE { most } else { f64::INFINITY }
    };
    let strongest: Vec<f64> = (0..n).into_par_iter().with_min_len(4096).map(strongest).collect();
    let strongest = &strongest;
    let strong =
        |i: usize| pulls(i).filter(move |&(j, pull)| pull >= threshold * strongest[i].max(strongest[j]));

    // A node whose strong neighbours are all free becomes a root, and takes them.
    let mut owner = vec![NONE; n];
    let mut count = 0;
    for i in 0..n {
        if owner[i] == NONE && strong(i).next().is_some() && strong(i).all(|(j, _)| owner[j] == NONE) {
            strong(i).map(|entry| entry.0).chain([i]).for_each(|j| owner[j] = count);
            count += 1;
        }
    }
    // The rest join the aggregate that pulls at them most.
    let best = |i: usize, owner: &[u32], sums: &mut Vec<(u32, f64)>| {
        sums.clear();
        for (j, pull) in pulls(i).filter(|&(j, pull)| owner[j] != NONE && pull > 0.0) {
            match sums.iter_mut().find(|sum| sum.0 == owner[j]) {
                Some(sum) => sum.1 += pull,
                None => sums.push((owner[j], pull)),
            }
        }
        sums.iter().max_by(|a, b| a.1.total_cmp(&b.1)).map_or(NONE, |sum| sum.0)
    };
    for _ in 0..2 {
        let join = |sums: &mut Vec<_>, i: usize| {
            if owner[i] == NONE && strongest[i].is_finite() { best(i, &owner, sums) } else { owner[i] }
        };
        owner = (0..n).into_par_iter().with_min_len(4096).map_init(Vec::new, join).collect();
    }
    (owner, count as usize)
}
