//! Everything about a factorization that depends on the pattern alone.
//!
//! The factorization is multifrontal and by blocks. Each supernode is a dense front whose pivot
//! columns are cut into panels. With `D` the diagonal block of a panel and `B` what lies below it,
//! the factor stores `[D⁻¹; −B D⁻¹]`, so that a solve is nothing but small dense products. An
//! unsymmetric matrix has two such *sides*, one for the matrix and one for its transpose.

use std::ops::Range;
use std::sync::Arc;

use super::graph::Graph;
use super::graph::NONE;
use super::ordering::Ordering;
use super::supernodes::Supernodes;

use crate::simd::LANES;
use crate::{Error, Pattern, Result, memory};

/// The most columns in a panel.
pub(super) const PANEL: usize = 16;

/// Kernels read and write whole vectors, so they may pass the end of a segment's values by this much.
pub(super) const SLACK: usize = 4 * LANES;

/// A supernode.
pub(super) struct Node {
    /// Its first pivot column.
    pub first: usize,
    /// The number of pivot columns.
    pub width: usize,
    /// The order of its front.
    pub height: usize,
    /// Where the front's rows start in `slots` and `in_parent`.
    pub rows: usize,
    /// Where its panels start, within those of its segment.
    pub values: usize,
    /// Its children, in `Symbolic::children`.
    pub children: Range<usize>,
}

impl Node {
    /// The distance between columns of the front.
    pub fn stride(&self) -> usize {
        self.height.next_multiple_of(LANES)
    }

    /// Where the values of the panel from column `c` on lie. Each of its columns starts at row `c`.
    pub fn panel(&self, c: usize) -> Range<usize> {
        let start = self.values + c * self.height - c * c.saturating_sub(PANEL) / 2;
        start..start + (self.width - c).min(PANEL) * (self.height - c)
    }
}

/// A panel, with all that a solve needs of it in few bytes.
pub(super) struct Panel {
    /// Where the top of its first column is, within the values of its segment.
    pub values: usize,
    /// Where its rows start in `slots`.
    pub rows: usize,
    pub height: u32,
    pub width: u32,
    /// The slot of its first row; the other pivots follow.
    pub slot: u32,
}

/// A subtree, or a branch above subtrees, that one thread works through.
pub(super) struct Segment {
    pub nodes: Range<usize>,
    pub panels: Range<usize>,
    /// The length of its part of one side of the factor.
    pub values: usize,
    /// Its part of a solve's work vector: its own unknowns, then a copy of those in `halo`.
    pub slots: Range<usize>,
    /// The slots of later segments that it touches, counted from the start of the work vector.
    pub halo: Vec<u32>,
}

/// For each node, the matrix entries that start in its front: `(position in the matrix, in the front)`.
#[derive(Default)]
pub(super) struct Entries {
    offsets: Vec<usize>,
    pairs: Vec<(u32, u32)>,
}

impl Entries {
    pub fn of(&self, node: usize) -> &[(u32, u32)] {
        &self.pairs[self.offsets[node]..self.offsets[node + 1]]
    }
}

/// An unknown that its own row determines, as for a Dirichlet value. It stays out of the fronts.
pub(super) struct Fixed {
    pub unknown: usize,
    /// The position of its diagonal entry.
    pub diagonal: usize,
    /// The rest of its column: `(slot of the row, position in the matrix)`.
    pub column: Vec<(u32, u32)>,
}

pub(super) struct Symbolic {
    pub pattern: Arc<Pattern>,
    /// The unknown that each column eliminates.
    pub unknowns: Vec<usize>,
    /// Each unknown's place in the work vector. Fixed unknowns come after all segments.
    pub slot_of: Vec<u32>,
    pub nodes: Vec<Node>,
    pub children: Vec<usize>,
    pub panels: Vec<Panel>,
    pub segments: Vec<Segment>,
    /// Runs of segments that do not depend on each other.
    pub waves: Vec<Range<usize>>,
    /// For each row of each front, its slot within the segment.
    pub slots: Vec<u32>,
    /// For each row of each front below its pivots, the row in the parent's front.
    pub in_parent: Vec<u32>,
    /// The lower triangle of the matrix, and that of its transpose.
    pub entries: [Entries; 2],
    pub fixed: Vec<Fixed>,
}

impl Symbolic {
    pub fn new(pattern: &Arc<Pattern>, ordering: Ordering, limit: usize) -> Result<Self> {
        let n = pattern.rows();
        Error::check_size("a row of a matrix to factor", n, pattern.columns())?;
        let (transposed, sources) = &pattern.transposed();
        if let Some(unknown) = (0..n).find(|&i| pattern.row(i).is_empty() || transposed.row(i).is_empty()) {
            return Err(Error::Singular { unknown });
        }
        let (fixed, kept): (Vec<_>, Vec<_>) =
            (0..n).partition(|&i| pattern.row(i) == [i as u32] && transposed.row(i).len() > 1);
        let mut vertex = vec![NONE; n];
        kept.iter().enumerate().for_each(|(v, &i)| vertex[i] = v);
        let graph = Graph::new(pattern, transposed, &kept, &vertex);
        let elimination = graph.eliminate(ordering, limit)?;
        memory::check("the factor", elimination.bytes(), limit)?;
        let supernodes = Supernodes::new(&elimination);

        let mut this = Self {
            pattern: pattern.clone(),
            unknowns: supernodes.order.iter().map(|&v| kept[v]).collect(),
            slot_of: vec![0; n],
            nodes: Vec::new(),
            children: Vec::new(),
            panels: Vec::new(),
            segments: Vec::new(),
            waves: Vec::new(),
            slots: Vec::new(),
            in_parent: Vec::new(),
            entries: Default::default(),
            fixed: Vec::new(),
        };
        this.build_fronts(&supernodes, transposed, sources)?;
        this.build_segments(&supernodes.segments);
        for unknown in fixed {
            let column = transposed.span(unknown).zip(transposed.row(unknown));
            let column = column.filter(|&(_, &i)| i as usize != unknown);
            let column = column.map(|(k, &i)| (this.slot_of[i as usize], sources[k])).collect();
            this.slot_of[unknown] = this.work_length() as u32;
            this.fixed.push(Fixed { unknown, diagonal: pattern.span(unknown).start, column });
        }
        Ok(this)
    }

    /// The length of one side of the factor.
    pub fn value_count(&self) -> usize {
        self.segments.iter().map(|segment| segment.values).sum()
    }

    /// The bytes of a factor with this many sides, and of the fronts and updates that make it.
    pub fn working_bytes(&self, sides: usize) -> usize {
        let front = self.nodes.iter().map(|node| node.stride() * node.height).max().unwrap_or(0);
        sides * (self.value_count() + 3 * front) * size_of::<f64>()
    }

    /// The length of a solve's work vector.
    pub fn work_length(&self) -> usize {
        self.segments.last().map_or(0, |last| last.slots.end) + self.fixed.len()
    }

    /// The segment that holds a node.
    pub fn segment_of(&self, node: usize) -> usize {
        self.segments.partition_point(|segment| segment.nodes.end <= node)
    }

    /// The rows of the parent's front that take the update from `node`.
    pub fn update_rows(&self, node: &Node) -> &[u32] {
        &self.in_parent[node.rows + node.width..node.rows + node.height]
    }

    /// Finds the rows of each front, leaving them in `slots` as column numbers.
    fn build_fronts(&mut self, supernodes: &Supernodes, transposed: &Pattern, sources: &[u32]) -> Result<()> {
        let pattern = self.pattern.clone();
        let count = supernodes.parent.len();
        let mut column_of = vec![NONE; pattern.rows()];
        self.unknowns.iter().enumerate().for_each(|(c, &i)| column_of[i] = c);
        self.children = (0..count).filter(|&s| supernodes.parent[s] != NONE).collect();
        self.children.sort_by_key(|&s| supernodes.parent[s]);
        self.entries.iter_mut().for_each(|entries| entries.offsets.push(0));

        let mut seen = vec![NONE; self.unknowns.len()];
        let mut row_of = vec![0; self.unknowns.len()];
        let mut next_child = 0;
        let mut below = Vec::new();
        for s in 0..count {
            let pivots = supernodes.starts[s]..supernodes.starts[s + 1];
            let own = self.children[next_child..].iter().take_while(|&&c| supernodes.parent[c] == s).count();
            let children = next_child..next_child + own;
            next_child += own;

            below.clear();
            let mut note = |c: usize| {
                if c != NONE && c >= pivots.end && std::mem::replace(&mut seen[c], s) != s {
                    below.push(c as u32);
                }
            };
            for &i in &self.unknowns[pivots.clone()] {
                pattern.row(i).iter().chain(transposed.row(i)).for_each(|&j| note(column_of[j as usize]));
            }
            for child in self.children[children.clone()].iter().map(|&c| &self.nodes[c]) {
                self.slots[child.rows..][child.width..child.height].iter().for_each(|&c| note(c as usize));
            }
            below.sort_unstable();

            let first = pivots.start;
            let width = pivots.len();
            let rows = self.slots.len();
            let node = Node { first, width, height: width + below.len(), rows, values: 0, children };
            if node.stride() * node.height > u32::MAX as usize {
                return Err(Error::Invalid(format!(
                    "a front of order {} is too large to factor",
                    node.height
                )));
            }
            self.slots.extend(pivots.clone().map(|c| c as u32).chain(below.iter().copied()));
            self.in_parent.resize(self.slots.len(), 0);
            self.slots[rows..].iter().enumerate().for_each(|(r, &c)| row_of[c as usize] = r as u32);
            for child in self.children[node.children.clone()].iter().map(|&c| &self.nodes[c]) {
                for k in child.rows + child.width..child.rows + child.height {
                    self.in_parent[k] = row_of[self.slots[k] as usize];
                }
            }
            for (side, lines) in [transposed, &*pattern].into_iter().enumerate() {
                let entries = &mut self.entries[side];
                for c in pivots.clone() {
                    for (k, &i) in lines.span(self.unknowns[c]).zip(lines.row(self.unknowns[c])) {
                        if let Some(row) =
                            row_of.get(column_of[i as usize]).filter(|_| column_of[i as usize] >= c)
                        {
                            let source = if side == 0 { sources[k] } else { k as u32 };
                            entries.pairs.push((source, row + ((c - first) * node.stride()) as u32));
                        }
                    }
                }
                entries.offsets.push(entries.pairs.len());
            }
            self.nodes.push(node);
        }
        Ok(())
    }

    /// Lays out the values and the work vector, and turns `slots` from column numbers into slots.
    fn build_segments(&mut self, ends_and_waves: &[(usize, usize)]) {
        let mut start = 0;
        let mut slot_start = 0;
        for &(end, _) in ends_and_waves {
            let root = &self.nodes[end - 1];
            let columns = self.nodes[start].first..root.first + root.width;
            let halo = self.slots[root.rows..][root.width..root.height].to_vec();
            let first_panel = self.panels.len();
            let mut values = 0;
            for node in &mut self.nodes[start..end] {
                for slot in &mut self.slots[node.rows..][..node.height] {
                    *slot = if columns.contains(&(*slot as usize)) {
                        *slot - columns.start as u32
                    } else {
                        (columns.len() + halo.partition_point(|column| column < slot)) as u32
                    };
                }
                node.values = values;
                for c in (0..node.width).step_by(PANEL) {
                    values = node.panel(c).end;
                    self.panels.push(Panel {
                        values: node.panel(c).start,
                        rows: node.rows + c,
                        height: (node.height - c) as u32,
                        width: (node.width - c).min(PANEL) as u32,
                        slot: self.slots[node.rows + c],
                    });
                }
            }
            for c in columns.clone() {
                self.slot_of[self.unknowns[c]] = (slot_start + c - columns.start) as u32;
            }
            let segment = Segment {
                nodes: start..end,
                panels: first_panel..self.panels.len(),
                values: values + SLACK,
                slots: slot_start..slot_start + columns.len() + halo.len(),
                halo,
            };
            start = end;
            slot_start = segment.slots.end;
            self.segments.push(segment);
        }
        for column in self.segments.iter_mut().flat_map(|segment| &mut segment.halo) {
            *column = self.slot_of[self.unknowns[*column as usize]];
        }
        for wave in ends_and_waves.chunk_by(|a, b| a.1 == b.1) {
            let first = self.waves.last().map_or(0, |last| last.end);
            self.waves.push(first..first + wave.len());
        }
    }
}

/// Cuts `whole` into consecutive parts of the given lengths.
pub(super) fn cut<T>(mut whole: &mut [T], lengths: impl Iterator<Item = usize>) -> Vec<&mut [T]> {
    lengths.map(|length| whole.split_off_mut(..length).expect("the parts fit in the whole")).collect()
}
