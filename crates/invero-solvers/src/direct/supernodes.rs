//! Groups the columns of an elimination tree into supernodes, and those into segments that threads can share.

use super::graph::NONE;
use super::tree::{Elimination, invert, postorder};

/// A child joins its parent if that stores at most this many zeros, about what a separate front costs.
const FREE_ZEROS: usize = 40;

/// Or if the zeros are at most this fraction of the merged supernode.
const ZERO_FRACTION: f64 = 0.04;

/// Subtrees hold at most this fraction of the work. It is fixed, so results do not depend on the thread count.
const SUBTREE_FRACTION: f64 = 1.0 / 6.0;

/// A factorization with less work than this is not split.
const SMALL_WORK: f64 = 2e6;

/// Supernodes in their order of elimination, segment after segment.
pub(super) struct Supernodes {
    /// The vertex that each column eliminates.
    pub order: Vec<usize>,
    /// The first column of each supernode, and the number of columns.
    pub starts: Vec<usize>,
    pub parent: Vec<usize>,
    /// For each segment the supernode after it, and its wave. No segment depends on another of its wave.
    pub segments: Vec<(usize, usize)>,
}

impl Supernodes {
    pub fn new(tree: &Elimination) -> Self {
        let (head, width) = amalgamate(tree);
        let heads: Vec<usize> = (0..head.len()).filter(|&j| head[j] == j).collect();
        let mut node = vec![NONE; head.len()];
        heads.iter().enumerate().for_each(|(s, &j)| node[j] = s);
        let parent: Vec<usize> =
            heads.iter().map(|&j| head.get(tree.parent[j]).map_or(NONE, |&p| node[p])).collect();

        let mut work = vec![0.0; heads.len()];
        for (s, &j) in heads.iter().enumerate() {
            // Each column counts as at least 40 operations per entry, for its share of memory traffic.
            let height = (width[j] + tree.counts[j] - 1) as f64;
            work[s] += width[j] as f64 * height * (height + 40.0);
            if parent[s] != NONE {
                work[parent[s]] += work[s];
            }
        }
        let (owner, wave) = partition(&parent, &work);
        let mut sequence = postorder(&parent);
        sequence.sort_by_key(|&s| (wave[owner[s]], owner[s]));
        let mut end = 0;
        let segment = |own: &[usize]| {
            end += own.len();
            (end, wave[owner[own[0]]])
        };
        let segments = sequence.chunk_by(|&a, &b| owner[a] == owner[b]).map(segment).collect();

        let place = invert(&sequence);
        let mut starts = vec![0];
        sequence.iter().enumerate().for_each(|(k, &s)| starts.push(starts[k] + width[heads[s]]));
        let mut next = starts.clone();
        let mut order = vec![0; head.len()];
        for j in 0..head.len() {
            let slot = &mut next[place[node[head[j]]]];
            order[*slot] = tree.order[j];
            *slot += 1;
        }
        let parent = sequence.iter().map(|&s| place.get(parent[s]).copied().unwrap_or(NONE)).collect();
        Self { order, starts, parent, segments }
    }
}

/// Cuts the tree into segments: whole subtrees, and the branches above them. `work` is that of each node's subtree.
///
/// Returns for each node the root of its segment, and for each such root its wave. What is left at the top has the
/// number after the last node's for its root.
fn partition(parent: &[usize], work: &[f64]) -> (Vec<usize>, Vec<usize>) {
    let count = parent.len();
    let above = |s: usize| parent[s].min(count);
    let total: f64 = (0..count).filter(|&s| parent[s] == NONE).map(|s| work[s]).sum();
    let is_heavy = |s: usize| s == count || work[s] > SUBTREE_FRACTION * total;
    let mut heavy_children = vec![0; count + 1];
    (0..count).filter(|&s| is_heavy(s)).for_each(|s| heavy_children[above(s)] += 1);
    let is_cut = |s: usize| match is_heavy(s) {
        true => heavy_children[above(s)] > 1,
        // A subtree that is too small to be worth a task stays with its parent.
        false => is_heavy(above(s)) && work[s] >= total / 500.0,
    };
    let mut owner = vec![count; count + 1];
    for s in (0..count).rev() {
        owner[s] = if total > SMALL_WORK && is_cut(s) { s } else { owner[above(s)] };
    }
    let mut wave = vec![0; count + 1];
    for s in (0..count).filter(|&s| owner[s] == s) {
        wave[owner[above(s)]] = wave[owner[above(s)]].max(wave[s] + 1);
    }
    (owner, wave)
}

/// For each column the last column of its supernode, and for each such column the supernode's width.
fn amalgamate(tree: &Elimination) -> (Vec<usize>, Vec<usize>) {
    let n = tree.parent.len();
    let mut head: Vec<_> = (0..n).collect();
    let mut width = vec![1; n];
    let mut zeros = vec![0; n];
    let mut unclaimed: Vec<usize> = Vec::new();
    let mut children: Vec<usize> = Vec::new();
    for j in 0..n {
        children.clear();
        while let Some(child) = unclaimed.pop_if(|&mut child| tree.parent[child] == j) {
            children.push(child);
        }
        children.sort_by_key(|&child| (tree.counts[j] + 1 - tree.counts[child]) * width[child]);
        for &child in &children {
            let added = width[child] * (width[j] + tree.counts[j] - tree.counts[child]);
            let merged = width[j] + width[child];
            let all_zeros = zeros[j] + zeros[child] + added;
            let entries = merged * (merged / 2 + tree.counts[j]);
            if added <= FREE_ZEROS || all_zeros as f64 <= ZERO_FRACTION * entries as f64 {
                head[child] = j;
                width[j] = merged;
                zeros[j] = all_zeros;
            }
        }
        unclaimed.push(j);
    }
    (0..n).rev().for_each(|j| head[j] = head[head[j]]);
    (head, width)
}
