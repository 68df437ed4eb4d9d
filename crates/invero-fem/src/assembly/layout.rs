//! The pattern of an assembled matrix, and the place in it of every entry of every cell.

use std::sync::Arc;

use invero_solvers::simd::LANES;
use invero_solvers::{Pattern, Result};

use super::Integral;
use crate::fields::Fields;
use crate::space::ABSENT;

/// What decides a layout, so that tasks can share one.
#[derive(PartialEq)]
pub(super) struct Shape {
    pub rows: usize,
    /// None for a vector.
    pub columns: Option<usize>,
    /// For each integral, the fields of each block.
    pub pairs: Vec<Vec<(usize, Option<usize>)>>,
}

/// For one block of one integral: by batch, then row, then column, the place of each lane's entry within its row of the matrix.
/// The largest number marks a spare lane or an absent unknown.
///
/// These take more memory than the matrix, so they are single bytes unless some row is too long for that.
pub(super) enum Places {
    Narrow(Vec<[u8; LANES]>),
    Wide(Vec<[u32; LANES]>),
}

impl Places {
    fn set(&mut self, entry: usize, lane: usize, place: u32) {
        match self {
            Self::Narrow(places) if place < u8::MAX.into() => places[entry][lane] = place as u8,
            Self::Narrow(places) => {
                let widened = |place: u8| if place == u8::MAX { u32::MAX } else { place.into() };
                *self = Self::Wide(places.iter().map(|lanes| lanes.map(widened)).collect());
                self.set(entry, lane, place);
            }
            Self::Wide(places) => places[entry][lane] = place,
        }
    }
}

/// Those of each block of one integral.
pub(super) type Targets = Vec<Places>;

pub(super) struct Layout {
    pub shape: Shape,
    /// A vector has no pattern and no targets.
    pub pattern: Option<Arc<Pattern>>,
    pub targets: Vec<Targets>,
}

/// One block of one integral.
struct Block<'a> {
    integral: &'a Integral,
    row: usize,
    column: Option<usize>,
    height: usize,
    width: usize,
}

impl Block<'_> {
    /// Calls `visit` with each row of the matrix that the block adds to, and the row of the block.
    fn rows(&self, fields: &Fields, mut visit: impl FnMut(usize, usize, usize)) {
        let offset = fields.range(self.row).start;
        for (b, batch) in self.integral.batches.iter().enumerate() {
            for (i, unknowns) in self.integral.unknowns(self.row, b, self.height).iter().enumerate() {
                let lanes = unknowns[..batch.count].iter().enumerate().filter(|lane| *lane.1 != ABSENT);
                lanes.for_each(|(lane, &unknown)| visit(offset + unknown as usize, b, i * LANES + lane));
            }
        }
    }
}

impl Layout {
    pub fn new(fields: &Fields, integrals: &[Integral], shape: Shape) -> Result<Self> {
        let blocks = integrals.iter().zip(&shape.pairs).flat_map(|(integral, pairs)| {
            pairs.iter().map(move |&(row, column)| {
                let width = column.map_or(1, |column| integral.functions(column));
                Block { integral, row, column, height: integral.functions(row), width }
            })
        });
        let blocks: Vec<Block<'_>> = blocks.collect();
        let (pattern, targets) = match shape.columns {
            Some(columns) => {
                let empty = |block: &Block<'_>| {
                    Places::Narrow(vec![
                        [u8::MAX; LANES];
                        block.integral.batches.len() * block.height * block.width
                    ])
                };
                let mut targets: Targets = blocks.iter().map(empty).collect();
                (Some(Arc::new(fill_matrix(fields, &blocks, shape.rows, columns, &mut targets)?)), targets)
            }
            None => (None, Vec::new()),
        };
        let mut targets = targets.into_iter();
        let targets = shape.pairs.iter().map(|pairs| targets.by_ref().take(pairs.len()).collect()).collect();
        Ok(Self { shape, pattern, targets })
    }
}

fn fill_matrix(
    fields: &Fields,
    blocks: &[Block<'_>],
    rows: usize,
    columns: usize,
    targets: &mut Targets,
) -> Result<Pattern> {
    // For each row of the matrix, the rows of cells that add to it: `(block, batch, row and lane)`.
    let mut starts = vec![0; rows + 1];
    blocks.iter().for_each(|block| block.rows(fields, |row, _, _| starts[row + 1] += 1));
    (0..rows).for_each(|row| starts[row + 1] += starts[row]);
    let mut next = starts.clone();
    let mut sources = vec![[0_u32; 3]; starts[rows]];
    for (index, block) in blocks.iter().enumerate() {
        block.rows(fields, |row, batch, k| {
            sources[next[row]] = [index, batch, k].map(|number| number as u32);
            next[row] += 1;
        });
    }

    let mut offsets = vec![0];
    let mut indices = Vec::new();
    // For each column the last row that had it, and its place there.
    let mut seen = vec![(ABSENT, 0); columns];
    let offset: Vec<u32> =
        blocks.iter().map(|block| fields.range(block.column.unwrap_or(0)).start as u32).collect();
    for row in 0..rows {
        let sources = sources[starts[row]..starts[row + 1]].iter().map(|source| {
            let [index, batch, k] = source.map(|number| number as usize);
            let block = &blocks[index];
            let unknowns = block.integral.unknowns(block.column.unwrap_or(0), batch, block.width);
            (index, (batch * block.height + k / LANES) * block.width, k % LANES, unknowns)
        });
        for (index, _, lane, unknowns) in sources.clone() {
            for unknown in unknowns.iter().map(|lanes| lanes[lane]).filter(|&unknown| unknown != ABSENT) {
                let column = offset[index] + unknown;
                if std::mem::replace(&mut seen[column as usize].0, row as u32) != row as u32 {
                    indices.push(column);
                }
            }
        }
        indices[offsets[row]..].sort_unstable();
        (0..).zip(&indices[offsets[row]..]).for_each(|(place, &column)| seen[column as usize].1 = place);
        offsets.push(indices.len());
        for (index, first, lane, unknowns) in sources {
            for (entry, lanes) in (first..).zip(unknowns).filter(|entry| entry.1[lane] != ABSENT) {
                targets[index].set(entry, lane, seen[(offset[index] + lanes[lane]) as usize].1);
            }
        }
    }
    indices.shrink_to_fit();
    Pattern::new(columns, offsets, indices)
}
