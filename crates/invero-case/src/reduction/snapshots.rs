//! The snapshots of a case, and other arrays.

use std::ops::Range;
use std::path::{Path, PathBuf};

use invero_io::array::ArrayFile;
use invero_io::saved::Mask;
use invero_solvers::{Block, Team};

use crate::error::{Result, refuse};
use crate::inputs::Inputs;

fn read_columns(file: &ArrayFile, range: Range<usize>) -> Result<Block> {
    read_part(file, 0..file.shape().0, range)
}

fn read_part(file: &ArrayFile, rows: Range<usize>, columns: Range<usize>) -> Result<Block> {
    let array = file.part(rows, columns)?;
    Ok(Block::from_vec(array.shape().0, array.shape().1, array.into_values()))
}

/// A whole array with `length` in one direction, which becomes its columns. A vector may lie either way.
pub fn read_series(
    inputs: &Inputs,
    name: &Path,
    rows: Option<usize>,
    columns: Option<usize>,
) -> Result<Block> {
    let file = inputs.array(name, None)?;
    let fits = |(height, width): (usize, usize)| {
        rows.is_none_or(|rows| rows == height) && columns.is_none_or(|columns| columns == width)
    };
    let (height, width) = file.shape();
    let block = read_columns(&file, 0..width)?;
    match (fits((height, width)), fits((width, height))) {
        (true, _) => Ok(block),
        (false, true) => Ok(block.transpose()),
        _ => {
            let needed = [(rows, "rows"), (columns, "columns")]
                .map(|(count, noun)| count.map(|count| format!("{count} {noun}")));
            refuse!(
                "{} is {height} by {width}, but must have {}",
                inputs.path(name).display(),
                needed.into_iter().flatten().collect::<Vec<_>>().join(" and ")
            )
        }
    }
}

/// The kept rows of a block, which must be finite while the others are NaN. It starts at row `top` and column `first` of `path`.
pub fn without_masked(mask: &Mask, block: Block, path: &Path, top: usize, first: usize) -> Result<Block> {
    let kept: Vec<usize> = mask.among(top..top + block.nrows()).iter().map(|i| i - top).collect();
    let mut is_kept = vec![false; block.nrows()];
    kept.iter().for_each(|&i| is_kept[i] = true);
    let is_wrong =
        |(value, &is_kept): (&f64, &bool)| if is_kept { !value.is_finite() } else { !value.is_nan() };
    for (j, values) in block.as_slice().chunks(block.nrows().max(1)).enumerate() {
        let Some(i) = values.iter().zip(&is_kept).position(is_wrong) else { continue };
        let path = path.display();
        let value = values[i];
        let [row, column] = [top + i, first + j];
        if is_kept[i] {
            refuse!(
                "{path}: row {row}, column {column} is {value} (counting from 0); only a row that is NaN throughout is a mask"
            );
        }
        refuse!(
            "{path}: row {row} is NaN in column 0 of the snapshots, but {value} in column {column} (counting from 0); a masked row is NaN throughout"
        );
    }
    Ok(if kept.len() == block.nrows() { block } else { block.select_rows(&kept) })
}

/// One file of full states for each trajectory.
pub struct Snapshots {
    files: Vec<(PathBuf, ArrayFile)>,
    pub mask: Mask,
    /// The ranks among which the rows are divided.
    pub team: Team,
}

impl Snapshots {
    /// Opens the files. Without a `mask`, the first snapshot gives it.
    pub fn open(
        inputs: &Inputs,
        team: &Team,
        names: &[PathBuf],
        array: Option<&str>,
        transposed: bool,
        mask: Option<&Mask>,
    ) -> Result<Self> {
        let mut files = Vec::new();
        for name in names {
            let path = inputs.path(name);
            let file = inputs.array(name, array)?;
            if file.shape().0 * file.shape().1 == 0 {
                refuse!("{} is empty", path.display());
            }
            files.push((path, if transposed { file.transposed() } else { file }));
        }
        let Some((_, first)) = files.first() else { refuse!("the list of files is empty") };
        let mask = match mask {
            Some(mask) => mask.clone(),
            None => Mask::of(read_columns(first, 0..1)?.as_slice()),
        };
        if let Some((path, file)) = files.iter().find(|file| file.1.shape().0 != mask.rows()) {
            refuse!(
                "{} has {} rows, but the first snapshots have {}",
                path.display(),
                file.shape().0,
                mask.rows()
            );
        } else if mask.kept().is_empty() {
            refuse!("every row of {} is NaN in column 0", files[0].0.display());
        }
        Ok(Self { files, mask, team: team.clone() })
    }

    /// The number of snapshots in each file.
    pub fn lengths(&self) -> Vec<usize> {
        self.files.iter().map(|file| file.1.shape().1).collect()
    }

    /// The rows that this rank reads.
    pub fn own_rows(&self) -> Range<usize> {
        self.team.share(self.mask.rows())
    }

    /// Reads those rows of all snapshots in turn, at most `width` at a time.
    pub fn blocks(&self, width: usize) -> impl Iterator<Item = Result<Block>> + '_ {
        self.files.iter().flat_map(move |(path, file)| {
            let count = file.shape().1;
            (0..count).step_by(width).map(move |first| {
                without_masked(
                    &self.mask,
                    read_part(file, self.own_rows(), first..count.min(first.saturating_add(width)))?,
                    path,
                    self.own_rows().start,
                    first,
                )
            })
        })
    }
}

/// The blocks side by side.
pub fn joined(mut blocks: impl Iterator<Item = Result<Block>>) -> Result<Block> {
    let mut whole = blocks.next().transpose()?.unwrap_or_default();
    blocks
        .try_for_each(|block| block.map(|block| whole.extend(block.as_slice().iter().copied())))
        .map(|()| whole)
}
