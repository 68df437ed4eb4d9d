//! Views up to eight columns as rows of one vector each, by transposing tiles in registers.

use crate::dispatch;
use crate::simd::{LANES, Lanes, Simd};

/// Calls `visit` with each row of `columns`, which have length `rows`. Spare lanes are zero.
#[inline(always)]
pub(crate) fn read_rows(columns: &[f64], rows: usize, mut visit: impl FnMut(usize, Lanes)) {
    let count = columns.len() / rows;
    let whole = rows / LANES * LANES;
    dispatch!(|simd| for first in (0..whole).step_by(LANES) {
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
    });
    (whole..rows)
        .for_each(|i| visit(i, Lanes::from_fn(|l| if l < count { columns[l * rows + i] } else { 0.0 })));
}

/// Sets each row of `columns`, which have length `rows`, to `row(i)`. Given a `scale`, adds that multiple.
#[inline(always)]
pub(crate) fn write_rows(columns: &mut [f64], rows: usize, scale: Option<f64>, row: impl Fn(usize) -> Lanes) {
    let count = columns.len() / rows;
    let whole = rows / LANES * LANES;
    dispatch!(|simd| for first in (0..whole).step_by(LANES) {
        let mut tile = [Lanes::ZERO; LANES];
        for i in 0..LANES {
            tile[i] = row(first + i);
        }
        let tile = simd.transpose(tile);
        for l in 0..LANES {
            if l < count {
                let column = &mut columns[l * rows + first..];
                if let Some(scale) = scale {
                    simd.axpy(scale, tile[l], Lanes::load(column))
                } else {
                    tile[l]
                }
                .store(column);
            }
        }
    });
    for i in whole..rows {
        for (entry, value) in columns[i..].iter_mut().step_by(rows).zip(row(i).0) {
            *entry = scale.map_or(value, |scale| *entry + scale * value);
        }
    }
}
