//! NumPy's `.npy`.

use std::fs::File;
use std::io::{BufReader, Read, Seek, SeekFrom, Write};
use std::ops::Range;
use std::path::{Path, PathBuf};

use super::member::{Content, Member};
use super::tensor::Tensor;
use super::values::{Array, MOST_ENTRIES, decoder};
use crate::error::malformed;
use crate::{Error, Result};

pub(super) const MAGIC: &[u8] = b"\x93NUMPY";

/// The values that are converted at a time.
const CHUNK: usize = 1 << 17;

#[derive(Clone)]
pub(super) struct Header {
    pub shape: Vec<usize>,
    pub is_complex: bool,
    /// The first two lengths.
    pub rows: usize,
    pub columns: usize,
    is_by_columns: bool,
    kind: char,
    pub size: usize,
    is_big_endian: bool,
    /// Where the values start.
    offset: u64,
}

impl Header {
    /// Reads the header of a file of `length` bytes. The inner error is for an array that holds no numbers of a known type.
    pub fn read(reader: &mut dyn Read, length: u64) -> Result<Result<Self, Member>> {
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
        let letter = letters.next().unwrap_or(' ');
        let is_complex = letter == 'c';
        let kind = if is_complex { 'f' } else { letter };
        let size = letters.as_str().parse::<usize>().unwrap_or(0) >> usize::from(is_complex);
        if decoder(kind, size, is_big_endian).is_none() {
            let member = Member::new(
                "",
                Content::Unreadable(format!("has type {descr}; save it as float32 or float64")),
            );
            return Ok(Err(if kind == 'f' { Member { shape, ..member } } else { member }));
        }
        let [rows, columns] = [0, 1].map(|axis| shape.get(axis).copied().unwrap_or(1));
        let most = shape
            .iter()
            .try_fold(size << usize::from(is_complex), |bytes, &length| bytes.checked_mul(length.max(1)));
        let is_empty = shape.contains(&0);
        if most.is_none_or(|bytes| {
            if is_empty { bytes > 8 * MOST_ENTRIES } else { bytes as u64 > length.saturating_sub(offset) }
        }) {
            let lengths: Vec<String> = shape.iter().map(usize::to_string).collect();
            malformed!("the file is too short for the {} array that its header claims", lengths.join(" by "));
        }
        let is_by_columns = order == "True" || shape.len() <= 2 && (rows == 1 || columns == 1);
        Ok(Ok(Self { shape, is_complex, rows, columns, is_by_columns, kind, size, is_big_endian, offset }))
    }

    /// Reads all values, which follow the header.
    fn read_whole(self, reader: &mut dyn Read) -> Result<Tensor> {
        let count = self.shape.iter().product::<usize>() << usize::from(self.is_complex);
        let flat = Self { rows: count, columns: 1, is_by_columns: true, ..self.clone() };
        let values = flat.part(0..count, 0..1, |_, bytes| Ok(reader.read_exact(bytes)?))?.values;
        if !self.is_complex {
            return Tensor::new(self.shape, self.is_by_columns, values, None);
        }
        let (real, imaginary) =
            values.as_chunks().0.iter().map(|&[real, imaginary]| (real, imaginary)).unzip();
        Tensor::new(self.shape, self.is_by_columns, real, Some(imaginary))
    }

    /// Reads the columns `range`, given a way to fill a buffer from the value at some place on.
    pub fn part(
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
        let header = match Header::read(&mut file, length)? {
            Ok(header) => header,
            Err(member) => malformed!("the array {}", member.defect().unwrap_or_default()),
        };
        match Tensor::objection(&header.shape, header.is_complex) {
            Some(objection) => malformed!("the array {objection}"),
            None => Ok(Self { path: path.to_owned(), header }),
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
            path: self.path,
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

/// The whole array of a `.npy` file, which has `length` bytes.
pub(super) fn read_member(reader: &mut dyn Read, length: u64) -> Result<Member> {
    match Header::read(reader, length)? {
        Ok(header) => Ok(Member::new("", Content::Dense(header.read_whole(reader)?))),
        Err(unreadable) => Ok(unreadable),
    }
}

pub(super) fn read_whole(path: &Path) -> Result<Content> {
    let mut file = File::open(path)?;
    let length = file.metadata()?.len();
    Ok(read_member(&mut file, length)?.content)
}

/// Writes a float64 array of the given `shape` from its `values`, whose first index runs fastest.
///
/// The values are taken one by one, so they need not all be in memory.
pub fn write_npy(out: &mut dyn Write, shape: &[usize], values: impl IntoIterator<Item = f64>) -> Result<()> {
    write_typed(out, shape, shape.len() > 1, false, values)
}

/// The same for a matrix of this `shape` that is never held whole. `column` gives each in turn.
pub fn write_npy_by_columns(
    out: &mut dyn Write,
    shape: [usize; 2],
    column: &dyn Fn(usize) -> Result<Vec<f64>>,
) -> Result<()> {
    let mut failure = None;
    let columns = (0..shape[1]).map_while(|k| column(k).map_err(|cause| failure = Some(cause)).ok());
    let outcome = write_npy(out, &shape, columns.fuse().flatten());
    failure.map_or(outcome, Err)
}

/// The same in either order. In a complex array, each real part is followed by its imaginary part.
pub(super) fn write_typed(
    out: &mut dyn Write,
    shape: &[usize],
    is_by_columns: bool,
    is_complex: bool,
    values: impl IntoIterator<Item = f64>,
) -> Result<()> {
    write_header(out, if is_complex { "<c16" } else { "<f8" }, shape, is_by_columns)?;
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
    if count != shape.iter().product::<usize>() << usize::from(is_complex) {
        malformed!("{count} values do not make an array of shape {shape:?}");
    }
    Ok(())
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
