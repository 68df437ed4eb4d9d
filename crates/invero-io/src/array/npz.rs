//! NumPy's `.npz`: an archive of `.npy` files.

use std::fs::File;
use std::io::{BufReader, Read, Write};
use std::path::Path;

use zip::write::SimpleFileOptions;

use super::member::{Content, Member};
use super::numpy::{read_member, write_npy};
use super::values::{Array, Entries, MOST_ENTRIES};
use crate::error::malformed;
use crate::{Error, Result};

fn damaged(error: zip::result::ZipError) -> Error {
    Error::Format(format!("this is not a whole .npz archive: {error}"))
}

/// Reads every real array of up to two dimensions in an `.npz` archive, with its name.
pub fn read_npz(path: &Path) -> Result<Vec<(String, Array)>> {
    read_npz_but(path, None)
}

/// The same without the array that is `left_out`.
pub(crate) fn read_npz_but(path: &Path, left_out: Option<&str>) -> Result<Vec<(String, Array)>> {
    Ok(read_members_but(path, left_out)?
        .into_iter()
        .filter_map(|member| Some((member.name.clone(), member.into_tensor().ok()?.into_array().ok()?)))
        .collect())
}

/// Reads the rows that `choose` picks, given their number, of one real matrix in an `.npz` archive. Returns that number too.
#[cfg(feature = "saved")]
pub(crate) fn read_npz_rows(
    path: &Path,
    name: &str,
    choose: impl FnOnce(usize) -> std::ops::Range<usize>,
) -> Result<(usize, Array)> {
    let mut archive = zip::ZipArchive::new(BufReader::new(File::open(path)?)).map_err(damaged)?;
    let Ok(mut member) = archive.by_name(&format!("{name}.npy")) else {
        malformed!("it has no array {name:?}")
    };
    let length = member.size();
    let header = super::numpy::Header::read(&mut member, length)?.ok();
    let Some(header) = header.filter(|own| !own.is_complex && own.shape.len() <= 2) else {
        malformed!("its {name} are not a real matrix")
    };
    // A member can only be read in order. It is read to its end, where its checksum is tested.
    let mut next = 0;
    let rows = header.part(choose(header.rows), 0..header.columns, |first, bytes| {
        std::io::copy(&mut member.by_ref().take((first * header.size - next) as u64), &mut std::io::sink())?;
        next = first * header.size + bytes.len();
        Ok(member.read_exact(bytes)?)
    })?;
    std::io::copy(&mut member, &mut std::io::sink())?;
    Ok((header.rows, rows))
}

/// Every array in an `.npz` archive, whether it can be read or not.
pub(super) fn read_members(path: &Path) -> Result<Vec<Member>> {
    read_members_but(path, None)
}

fn read_members_but(path: &Path, left_out: Option<&str>) -> Result<Vec<Member>> {
    let read = || {
        let mut archive = zip::ZipArchive::new(BufReader::new(File::open(path)?)).map_err(damaged)?;
        let mut arrays = Vec::new();
        for index in 0..archive.len() {
            let member = archive.by_index(index).map_err(damaged)?;
            let mut bytes = Vec::new();
            let name = member.name().strip_suffix(".npy").filter(|&name| Some(name) != left_out);
            let Some(name) = name.map(str::to_owned) else { continue };
            member.take(8 * MOST_ENTRIES as u64).read_to_end(&mut bytes)?;
            arrays.push(Member { name, ..read_member(&mut bytes.as_slice(), bytes.len() as u64)? });
        }
        Ok(arrays)
    };
    read().map_err(|error: Error| error.in_file(path))
}

/// The names of the arrays in an `.npz` archive, none of which is read.
#[cfg(feature = "saved")]
pub(crate) fn npz_names(path: &Path) -> Result<Vec<String>> {
    let open = || zip::ZipArchive::new(BufReader::new(File::open(path)?)).map_err(damaged);
    let archive = open().map_err(|error| error.in_file(path))?;
    Ok(archive.file_names().filter_map(|name| name.strip_suffix(".npy")).map(str::to_owned).collect())
}

/// The one sparse matrix that `members` are the parts of, if SciPy's `save_npz` has written them. Otherwise they stay.
pub(super) fn with_sparse_matrix(path: &Path, mut members: Vec<Member>) -> Result<Vec<Member>> {
    if !["format", "shape", "data"].iter().all(|name| members.iter().any(|member| member.name == *name)) {
        return Ok(members);
    }
    let mut archive = zip::ZipArchive::new(BufReader::new(File::open(path)?)).map_err(damaged)?;
    let mut format = Vec::new();
    archive.by_name("format.npy").map_err(damaged)?.take(1024).read_to_end(&mut format)?;
    format.retain(|&byte| byte != 0);
    let mut list = |name: &str| match members.iter().position(|member| member.name == name) {
        Some(place) => Ok(members.swap_remove(place).into_tensor()?.into_array()?.values),
        None => malformed!("the sparse matrix has no {name:?}; save it as CSR, CSC or COO"),
    };
    let &[rows, columns] = &list("shape")?[..] else { malformed!("the sparse array is no matrix") };
    let shape = (rows as usize, columns as usize);
    let values = list("data")?;
    let entries = if format.ends_with(b"csc") {
        Entries::compressed(shape, &list("indptr")?, &list("indices")?, &values)?.entries
    } else if format.ends_with(b"csr") {
        let transposed =
            Entries::compressed((shape.1, shape.0), &list("indptr")?, &list("indices")?, &values)?;
        transposed.entries.into_iter().map(|(j, i, value)| (i, j, value)).collect()
    } else {
        let places = list("row")?.into_iter().zip(list("col")?);
        places.zip(values).map(|((i, j), value)| (i as usize, j as usize, value)).collect()
    };
    Ok(vec![Member::new("", Content::Sparse(Entries { shape, entries }))])
}

/// Writes an `.npz` archive of named arrays, each given as for [`write_npy`].
pub fn write_npz(out: &mut dyn Write, arrays: &[(&str, &[usize], &[f64])]) -> Result<()> {
    let names = arrays.iter().map(|(name, _, values)| (*name, values.len()));
    write_archive(out, names, |k, out| write_npy(out, arrays[k].1, arrays[k].2.iter().copied()))
}

/// Writes an `.npz` archive of arrays with these names and numbers of values. `write` writes one of them, by its place.
pub(crate) fn write_archive<'a>(
    out: &mut dyn Write,
    names: impl Iterator<Item = (&'a str, usize)>,
    write: impl Fn(usize, &mut dyn Write) -> Result<()>,
) -> Result<()> {
    let failed = |error: zip::result::ZipError| Error::from(std::io::Error::from(error));
    let mut archive = zip::ZipWriter::new_stream(FailingOnce { out, has_failed: false });
    for (k, (name, count)) in names.enumerate() {
        let options = SimpleFileOptions::default()
            .compression_method(zip::CompressionMethod::Stored)
            .large_file(count > 1 << 28);
        archive.start_file(format!("{name}.npy"), options).map_err(failed)?;
        write(k, &mut archive)?;
    }
    archive.finish().map(drop).map_err(failed)
}

/// Takes whatever comes after its first failure. An archive that is dropped tries to finish itself, and would print if it could not.
struct FailingOnce<'a> {
    out: &'a mut dyn Write,
    has_failed: bool,
}

impl Write for FailingOnce<'_> {
    fn write(&mut self, bytes: &[u8]) -> std::io::Result<usize> {
        if !self.has_failed {
            self.out.write_all(bytes).inspect_err(|_| self.has_failed = true)?;
        }
        Ok(bytes.len())
    }

    fn flush(&mut self) -> std::io::Result<()> {
        if self.has_failed { Ok(()) } else { self.out.flush() }
    }
}
