//! Snapshots where they lie, read a band of rows at a time.
//!
//! Doubles with no gaps are multiplied in place. All else, and whatever is centred or scaled, passes through a small buffer.

use std::ops::Range;

use faer::linalg::matmul::matmul;
use faer::linalg::matmul::triangular::{self, BlockStructure};
use faer::{Accum, MatMut, MatRef, Par};
use invero_solvers::dense::{self, zeros};
use invero_solvers::ndarray::{ArrayView2, ArrayViewMut2, ShapeBuilder, Zip, s};
use invero_solvers::{Block, Error, Result, ToNdarray, Vector, random};
use rayon::prelude::*;

/// The most rows of one task. The split does not depend on the threads, so neither does a sum.
const TASK_ROWS: usize = 4096;

/// The entries of a buffer, and its least number of rows.
const BUFFER: usize = 1 << 17;
const LEAST_BAND: usize = 256;

/// Snapshots as the columns of a borrowed matrix: a [`Block`], or an `ndarray` view of doubles or singles with any strides.
///
/// [`Pod::compute_view`](crate::Pod::compute_view) and [`Basis::compress_view`](crate::Basis::compress_view) read it with no copy.
#[derive(Clone, Copy, Debug)]
pub struct SnapshotView<'a> {
    entries: Entries<'a>,
    /// What is taken off each row, and what it is then divided by.
    mean: Option<&'a [f64]>,
    scales: Option<&'a [f64]>,
}

#[derive(Clone, Copy, Debug)]
enum Entries<'a> {
    /// Either its rows or its columns have no gaps.
    InPlace(MatRef<'a, f64>),
    Double(ArrayView2<'a, f64>),
    Single(ArrayView2<'a, f32>),
}

fn matrix(block: &Block) -> MatRef<'_, f64> {
    MatRef::from_column_major_slice(block.as_slice(), block.nrows(), block.ncols())
}

fn matrix_mut(block: &mut Block) -> MatMut<'_, f64> {
    let (rows, columns) = block.shape();
    MatMut::from_column_major_slice_mut(block.as_mut_slice(), rows, columns)
}

fn is_by_rows(band: MatRef<'_, f64>) -> bool {
    band.row_stride() != 1
}

/// The rows of a band that is stored by rows, and otherwise its columns.
fn lines<'a>(band: MatRef<'a, f64>) -> impl Iterator<Item = &'a [f64]> {
    let band = if is_by_rows(band) { band.transpose() } else { band };
    band.col_iter()
        .map(|line| line.try_as_col_major().expect("a band has no gaps in one direction").as_slice())
}

impl<'a> From<&'a Block> for SnapshotView<'a> {
    fn from(block: &'a Block) -> Self {
        Self::plain(Entries::InPlace(matrix(block)))
    }
}

impl<'a> From<ArrayView2<'a, f64>> for SnapshotView<'a> {
    fn from(array: ArrayView2<'a, f64>) -> Self {
        let (rows, columns) = array.dim();
        Self::plain(match (array.reversed_axes().to_slice(), array.to_slice()) {
            (Some(values), _) => Entries::InPlace(MatRef::from_column_major_slice(values, rows, columns)),
            (_, Some(values)) => Entries::InPlace(MatRef::from_row_major_slice(values, rows, columns)),
            _ => Entries::Double(array),
        })
    }
}

impl<'a> From<ArrayView2<'a, f32>> for SnapshotView<'a> {
    fn from(array: ArrayView2<'a, f32>) -> Self {
        Self::plain(Entries::Single(array))
    }
}

impl<'a> SnapshotView<'a> {
    fn plain(entries: Entries<'a>) -> Self {
        Self { entries, mean: None, scales: None }
    }

    /// The snapshots less `mean`, with each row divided by its scale.
    pub(crate) fn normalized<'b>(&self, mean: &'b Vector, scales: Option<&'b Vector>) -> SnapshotView<'b>
    where
        'a: 'b,
    {
        let entries = match self.entries {
            Entries::InPlace(matrix) => Entries::InPlace(matrix),
            Entries::Double(array) => Entries::Double(array.reborrow()),
            Entries::Single(array) => Entries::Single(array.reborrow()),
        };
        let mean = mean.iter().any(|&own| own != 0.0).then_some(mean.as_slice());
        SnapshotView { entries, mean, scales: scales.map(Vector::as_slice) }
    }

    pub(crate) fn shape(&self) -> (usize, usize) {
        match self.entries {
            Entries::InPlace(matrix) => matrix.shape(),
            Entries::Double(array) => array.dim(),
            Entries::Single(array) => array.dim(),
        }
    }

    pub(crate) fn nrows(&self) -> usize {
        self.shape().0
    }

    pub(crate) fn ncols(&self) -> usize {
        self.shape().1
    }

    fn part(&self, rows: Range<usize>, columns: Range<usize>) -> Self {
        let place = s![rows.clone(), columns.clone()];
        Self {
            entries: match self.entries {
                Entries::InPlace(matrix) => Entries::InPlace(matrix.get(rows.clone(), columns)),
                Entries::Double(array) => Entries::Double(array.slice_move(place)),
                Entries::Single(array) => Entries::Single(array.slice_move(place)),
            },
            mean: self.mean.map(|mean| &mean[rows.clone()]),
            scales: self.scales.map(|scales| &scales[rows]),
        }
    }

    fn rows(&self, rows: Range<usize>) -> Self {
        self.part(rows, 0..self.ncols())
    }

    pub(crate) fn columns(&self, columns: Range<usize>) -> Self {
        self.part(0..self.nrows(), columns)
    }

    fn in_place(&self) -> Option<MatRef<'a, f64>> {
        match self.entries {
            Entries::InPlace(matrix) if self.mean.is_none() && self.scales.is_none() => Some(matrix),
            _ => None,
        }
    }

    fn is_by_rows(&self) -> bool {
        let has_closer_columns = |strides: &[isize]| strides[1].abs() < strides[0].abs();
        match self.entries {
            Entries::InPlace(matrix) => is_by_rows(matrix),
            Entries::Double(array) => has_closer_columns(array.strides()),
            Entries::Single(array) => has_closer_columns(array.strides()),
        }
    }

    /// Writes the normalized entries to `values`, by rows or by columns.
    fn read<'v>(&self, values: &'v mut [f64], by_rows: bool) -> MatRef<'v, f64> {
        let (rows, columns) = self.shape();
        let mut array = ArrayViewMut2::from_shape((rows, columns).set_f(!by_rows), &mut *values)
            .expect("the buffer has the size of the view");
        match self.entries {
            Entries::Double(source) => array.assign(&source),
            Entries::Single(source) => Zip::from(array).and(source).for_each(|to, &from| *to = from.into()),
            Entries::InPlace(source) if by_rows => {
                MatMut::from_row_major_slice_mut(values, rows, columns).copy_from(source)
            }
            Entries::InPlace(source) => {
                MatMut::from_column_major_slice_mut(values, rows, columns).copy_from(source)
            }
        }
        if let Some(mean) = self.mean {
            change_rows(values, by_rows, mean, |entry, mean| entry - mean);
        }
        if let Some(scales) = self.scales {
            change_rows(values, by_rows, scales, |entry, scale| entry / scale);
        }
        if by_rows {
            MatRef::from_row_major_slice(values, rows, columns)
        } else {
            MatRef::from_column_major_slice(values, rows, columns)
        }
    }

    /// A copy.
    pub(crate) fn to_block(self) -> Block {
        let mut block = zeros(self.nrows(), self.ncols());
        self.read(block.as_mut_slice(), false);
        block
    }

    /// Visits the bands from the top, each with the number of its first row.
    fn for_bands(&self, visit: &mut dyn FnMut(usize, MatRef<'_, f64>)) {
        if let Some(whole) = self.in_place() {
            return visit(0, whole);
        }
        let (rows, columns) = self.shape();
        let height = (BUFFER / columns.max(1)).max(LEAST_BAND);
        let mut buffer = vec![0.0; height.min(rows) * columns];
        for first in (0..rows).step_by(height) {
            let band = self.rows(first..rows.min(first + height));
            visit(first, band.read(&mut buffer[..band.nrows() * columns], self.is_by_rows()));
        }
    }

    /// Does `task` for pieces of at most `most` rows in parallel, and joins the results of neighbours.
    fn by_tasks<T: Send>(
        &self,
        rows: Range<usize>,
        most: usize,
        task: &(dyn Fn(usize, Self) -> T + Sync),
        join: fn(T, T) -> T,
    ) -> T {
        if rows.len() <= most {
            return task(rows.start, self.rows(rows));
        }
        let middle = rows.start + rows.len() / 16 * 8;
        let (top, bottom) = rayon::join(
            || self.by_tasks(rows.start..middle, most, task, join),
            || self.by_tasks(middle..rows.end, most, task, join),
        );
        join(top, bottom)
    }

    /// The block of this `shape` to which `add` adds a term for each band.
    fn sum(&self, shape: (usize, usize), add: &(dyn Fn(&mut Block, usize, MatRef<'_, f64>) + Sync)) -> Block {
        let task = |top: usize, piece: Self| {
            let mut sum = zeros(shape.0, shape.1);
            piece.for_bands(&mut |first, band| add(&mut sum, top + first, band));
            sum
        };
        self.by_tasks(0..self.nrows(), TASK_ROWS.max(8 * shape.1), &task, |a, b| a + b)
    }

    /// The block with a row for each of its own, which `fill` writes band by band.
    fn map_rows(&self, width: usize, fill: &(dyn Fn(MatMut<'_, f64>, MatRef<'_, f64>) + Sync)) -> Block {
        let mut out = zeros(self.nrows(), width);
        let mut rest = matrix_mut(&mut out);
        let mut tasks = Vec::new();
        for top in (0..self.nrows()).step_by(TASK_ROWS) {
            let piece = self.rows(top..self.nrows().min(top + TASK_ROWS));
            let (own, below) = rest.split_at_row_mut(piece.nrows());
            tasks.push((piece, own));
            rest = below;
        }
        tasks.into_par_iter().for_each(|(piece, mut own)| {
            piece.for_bands(&mut |first, band| fill(own.as_mut().subrows_mut(first, band.nrows()), band));
        });
        out
    }

    /// Checks that all entries are finite, and otherwise names the row and the column of the first that is not.
    pub(crate) fn check_entries(&self, what: &str) -> Result<()> {
        let faults = self.sum((1, 1), &|faults, _, band| {
            faults[0] += lines(band).filter(|line| Error::check_finite("", line).is_err()).count() as f64;
        });
        for column in (0..self.ncols()).filter(|_| faults[0] > 0.0) {
            let values = self.columns(column..column + 1).to_block();
            if let Some(row) = values.iter().position(|value| !value.is_finite()) {
                let value = values[row];
                let message = format!("row {row}, column {column} of {what} is {value} (counting from 0)");
                return Err(Error::Invalid(message));
            }
        }
        Ok(())
    }

    /// The mean of each row.
    pub(crate) fn row_means(&self) -> Vector {
        dense::as_vector(self.times(&Block::from_element(self.ncols(), 1, 1.0))) / self.ncols() as f64
    }

    /// The sum of the squares of each row.
    pub(crate) fn row_squares(&self) -> Vector {
        dense::as_vector(self.map_rows(1, &|mut squares, band| {
            for (k, line) in lines(band).enumerate() {
                if is_by_rows(band) {
                    squares[(k, 0)] = dense::dot(line, line);
                } else {
                    line.iter().enumerate().for_each(|(i, entry)| squares[(i, 0)] += entry * entry);
                }
            }
        }))
    }

    /// `X w`.
    pub(crate) fn times(&self, w: &Block) -> Block {
        self.map_rows(w.ncols(), &|out, band| matmul(out, Accum::Replace, band, matrix(w), 1.0, Par::Seq))
    }

    /// `yᵀ X`.
    pub(crate) fn projected_on(&self, y: &Block) -> Block {
        self.sum((y.ncols(), self.ncols()), &|sum, first, band| {
            let left = matrix(y).subrows(first, band.nrows()).transpose();
            matmul(matrix_mut(sum), Accum::Add, left, band, 1.0, Par::Seq);
        })
    }

    /// `Xᵀ X`, for half the work of a general product.
    pub(crate) fn gram(&self) -> Block {
        let full = BlockStructure::Rectangular;
        let mut gram = self.sum((self.ncols(), self.ncols()), &|sum, _, band| {
            let lower = BlockStructure::TriangularLower;
            let out = matrix_mut(sum);
            triangular::matmul(out, lower, Accum::Add, band.transpose(), full, band, full, 1.0, Par::Seq);
        });
        gram.fill_upper_triangle_with_lower_triangle();
        gram
    }

    /// The `R` of `X = Q R`, from those of pieces of its rows. `Q` is never formed.
    pub(crate) fn triangle(&self) -> Block {
        let task = |_, piece: Self| match piece.nrows() {
            0 => zeros(0, piece.ncols()),
            _ => dense::triangle(&piece.to_block()),
        };
        let join = |top, bottom| dense::triangle(&dense::stacked(vec![top, bottom]));
        self.by_tasks(0..self.nrows(), (TASK_ROWS / 2).max(8 * self.ncols()), &task, join)
    }

    /// `Xᵀ y` and `yᵀ y` for `y = X · directions`. A few rows are used twice while they are in the cache, and `y` is never stored.
    pub(crate) fn through_range(&self, directions: &Block) -> [Block; 2] {
        const CACHED: usize = 384;
        let (count, width) = directions.shape();
        let both = self.sum((width, count + width), &|sum, _, band| {
            let (mut images, mut products) = matrix_mut(sum).split_at_col_mut(count);
            let mut buffer = vec![0.0; CACHED * width];
            for first in (0..band.nrows()).step_by(CACHED) {
                let rows = band.subrows(first, CACHED.min(band.nrows() - first));
                // With yᵀ by columns, the rows are the right factor of both products, and need no packing.
                let mut range = MatMut::from_column_major_slice_mut(
                    &mut buffer[..width * rows.nrows()],
                    width,
                    rows.nrows(),
                );
                matmul(
                    range.as_mut().transpose_mut(),
                    Accum::Replace,
                    rows,
                    matrix(directions),
                    1.0,
                    Par::Seq,
                );
                let range = range.as_ref();
                matmul(images.as_mut(), Accum::Add, range, rows, 1.0, Par::Seq);
                matmul(products.as_mut(), Accum::Add, range, range.transpose(), 1.0, Par::Seq);
            }
        });
        [both.columns(0, count).transpose(), dense::columns(&both, count..count + width)]
    }

    /// A count sketch `S X`: each row is added to one of `height` others, with a random sign. Also returns `‖X‖²`.
    pub(crate) fn count_sketch(&self, height: usize) -> (Block, f64) {
        const WIDTH: usize = 64;
        let places: Vec<(u32, f32)> = (0..self.nrows() as u64)
            .map(|i| random::split(1, i))
            .map(|bits| (((bits >> 1) % height as u64) as u32, if bits & 1 == 0 { 1.0 } else { -1.0 }))
            .collect();
        let mut sketch = zeros(height, self.ncols());
        let sketch_group = |(group, out): (usize, &mut [f64])| {
            let width = out.len() / height;
            // Rows are added to the columns of the transpose, which have no gaps either.
            let mut transposed = zeros(width, height);
            let mut squares = 0.0;
            self.columns(group * WIDTH..group * WIDTH + width).for_bands(&mut |first, band| {
                for (k, line) in lines(band).enumerate() {
                    squares += dense::dot(line, line);
                    if is_by_rows(band) {
                        let (row, sign) = places[first + k];
                        let sums = dense::column_mut(&mut transposed, row as usize);
                        sums.iter_mut().zip(line).for_each(|(sum, entry)| *sum += f64::from(sign) * entry);
                    } else {
                        let sums = &mut out[k * height..][..height];
                        for (&(row, sign), entry) in places[first..].iter().zip(line) {
                            sums[row as usize] += f64::from(sign) * entry;
                        }
                    }
                }
            });
            out.iter_mut().zip(transposed.array_view()).for_each(|(sum, term)| *sum += term);
            squares
        };
        let squares: Vec<f64> =
            sketch.as_mut_slice().par_chunks_mut(WIDTH * height).enumerate().map(sketch_group).collect();
        (sketch, squares.iter().sum())
    }
}

/// Changes each entry by the number that its row has.
fn change_rows(values: &mut [f64], by_rows: bool, numbers: &[f64], change: impl Fn(f64, f64) -> f64) {
    if values.is_empty() {
        return;
    }
    if by_rows {
        for (row, &number) in values.chunks_mut(values.len() / numbers.len()).zip(numbers) {
            row.iter_mut().for_each(|entry| *entry = change(*entry, number));
        }
    } else {
        for column in values.chunks_mut(numbers.len()) {
            column.iter_mut().zip(numbers).for_each(|(entry, &number)| *entry = change(*entry, number));
        }
    }
}
