//! Views up to eight columns as rows of one vector each, by transposing tiles in registers.

use crate::simd::{LANES, Lanes, Simd};

/// Calls `visit` with each row of `columns`, which have length `rows`. Spare lanes are zero.
#[inline(always)]
pub(crate) fn read_rows(simd: impl Simd, columns: &[f64], rows: usize, mut visit: impl FnMut(usize, Lanes)) {
    let count = columns.len() / rows;
    let whole = rows / LANES * LANES;
    for first in (0..whole).step_by(LANES) {
        let mut tile = [Lanes::ZERO; LANES];
        for l in 0..LANES {
            if l < count {
                tile[l] = Lanes::load(&columns[l * rows + first..]);
            }
        }
        let tile = simd.transpose(tile);
        for i in 0..LANES {
            visit(first + i, tile[i]);
        }
    }
    for i in whole..rows {
        visit(i, Lanes::from_fn(|l| if l < count { columns[l * rows + i] } else { 0.0 }));
    }
}

/// Sets each row of `columns`, which have one length, to `row(i)`. Given a `scale`, adds that multiple.
#[inline(always)]
pub(crate) fn write_rows(
    simd: impl Simd,
    columns: &mut [&mut [f64]],
    scale: Option<f64>,
    row: impl Fn(usize) -> Lanes,
) {
    let rows = columns[0].len();
    let whole = rows / LANES * LANES;
    for first in (0..whole).step_by(LANES) {
        let mut tile = [Lanes::ZERO; LANES];
        for i in 0..LANES {
            tile[i] = row(first + i);
        }
        let tile = simd.transpose(tile);
        for l in 0..LANES {
            if let Some(column) = columns.get_mut(l) {
                let column = &mut column[first..];
                match scale {
                    Some(scale) => simd.axpy(scale, tile[l], Lanes::load(column)).store(column),
                    None => tile[l].store(column),
                }
            }
        }
    }
    for i in whole..rows {
        for (column, value) in columns.iter_mut().zip(row(i).0) {
            column[i] = scale.map_or(value, |scale| column[i] + scale * value);
        }
    }
}

/// Cuts `columns` of length `rows` into bands of `height` rows, and gives each band's piece of every column.
pub(crate) fn bands(columns: &mut [f64], rows: usize, height: usize) -> Vec<Vec<&mut [f64]>> {
    let mut bands: Vec<Vec<&mut [f64]>> = (0..rows.div_ceil(height)).map(|_| Vec::new()).collect();
    for column in columns.chunks_mut(rows) {
        bands.iter_mut().zip(column.chunks_mut(height)).for_each(|(band, piece)| band.push(piece));
    }
    bands
}
