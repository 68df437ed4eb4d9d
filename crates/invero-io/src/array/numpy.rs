//! NumPy's `.npy` and `.npz`.

use std::fs::File;
use std::io::{BufReader, Cursor, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use zip::write::SimpleFileOptions;

use super::values::{Array, COMPLEX, MOST_ENTRIES, Member, Unreadable, decoder};
use crate::error::malformed;
use crate::{Error, Result};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// The values that are converted at a time.
const CHUNK: usize = 1 << 17;

#[derive(Clone, Copy)]
struct Header {
    rows: usize,
    columns: usize,
    is_by_columns: bool,
    kind: char,
    size: usize,
    is_big_endian: bool,
    /// Where the values start.
    offset: u64,
}

impl Header {
    /// Reads the header of a file of `length` bytes. The inner error is for an array that is not real, or has three axes.
    fn read(reader: &mut dyn Read, length: u64) -> Result<Result<Self, Unreadable>> {
        let mut start = [0; 12];
        let mut text = Vec::new();
        if reader.read_exact(&mut start[..10]).is_err() || !start.starts_with(MAGIC) {
            malformed!("this is not a NumPy array");
        }
        let offset = if start[6] == 1 { 10 } else { reader.read_exact(&mut start[10..]).map(|()| 12)? };
        let claimed = u32::from_le_bytes([start[8], start[9], start[10], start[11]]).min(1 << 20);
        reader.take(claimed.into()).read_to_end(&mut text)?;
        let offset = offset + text.len() as u64;
        let text = String::from_utf8_lossy(&text).replace([' ', '\'', '"', 'L'], "");
        let after =
            |key: &str, end: char| text.split_once(key).and_then(|(_, rest)| rest.split([end, '}']).next());
        let shape = after("shape:(", ')').map(|shape| {
            shape
                .split(',')
                .filter(|part| !part.is_empty())
                .map(str::parse)
                .collect::<Result<Vec<usize>, _>>()
        });
        let (Some(descr), Some(order), Some(Ok(shape))) =
            (after("descr:", ','), after("fortran_order:", ','), shape)
        else {
            malformed!("the NumPy header is damaged");
        };
        let mut letters = descr.chars();
        let is_big_endian = letters.next() == Some('>');
        let kind = letters.next().unwrap_or(' ');
        let size = letters.as_str().parse().unwrap_or(0);
        if kind == 'c' {
            return Ok(Err(Unreadable::new(format!("has type {descr}, and so {COMPLEX}"), &shape)));
        } else if decoder(kind, size, is_big_endian).is_none() {
            let reason = format!("has type {descr}; save it as float32 or float64");
            return Ok(Err(Unreadable::new(reason, if kind == 'f' { &shape } else { &[0] })));
        } else if shape.len() > 2 {
            return Ok(Err(Unreadable::of_many_axes(&shape)));
        }
        let [rows, columns] = [0, 1].map(|axis| shape.get(axis).copied().unwrap_or(1));
        let needed = rows
            .max(1)
            .checked_mul(columns.max(1))
            .and_then(|count| count.checked_mul(size))
            .filter(|&bytes| bytes < 1 << 60);
        if needed.is_none()
            || ((rows * columns * size) as u64) > length.saturating_sub(offset)
            || (rows * columns == 0 && rows + columns > MOST_ENTRIES)
        {
            malformed!("the file is too short for the {rows} by {columns} array that its header claims");
        }
        Ok(Ok(Self {
            rows,
            columns,
            is_by_columns: order == "True" || rows == 1 || columns == 1,
            kind,
            size,
            is_big_endian,
            offset,
        }))
    }

    /// Reads the columns `range`, given a way to fill a buffer from the value at some place on.
    fn part(
        &self,
        rows: Range<usize>,
        range: Range<usize>,
        mut fill: impl FnMut(usize, &mut [u8]) -> Result<()>,
    ) -> Result<Array> {
        let Some(decode) = decoder(self.kind, self.size, self.is_big_endian) else {
            malformed!("the array's type is unknown")
        };
        let count = rows.len() * range.len();
        let mut bytes = Vec::new();
        let mut values = Vec::new();
        let mut read = |first: usize, count: usize, out: &mut Vec<f64>| {
            bytes.resize(count * self.size, 0);
            fill(first, &mut bytes).map(|()| decode(&bytes, out))
        };
        if self.is_by_columns || count == 0 {
            // Whole columns lie in one run.
            let (runs, length) = if rows.len() == self.rows { (1, count) } else { (range.len(), rows.len()) };
            for (run, done) in
                (0..runs).flat_map(|run| (0..length).step_by(CHUNK).map(move |done| (run, done)))
            {
                read(
                    (range.start + run) * self.rows + rows.start + done,
                    CHUNK.min(length - done),
                    &mut values,
                )?;
            }
            return Array::new(rows.len(), range.len(), values);
        }
        // Rows are read a band at a time, which is transposed while it is in the cache.
        let mut band = Vec::new();
        let height = (CHUNK / range.len()).max(8);
        values = vec![0.0; count];
        for top in (0..rows.len()).step_by(height) {
            let own = top..rows.len().min(top + height);
            band.clear();
            own.clone().try_for_each(|i| {
                read((rows.start + i) * self.columns + range.start, range.len(), &mut band)
            })?;
            for (j, column) in values.chunks_mut(rows.len()).enumerate() {
                column[own.clone()]
                    .iter_mut()
                    .zip(band[j..].iter().step_by(range.len()))
                    .for_each(|(to, from)| *to = *from);
            }
        }
        Array::new(rows.len(), range.len(), values)
    }
}

pub(super) struct NpyFile {
    path: PathBuf,
    header: Header,
}

impl NpyFile {
    pub fn open(path: &Path) -> Result<Self> {
        let mut file = File::open(path)?;
        let length = file.metadata()?.len();
        match Header::read(&mut file, length)? {
            Ok(header) => Ok(Self { path: path.to_owned(), header }),
            Err(Unreadable { reason, .. }) => malformed!("the array {reason}"),
        }
    }

    pub fn shape(&self) -> (usize, usize) {
        (self.header.rows, self.header.columns)
    }

    pub fn transposed(self) -> Self {
        let Header { rows, columns, is_by_columns, .. } = self.header;
        Self {
            header: Header {
                rows: columns,
                columns: rows,
                is_by_columns: !is_by_columns || rows == 1 || columns == 1,
                ..self.header
            },
            ..self
        }
    }

    pub fn part(&self, rows: Range<usize>, range: Range<usize>) -> Result<Array> {
        let read = || {
            let mut reader = BufReader::with_capacity(1 << 16, File::open(&self.path)?);
            let mut next = 0;
            reader.seek(SeekFrom::Start(self.header.offset))?;
            self.header.part(rows, range, |first, bytes| {
                reader.seek_relative((first * self.header.size - next) as i64)?;
                next = first * self.header.size + bytes.len();
                Ok(reader.read_exact(bytes)?)
            })
        };
        read().map_err(|error: Error| error.in_file(&self.path))
    }
}

fn damaged(error: zip::result::ZipError) -> Error {
    Error::Format(format!("this is not a whole .npz archive: {error}"))
}

/// Reads every real array of up to two dimensions in an `.npz` archive, with its name.
pub fn read_npz(path: &Path) -> Result<Vec<(String, Array)>> {
    Ok(read_members(path)?
        .into_iter()
        .filter_map(|member| Some((member.name, member.content.ok()?)))
        .collect())
}

/// Every array in an `.npz` archive, whether it can be read or not.
pub(super) fn read_members(path: &Path) -> Result<Vec<Member>> {
    let read = || {
        let mut archive = zip::ZipArchive::new(BufReader::new(File::open(path)?)).map_err(damaged)?;
        let mut arrays = Vec::new();
        for index in 0..archive.len() {
            let member = archive.by_index(index).map_err(damaged)?;
            let mut bytes = Vec::new();
            let Some(name) = member.name().strip_suffix(".npy").map(str::to_owned) else { continue };
            member.take(8 * MOST_ENTRIES as u64).read_to_end(&mut bytes)?;
            let content = match Header::read(&mut bytes.as_slice(), bytes.len() as u64)? {
                Ok(header) => {
                    let values = &bytes[header.offset as usize..];
                    let copy =
                        |first: usize, out: &mut [u8]| Ok((&values[first * header.size..]).read_exact(out)?);
                    Ok(header.part(0..header.rows, 0..header.columns, copy)?)
                }
                Err(unreadable) => Err(unreadable),
            };
            arrays.push(Member { name, content });
        }
        Ok(arrays)
    };
    read().map_err(|error: Error| error.in_file(path))
}

/// Writes a float64 array of the given `shape` from its `values`, whose first index runs fastest.
///
/// The values are taken one by one, so they need not all be in memory.
pub fn write_npy(out: &mut dyn Write, shape: &[usize], values: impl IntoIterator<Item = f64>) -> Result<()> {
    write_header(out, "<f8", shape, shape.len() > 1)?;
    let mut values = values.into_iter();
    let mut bytes = Vec::new();
    let mut count = 0;
    loop {
        bytes.clear();
        values.by_ref().take(CHUNK).for_each(|value| bytes.extend_from_slice(&value.to_le_bytes()));
        count += bytes.len() / 8;
        if bytes.is_empty() {
            break;
        }
        out.write_all(&bytes)?;
    }
    if count != shape.iter().product() {
        malformed!("{count} values do not make an array of shape {shape:?}");
    }
    Ok(())
}

/// Writes an `.npz` archive of named arrays, each given as for [`write_npy`].
pub fn write_npz(out: &mut dyn Write, arrays: &[(&str, &[usize], &[f64])]) -> Result<()> {
    let mut archive = zip::ZipWriter::new(Cursor::new(Vec::new()));
    for (name, shape, values) in arrays {
        let options = SimpleFileOptions::default()
            .compression_method(zip::CompressionMethod::Stored)
            .large_file(values.len() > 1 << 28);
        archive.start_file(format!("{name}.npy"), options).map_err(damaged)?;
        write_npy(&mut archive, shape, values.iter().copied())?;
    }
    Ok(out.write_all(archive.finish().map_err(damaged)?.get_ref())?)
}

/// Writes a uint8 array, such as an image, from its `values` row after row.
pub fn write_npy_bytes(out: &mut dyn Write, shape: &[usize], values: &[u8]) -> Result<()> {
    if values.len() != shape.iter().product() {
        malformed!("{} values do not make an array of shape {shape:?}", values.len());
    }
    write_header(out, "|u1", shape, false)?;
    Ok(out.write_all(values)?)
}

fn write_header(out: &mut dyn Write, kind: &str, shape: &[usize], is_by_columns: bool) -> Result<()> {
    let listed: String = shape.iter().map(|length| format!("{length}, ")).collect();
    let order = if is_by_columns { "True" } else { "False" };
    let text = format!("{{'descr': '{kind}', 'fortran_order': {order}, 'shape': ({}), }}", listed.trim_end());
    let length = (text.len() + 11).next_multiple_of(64) - 10;
    let padded = format!("{text:<0$}\n", length - 1);
    Ok(out.write_all(&[MAGIC, &[1, 0], &(length as u16).to_le_bytes(), padded.as_bytes()].concat())?)
}
