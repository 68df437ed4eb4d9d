//! An array of numbers in memory, and how numbers are read from bytes.

use crate::Result;
use crate::error::malformed;

/// The most entries of an array that a small file may expand to: 16 GiB of them.
pub(super) const MOST_ENTRIES: usize = 1 << 31;

/// A real array of two dimensions. A vector is one column.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Array {
    pub(super) rows: usize,
    pub(super) columns: usize,
    pub(super) values: Vec<f64>,
}

impl Array {
    /// The array with these `values`, column after column.
    pub fn new(rows: usize, columns: usize, values: Vec<f64>) -> Result<Self> {
        if rows.checked_mul(columns) != Some(values.len()) {
            malformed!("{} values do not make an array of {rows} by {columns}", values.len());
        }
        Ok(Self { rows, columns, values })
    }

    /// The numbers of rows and of columns.
    pub fn shape(&self) -> (usize, usize) {
        (self.rows, self.columns)
    }

    /// The values, column after column.
    pub fn into_values(self) -> Vec<f64> {
        self.values
    }
}

/// The end of a sentence about an array.
pub(super) const COMPLEX: &str = "is complex; stack its real part above its imaginary part";

/// One of the named things in a file.
pub(super) struct Member {
    pub name: String,
    pub content: Result<Array, Unreadable>,
}

/// Why something is not an [`Array`].
pub(super) struct Unreadable {
    /// The end of a sentence about it.
    pub reason: String,
    /// How many numbers it holds.
    pub entries: usize,
}

impl Unreadable {
    pub fn new(reason: impl Into<String>, shape: &[usize]) -> Self {
        Self {
            reason: reason.into(),
            entries: shape.iter().fold(1, |count, &length| length.saturating_mul(count)),
        }
    }

    pub fn of_many_axes(shape: &[usize]) -> Self {
        Self::new(format!("has shape {shape:?}; reshape it to one column per snapshot"), shape)
    }
}

/// A matrix as a list of entries.
pub(super) struct Entries {
    pub shape: (usize, usize),
    /// `(row, column, value)`, counted from 0. Both triangles of a symmetric matrix are there.
    pub entries: Vec<(usize, usize, f64)>,
}

impl Entries {
    pub(super) fn to_array(&self) -> Result<Array> {
        let (rows, columns) = self.shape;
        // A few lines could otherwise claim all the memory.
        if rows.saturating_mul(columns) > (1 << 24).max(1000 * self.entries.len()).min(MOST_ENTRIES) {
            malformed!(
                "a {rows} by {columns} matrix with {} entries is too sparse to be an array",
                self.entries.len()
            );
        }
        if let Some((i, j, _)) = self.entries.iter().find(|entry| entry.0 >= rows || entry.1 >= columns) {
            malformed!("entry ({i}, {j}) lies outside a {rows} by {columns} matrix");
        }
        let mut values = vec![0.0; rows * columns];
        self.entries.iter().for_each(|&(i, j, value)| values[j * rows + i] += value);
        Array::new(rows, columns, values)
    }
}

/// Converts numbers of a NumPy kind (`f`, `i`, `u` or `b`) and size.
pub(super) fn decoder(kind: char, size: usize, is_big_endian: bool) -> Option<impl Fn(&[u8], &mut Vec<f64>)> {
    type Convert = fn(&[u8], bool, &mut Vec<f64>);
    macro_rules! of {
        ($type:ty) => {
            |bytes, is_big_endian, out| {
                let convert = if is_big_endian { <$type>::from_be_bytes } else { <$type>::from_le_bytes };
                out.extend(bytes.as_chunks().0.iter().map(|&item| convert(item) as f64));
            }
        };
    }
    let convert: Convert = match (kind, size) {
        ('f', 8) => of!(f64),
        ('f', 4) => of!(f32),
        ('i', 8) => of!(i64),
        ('i', 4) => of!(i32),
        ('i', 2) => of!(i16),
        ('i', 1) => of!(i8),
        ('u', 8) => of!(u64),
        ('u', 4) => of!(u32),
        ('u', 2) => of!(u16),
        ('u' | 'b', 1) => of!(u8),
        _ => return None,
    };
    Some(move |bytes: &[u8], out: &mut Vec<f64>| convert(bytes, is_big_endian, out))
}
