//! Fill-reducing orderings, and the elimination tree that follows from one.

use crate::{Error, Pattern, Result};

/// Marks the parent of a root, or the end of a list.
pub(super) const NONE: usize = usize::MAX;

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

/// Dissection is tried above this many operations per matrix entry, where it repays its own cost.
const DISSECTION_THRESHOLD: f64 = 4000.0;

/// The symmetrized pattern of some unknowns, without its diagonal.
pub(super) struct Graph {
    offsets: Vec<i32>,
    neighbours: Vec<i32>,
    /// Vertices with no diagonal entry, such as pressures.
    hollow: Vec<bool>,
}

impl Graph {
    /// The graph of the unknowns in `kept`. `vertex` maps an unknown to its place there, or to `NONE`.
    pub fn new(pattern: &Pattern, transposed: &Pattern, kept: &[usize], vertex: &[usize]) -> Self {
        let mut graph = Self { offsets: vec![0], neighbours: Vec::new(), hollow: Vec::new() };
        for &i in kept {
            let (mut row, mut column) = (pattern.row(i), transposed.row(i));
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

    fn len(&self) -> usize {
        self.hollow.len()
    }

    pub fn around(&self, v: usize) -> impl Iterator<Item = usize> + '_ {
        self.neighbours[self.offsets[v] as usize..self.offsets[v + 1] as usize].iter().map(|&u| u as usize)
    }

    /// Orders the vertices and analyses their elimination.
    pub fn eliminate(&self, ordering: Ordering) -> Result<Elimination> {
        let by = |method: fn(&feral_metis::CscPattern<'_>) -> Result<Vec<i32>, feral_metis::OrderingError>| {
            if self.neighbours.is_empty() {
                return Ok(Elimination::new(self, (0..self.len()).collect()));
            }
            let pattern = feral_metis::CscPattern::new(self.len(), &self.offsets, &self.neighbours)
                .ok_or_else(|| Error::Invalid("the matrix is too large to order".into()))?;
            let order = method(&pattern).map_err(|cause| Error::Invalid(format!("ordering failed: {cause}")))?;
            Ok(Elimination::new(self, self.postpone_hollow(order.into_iter().map(|v| v as usize).collect())))
        };
        if ordering == Ordering::NestedDissection {
            return by(feral_metis::metis_order);
        }
        let first = by(feral_amd::amd_order)?;
        let entries = (self.neighbours.len() + self.len()) as f64;
        if ordering == Ordering::MinimumDegree || first.operations() <= DISSECTION_THRESHOLD * entries {
            return Ok(first);
        }
        let second = by(feral_metis::metis_order)?;
        Ok(if second.operations() < first.operations() { second } else { first })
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

/// The inverse of a permutation.
pub(super) fn invert(order: &[usize]) -> Vec<usize> {
    let mut rank = vec![0; order.len()];
    order.iter().enumerate().for_each(|(k, &v)| rank[v] = k);
    rank
}

/// The nodes of a forest, each after its descendants, with every subtree in one run.
pub(super) fn postorder(parent: &[usize]) -> Vec<usize> {
    let n = parent.len();
    let (mut child, mut sibling) = (vec![NONE; n + 1], vec![NONE; n]);
    for v in (0..n).rev() {
        sibling[v] = std::mem::replace(&mut child[parent[v].min(n)], v);
    }
    let (mut order, mut path) = (Vec::with_capacity(n + 1), vec![n]);
    while let Some(&v) = path.last() {
        match child[v] {
            NONE => order.extend(path.pop()),
            next => {
                child[v] = sibling[next];
                path.push(next);
            }
        }
    }
    order.pop();
    order
}

/// A postordered elimination tree.
pub(super) struct Elimination {
    /// The vertex that each column eliminates.
    pub order: Vec<usize>,
    pub parent: Vec<usize>,
    /// The entries in each column of the factor, its diagonal included.
    pub counts: Vec<usize>,
}

impl Elimination {
    fn new(graph: &Graph, order: Vec<usize>) -> Self {
        let n = order.len();
        let rank = invert(&order);
        let (mut parent, mut ancestor) = (vec![NONE; n], vec![NONE; n]);
        for k in 0..n {
            for mut i in graph.around(order[k]).map(|v| rank[v]) {
                while i < k {
                    let next = std::mem::replace(&mut ancestor[i], k);
                    if next == NONE {
                        parent[i] = k;
                    }
                    i = next;
                }
            }
        }
        let post = postorder(&parent);
        let moved = invert(&post);
        let order: Vec<_> = post.iter().map(|&k| order[k]).collect();
        let parent: Vec<_> = post.iter().map(|&k| moved.get(parent[k]).copied().unwrap_or(NONE)).collect();
        let counts = column_counts(graph, &order, &parent);
        Self { order, parent, counts }
    }

    fn operations(&self) -> f64 {
        self.counts.iter().map(|&count| (count * count) as f64).sum()
    }
}

/// Counts the factor's entries in nearly linear time (Gilbert, Ng and Peyton, 1994).
///
/// Row `i` of the factor is a subtree. Weights of +1 on its leaves, and −1 where neighbouring leaves
/// meet and above its root, sum to one over the descendants of just those columns that it contains.
fn column_counts(graph: &Graph, order: &[usize], parent: &[usize]) -> Vec<usize> {
    let n = order.len();
    let rank = invert(order);
    let (mut weight, mut latest) = (vec![0isize; n], vec![NONE; n]);
    let mut merged: Vec<usize> = (0..n).collect();
    for j in 0..n {
        for i in graph.around(order[j]).map(|v| rank[v]).filter(|&i| i > j).chain([j]) {
            weight[j] += 1;
            let mut meeting = std::mem::replace(&mut latest[i], j);
            if meeting != NONE {
                while merged[meeting] != meeting {
                    merged[meeting] = merged[merged[meeting]];
                    meeting = merged[meeting];
                }
                weight[meeting] -= 1;
            }
        }
        if parent[j] != NONE {
            merged[j] = parent[j];
            weight[parent[j]] += weight[j] - 1;
        }
    }
    weight.into_iter().map(|count| count as usize).collect()
}
