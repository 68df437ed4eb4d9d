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
