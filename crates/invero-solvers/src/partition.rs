//! Divides a graph into parts of equal size with few edges between them.

use std::collections::BinaryHeap;

use feral_metis::MetisOptions;
use feral_metis::internals::coarsen::{CoarsenCounters, coarsen};
use feral_metis::internals::graph::Graph;
use feral_metis::internals::initial_partition::{cut_size, initial_bisect_ggp, part_weight};
use feral_metis::internals::rng::SplitMix;

use crate::{Error, Pattern, Result};

/// A side of a bisection may be this fraction larger than it should.
const IMBALANCE: f64 = 0.005;

/// Coarsening ends at this many vertices, whose weights are then small enough for that balance.
const COARSEST: u32 = 800;

/// The bisections of the coarsest graph among which the best is chosen, and the most passes of a refinement.
const TRIALS: usize = 8;
const PASSES: usize = 10;

/// A pass of the refinement ends after this many moves that gain nothing.
const PATIENCE: usize = 200;

/// For each vertex of the graph with this symmetric pattern, the number of its part. The same graph always gets the same parts.
///
/// This is multilevel recursive bisection, as in METIS: the graph is coarsened by matching, cut by greedy growing, and
/// refined on the way back by the method of Fiduccia and Mattheyses. Cutting the vertices in the order that they come in is
/// tried too, so it helps to number them along a space-filling curve.
///
/// # Errors
/// `Invalid` for no parts, or a pattern that is not square.
#[doc(alias = "METIS")]
pub fn partition(graph: &Pattern, parts: usize) -> Result<Vec<u32>> {
    if parts == 0 || graph.rows() != graph.columns() {
        return Err(Error::Invalid("a partition needs a square pattern and at least one part".into()));
    }
    let mut labels = vec![0; graph.rows()];
    let mut places = vec![-1; graph.rows()];
    let mut pending = vec![(Vec::from_iter(0..graph.rows()), 0..parts)];
    while let Some((vertices, parts)) = pending.pop() {
        if parts.len() == 1 || vertices.len() < 2 {
            vertices.iter().for_each(|&vertex| labels[vertex] = parts.start as u32);
            continue;
        }
        let middle = parts.start + parts.len() / 2;
        let wanted = (vertices.len() * (middle - parts.start) + parts.len() / 2) / parts.len();
        let sides = bisect(&subgraph(graph, &vertices, &mut places), wanted);
        for (side, parts) in [(0, parts.start..middle), (1, middle..parts.end)] {
            let own = vertices.iter().zip(&sides).filter(|own| *own.1 == side);
            pending.push((own.map(|own| *own.0).collect(), parts));
        }
    }
    Ok(labels)
}

/// The graph among some `vertices`. `places` is scratch space, all of it −1.
fn subgraph(whole: &Pattern, vertices: &[usize], places: &mut [i32]) -> Graph {
    (0..).zip(vertices).for_each(|(place, &vertex)| places[vertex] = place);
    let mut offsets = vec![0];
    let mut neighbours = Vec::new();
    for &vertex in vertices {
        let others = whole.row(vertex).iter().filter(|&&other| other as usize != vertex);
        neighbours.extend(others.map(|&other| places[other as usize]).filter(|&place| place >= 0));
        offsets.push(neighbours.len() as i32);
    }
    vertices.iter().for_each(|&vertex| places[vertex] = -1);
    Graph {
        nvtxs: vertices.len() as i32,
        xadj: offsets,
        vwgt: vec![1; vertices.len()],
        adjwgt: vec![1; neighbours.len()],
        adjncy: neighbours,
    }
}

/// The side of each vertex, with about `wanted` of them, which is at most half, on side 0.
fn bisect(graph: &Graph, wanted: usize) -> Vec<u8> {
    let wanted = wanted as i64;
    let is_balanced =
        |graph: &Graph, sides: &[u8]| (part_weight(graph, sides, 0) - wanted).abs() <= slack(wanted);
    let best = |graph: &Graph, candidates: Vec<Vec<u8>>| {
        let merit = |sides: &Vec<u8>| (!is_balanced(graph, sides), cut_size(graph, sides));
        candidates.into_iter().min_by_key(merit).unwrap_or_default()
    };
    let mut generator = SplitMix::new(1);
    let options = MetisOptions { coarsen_floor: COARSEST, ..MetisOptions::default() };
    let levels = coarsen(graph, &options, &mut generator, &mut CoarsenCounters::default());
    let graphs: Vec<&Graph> = [graph].into_iter().chain(levels.iter().map(|level| &level.graph)).collect();

    let coarsest = graphs[levels.len()];
    let trial = |_| refined(coarsest, initial_bisect_ggp(coarsest, &mut generator, wanted), wanted);
    let mut sides = best(coarsest, (0..TRIALS).map(trial).collect());
    for (level, finer) in levels.iter().zip(&graphs).rev() {
        sides = refined(finer, level.cmap.iter().map(|&coarse| sides[coarse as usize]).collect(), wanted);
    }
    let in_order: Vec<u8> = (0..i64::from(graph.nvtxs)).map(|vertex| u8::from(vertex >= wanted)).collect();
    best(graph, vec![in_order.clone(), refined(graph, in_order, wanted), sides])
}

/// `sides` with a smaller cut, and about the weight `wanted` on side 0.
fn refined(graph: &Graph, mut sides: Vec<u8>, wanted: i64) -> Vec<u8> {
    for _ in 0..PASSES {
        if !improve(graph, &mut sides, wanted) {
            break;
        }
    }
    sides
}

/// One pass of Fiduccia and Mattheyses, and whether it gained anything.
///
/// The side that is too heavy gives up its vertex of the best gain, again and again, and the best state on the way is kept.
/// The refinement of `feral_metis` moves from either side, so it drifts out of a tight balance and stops early.
fn improve(graph: &Graph, sides: &mut [u8], wanted: i64) -> bool {
    let edges = |vertex: usize| {
        let range = graph.xadj[vertex] as usize..graph.xadj[vertex + 1] as usize;
        range.map(|edge| (graph.adjncy[edge] as usize, graph.adjwgt[edge]))
    };
    let gain_of = |vertex: usize| -> i32 {
        edges(vertex)
            .map(|(other, weight)| if sides[other] == sides[vertex] { -weight } else { weight })
            .sum()
    };
    let mut gains: Vec<i32> = (0..sides.len()).map(gain_of).collect();
    // Among equal gains the latest comes first, so that the moves run along the cut.
    let mut queues = [0, 1].map(|side| {
        let own = (0..sides.len()).filter(|&vertex| sides[vertex] == side);
        own.map(|vertex| (gains[vertex], 0, vertex)).collect::<BinaryHeap<_>>()
    });
    let mut is_moved = vec![false; sides.len()];
    let mut moves = Vec::new();

    let mut excess = part_weight(graph, sides, 0) - wanted;
    let mut cut_change = 0;
    let imbalance = |excess: i64| (excess.abs() - slack(wanted)).max(0);
    let mut best = (imbalance(excess), cut_change);
    let mut kept = 0;
    while moves.len() < kept + PATIENCE {
        let side = u8::from(excess < 0);
        let Some((gain, _, vertex)) = queues[usize::from(side)].pop() else { break };
        if is_moved[vertex] || gain != gains[vertex] {
            continue;
        }
        sides[vertex] ^= 1;
        is_moved[vertex] = true;
        moves.push(vertex);
        cut_change -= gain;
        excess += i64::from(if side == 0 { -graph.vwgt[vertex] } else { graph.vwgt[vertex] });
        for (other, weight) in edges(vertex).filter(|edge| !is_moved[edge.0]) {
            gains[other] += if sides[other] == side { 2 * weight } else { -2 * weight };
            queues[usize::from(sides[other])].push((gains[other], moves.len(), other));
        }
        if (imbalance(excess), cut_change) < best {
            best = (imbalance(excess), cut_change);
            kept = moves.len();
        }
    }
    moves[kept..].iter().for_each(|&vertex| sides[vertex] ^= 1);
    kept > 0
}

/// By how much the weight of a side may differ from that which is `wanted`.
fn slack(wanted: i64) -> i64 {
    (IMBALANCE * wanted as f64) as i64
}
