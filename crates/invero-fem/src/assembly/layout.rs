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

/// For one integral: by block, then batch, then row, then column, the place of each lane's entry.
pub(super) type Targets = Vec<Vec<[u32; LANES]>>;

pub(super) struct Layout {
    pub shape: Shape,
    /// A vector is a full matrix of one column.
    pub pattern: Arc<Pattern>,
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
        let empty = |block: &Block<'_>| {
            vec![[ABSENT; LANES]; block.integral.batches.len() * block.height * block.width]
        };
        let mut targets: Targets = blocks.iter().map(empty).collect();
        let pattern = match shape.columns {
            Some(columns) => fill_matrix(fields, &blocks, shape.rows, columns, &mut targets)?,
            None => {
                for (block, targets) in blocks.iter().zip(&mut targets) {
                    block.rows(fields, |row, batch, k| {
                        targets[batch * block.height + k / LANES][k % LANES] = row as u32
                    });
                }
                Pattern::new(1, (0..=shape.rows).collect(), vec![0; shape.rows])?
            }
        };
        let mut targets = targets.into_iter();
        let targets = shape.pairs.iter().map(|pairs| targets.by_ref().take(pairs.len()).collect()).collect();
        Ok(Self { shape, pattern: Arc::new(pattern), targets })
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
        (offsets[row]..indices.len()).for_each(|place| seen[indices[place] as usize].1 = place as u32);
        offsets.push(indices.len());
        for (index, first, lane, unknowns) in sources {
            for (target, lanes) in
                targets[index][first..].iter_mut().zip(unknowns).filter(|entry| entry.1[lane] != ABSENT)
            {
                target[lane] = seen[(offset[index] + lanes[lane]) as usize].1;
            }
        }
    }
    Pattern::new(columns, offsets, indices)
}
