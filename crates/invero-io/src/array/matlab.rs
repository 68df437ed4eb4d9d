//! The real, full matrices of a MATLAB 5 file, which versions 5 to 7 write.

use std::io::Read;

use super::{Array, MOST_ENTRIES, decoder};
use crate::Result;
use crate::error::malformed;

const MATRIX: u32 = 14;
const COMPRESSED: u32 = 15;

/// A run of tagged elements.
struct Elements<'a> {
    bytes: &'a [u8],
    is_big_endian: bool,
}

impl<'a> Elements<'a> {
    /// The type and content of the next element.
    fn next(&mut self) -> Result<(u32, &'a [u8])> {
        let Some((tag, rest)) = self.bytes.split_first_chunk::<8>() else {
            malformed!("the MATLAB file ends too soon")
        };
        let convert = if self.is_big_endian { u32::from_be_bytes } else { u32::from_le_bytes };
        let [kind, length] = [0, 1].map(|k| convert(tag.as_chunks().0[k]));
        if kind >> 16 != 0 {
            // Up to four bytes are packed into the tag.
            let content = &self.bytes[4..4 + (kind as usize >> 16).min(4)];
            self.bytes = rest;
            return Ok((kind & 0xffff, content));
        }
        let Some(content) = rest.get(..length as usize) else { malformed!("the MATLAB file ends too soon") };
        self.bytes = rest
            .get(if kind == COMPRESSED { content.len() } else { content.len().next_multiple_of(8) }..)
            .unwrap_or_default();
        Ok((kind, content))
    }

    fn numbers(&mut self) -> Result<Vec<f64>> {
        const TYPES: [(u32, char, usize); 10] = [
            (1, 'i', 1),
            (2, 'u', 1),
            (3, 'i', 2),
            (4, 'u', 2),
            (5, 'i', 4),
            (6, 'u', 4),
            (7, 'f', 4),
            (9, 'f', 8),
            (12, 'i', 8),
            (13, 'u', 8),
        ];
        let ((code, content), mut numbers) = (self.next()?, Vec::new());
        let known = TYPES
            .iter()
            .find(|known| known.0 == code)
            .and_then(|&(_, kind, size)| decoder(kind, size, self.is_big_endian));
        let Some(decode) = known else { malformed!("the MATLAB file has numbers of unknown type {code}") };
        decode(content, &mut numbers);
        Ok(numbers)
    }

    /// The matrix that these elements make up, unless it is of another kind.
    fn matrix(mut self) -> Result<Option<(String, Array)>> {
        let flags =
            if self.bytes.is_empty() { 0 } else { self.numbers()?.first().map_or(0, |&flags| flags as u32) };
        if !(6..=15).contains(&(flags & 0xff)) || flags & 0x800 != 0 {
            return Ok(None);
        }
        let (shape, name) = (self.numbers()?, String::from_utf8_lossy(self.next()?.1).into_owned());
        let &[rows, columns] = shape.as_slice() else { return Ok(None) };
        Ok(Some((name, Array::new(rows as usize, columns as usize, self.numbers()?)?)))
    }
}

pub(super) fn parse(bytes: &[u8]) -> Result<Vec<(String, Array)>> {
    if bytes.starts_with(b"MATLAB 7.3") {
        malformed!("MATLAB 7.3 files are HDF5, which is not supported; save with -v7");
    }
    let Some((header, bytes)) = bytes.split_at_checked(128) else {
        malformed!("the MATLAB file ends too soon")
    };
    let is_big_endian = header.ends_with(b"MI");
    let (mut elements, mut arrays) = (Elements { bytes, is_big_endian }, Vec::new());
    while !elements.bytes.is_empty() {
        let (mut inflated, mut element) = (Vec::new(), elements.next()?);
        if element.0 == COMPRESSED {
            flate2::read::ZlibDecoder::new(element.1)
                .take(8 * MOST_ENTRIES as u64)
                .read_to_end(&mut inflated)?;
            element = Elements { bytes: &inflated, is_big_endian }.next()?;
        }
        if element.0 == MATRIX {
            arrays.extend(Elements { bytes: element.1, is_big_endian }.matrix()?);
        }
    }
    Ok(arrays)
}
