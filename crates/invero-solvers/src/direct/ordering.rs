//! Fill-reducing orderings.

use super::graph::{Graph, NONE};
use super::tree::{Elimination, invert};
use crate::{Error, Result};

/// The order in which a sparse factorization eliminates unknowns.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Ordering {
    /// Minimum degree, with nested dissection tried as well where the factorization is dear.
    #[default]
    Automatic,
    /// Approximate minimum degree: quick, and as good as any for moderate 2-D meshes.
    MinimumDegree,
    /// Nested dissection: slower to find, and much less fill in 3-D.
    NestedDissection,
}

/// Dissection is tried above this many operations per vertex to order, where a few factorizations repay it.
const DISSECTION_THRESHOLD: f64 = 200_000.0;

/// Dissection is not expected to shrink a factor by more than this.
const MOST_GAIN: usize = 3;

impl Graph {
    /// Orders the vertices and analyses their elimination. No effort goes into a factor far beyond `limit` bytes.
    pub fn eliminate(&self, ordering: Ordering, limit: usize) -> Result<Elimination> {
        let skeleton = Skeleton::new(self);
        let by = |dissect: bool| -> Result<_> {
            Ok(Elimination::new(
                self,
                self.postpone_hollow(skeleton.spread(self, &skeleton.graph.order(dissect)?)),
            ))
        };
        let first = by(ordering == Ordering::NestedDissection)?;
        let threshold = DISSECTION_THRESHOLD * skeleton.graph.len() as f64;
        if ordering != Ordering::Automatic
            || first.operations() <= threshold
            || first.bytes() / MOST_GAIN > limit
        {
            return Ok(first);
        }
        let second = by(true)?;
        Ok(if second.operations() < first.operations() { second } else { first })
    }

    fn order(&self, dissect: bool) -> Result<Vec<usize>> {
        if self.neighbours.is_empty() {
            return Ok((0..self.len()).collect());
        }
        let pattern = feral_metis::CscPattern::new(self.len(), &self.offsets, &self.neighbours)
            .ok_or_else(|| Error::Invalid("the matrix is too large to order".into()))?;
        let order = if dissect { feral_metis::metis_order(&pattern) } else { feral_amd::amd_order(&pattern) };
        let order = order.map_err(|cause| Error::Invalid(format!("ordering failed: {cause}")))?;
        Ok(order.into_iter().map(|v| v as usize).collect())
    }

    /// Moves each hollow vertex behind half of its solid neighbours, whose elimination fills its diagonal.
    fn postpone_hollow(&self, mut order: Vec<usize>) -> Vec<usize> {
        if !self.hollow.contains(&true) {
            return order;
        }
        let rank = invert(&order);
        order.sort_by_cached_key(|&v| {
            if !self.hollow[v] {
                return (rank[v], 0);
            }
            let mut ranks: Vec<_> = self.around(v).filter(|&u| !self.hollow[u]).map(|u| rank[u]).collect();
            ranks.sort_unstable();
            (ranks.get(ranks.len() / 2).map_or(NONE, |&median| median.max(rank[v])), 1 + rank[v])
        });
        order
    }
}

/// The vertices of a graph whose neighbourhood lies within no other's, which alone need ordering.
///
/// The rest, such as midside nodes and the further components of a vector, each go just before the
/// first vertex that covers them, and so add no fill that it would not. For quadratic elements this
/// leaves the graph of the mesh, which is four to eight times smaller.
struct Skeleton {
    graph: Graph,
    /// The vertex of the whole graph that each of these is.
    members: Vec<usize>,
    /// `(member, covered vertex)`.
    covers: Vec<(u32, u32)>,
}

impl Skeleton {
    /// A vertex with this many times the neighbours of another is a hub, and says little of where that lies.
    const HUB: usize = 12;

    fn new(whole: &Graph) -> Self {
        let mut by_degree: Vec<usize> = (0..whole.len()).collect();
        by_degree.sort_by_key(|&v| std::cmp::Reverse(whole.degree(v)));
        let mut marks = vec![u32::MAX; whole.len()];
        let mut is_covered = vec![false; whole.len()];
        let mut covers = Vec::new();
        for u in by_degree {
            if is_covered[u] {
                continue;
            }
            whole.around(u).chain([u]).for_each(|v| marks[v] = u as u32);
            for v in whole.around(u).filter(|&v| (whole.degree(v), u) < (whole.degree(u), v)) {
                if whole.degree(u) < Self::HUB * whole.degree(v)
                    && whole.around(v).all(|w| marks[w] == u as u32)
                {
                    is_covered[v] = true;
                    covers.push((u as u32, v as u32));
                }
            }
        }
        let members: Vec<usize> = (0..whole.len()).filter(|&v| !is_covered[v]).collect();
        members.iter().enumerate().for_each(|(k, &v)| marks[v] = k as u32);
        covers.iter_mut().for_each(|cover| cover.0 = marks[cover.0 as usize]);
        let mut graph =
            Graph { offsets: vec![0], neighbours: Vec::new(), hollow: vec![false; members.len()] };
        for &u in &members {
            graph.neighbours.extend(whole.around(u).filter(|&v| !is_covered[v]).map(|v| marks[v] as i32));
            graph.offsets.push(graph.neighbours.len() as i32);
        }
        Self { graph, members, covers }
    }

    /// The order of the whole graph, from that of the skeleton.
    fn spread(&self, whole: &Graph, order: &[usize]) -> Vec<usize> {
        let rank = invert(order);
        let mut turns = vec![NONE; whole.len()];
        self.members.iter().zip(&rank).for_each(|(&v, &rank)| turns[v] = rank);
        self.covers
            .iter()
            .for_each(|&(member, v)| turns[v as usize] = turns[v as usize].min(rank[member as usize]));
        let mut keyed: Vec<_> =
            (0..whole.len()).map(|v| (turns[v] as u32, whole.degree(v) as u32, v as u32)).collect();
        keyed.sort_unstable();
        keyed.into_iter().map(|key| key.2 as usize).collect()
    }
}
