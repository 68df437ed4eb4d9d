//! The elimination tree of an ordering, and the size of the factor that it gives.

use super::graph::{Graph, NONE};

/// The inverse of a permutation.
pub(super) fn invert(order: &[usize]) -> Vec<usize> {
    let mut rank = vec![0; order.len()];
    order.iter().enumerate().for_each(|(k, &v)| rank[v] = k);
    rank
}

/// The nodes of a forest, each after its descendants, with every subtree in one run.
pub(super) fn postorder(parent: &[usize]) -> Vec<usize> {
    let n = parent.len();
    let mut child = vec![NONE; n + 1];
    let mut sibling = vec![NONE; n];
    for v in (0..n).rev() {
        sibling[v] = std::mem::replace(&mut child[parent[v].min(n)], v);
    }
    let mut order = Vec::with_capacity(n + 1);
    let mut path = vec![n];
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
    pub fn new(graph: &Graph, order: Vec<usize>) -> Self {
        let n = order.len();
        let rank = invert(&order);
        let mut parent = vec![NONE; n];
        let mut ancestor = vec![NONE; n];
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

    /// The size of one triangle of the factor.
    pub fn bytes(&self) -> usize {
        self.counts.iter().sum::<usize>() * size_of::<f64>()
    }

    pub fn operations(&self) -> f64 {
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
    let mut weight = vec![0isize; n];
    let mut latest = vec![NONE; n];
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
