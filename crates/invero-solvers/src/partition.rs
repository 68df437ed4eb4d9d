//! Divides a graph into parts of equal size with few edges between them.

use feral_metis::MetisOptions;
use feral_metis::internals::coarsen::{CoarsenCounters, coarsen};
use feral_metis::internals::fm_refine::refine_bisection;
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
const PASSES: u32 = 10;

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
    let is_balanced = |graph: &Graph, sides: &[u8]| {
        (part_weight(graph, sides, 0) - wanted).abs() as f64 <= 2.0 * IMBALANCE * wanted as f64
    };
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

/// `sides` with a smaller cut. The refinement knows only equal halves, so a vertex with no edges makes up the weight of side 0.
fn refined(graph: &Graph, mut sides: Vec<u8>, wanted: i64) -> Vec<u8> {
    let total: i64 = graph.vwgt.iter().map(|&weight| i64::from(weight)).sum();
    let mut padded = graph.clone();
    padded.nvtxs += 1;
    padded.xadj.push(graph.adjncy.len() as i32);
    padded.vwgt.push((total - 2 * wanted).max(0) as i32);
    sides.push(0);
    refine_bisection(&padded, &mut sides, IMBALANCE, PASSES);
    let side_of_ballast = sides.pop().unwrap_or(0);
    sides.into_iter().map(|side| side ^ side_of_ballast).collect()
}
