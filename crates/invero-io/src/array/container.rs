//! A file of arrays, in any of the formats.

use std::fs::File;
use std::io::Read;
use std::path::{Path, PathBuf};

#[cfg(feature = "sparse")]
use invero_solvers::SparseMatrix;

use super::member::{Content, Member};
use super::tensor::Tensor;
use super::values::Array;
use super::{hdf5, market, matlab, netcdf, npz, numpy};
use crate::error::malformed;
use crate::table::Rectangle;
use crate::{Error, Result, file};

#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Format {
    Npy,
    Npz,
    Matlab4,
    Matlab5,
    Matlab73,
    Hdf5,
    Netcdf3,
    Market,
    Text,
}

impl Format {
    /// That which the first bytes of a file show.
    pub fn of(path: &Path) -> Result<Self> {
        let tell = || {
            let mut file = File::open(path)?;
            let mut start = Vec::new();
            file.by_ref().take(20).read_to_end(&mut start)?;
            Ok(if start.starts_with(numpy::MAGIC) {
                Self::Npy
            } else if start.starts_with(b"PK") && path.extension().is_none_or(|extension| extension != "xlsx")
            {
                Self::Npz
            } else if start.starts_with(b"MATLAB") {
                if start.starts_with(b"MATLAB 7.3") { Self::Matlab73 } else { Self::Matlab5 }
            } else if netcdf::is_netcdf(&start) {
                Self::Netcdf3
            } else if hdf5::is_hdf5(&mut file) {
                Self::Hdf5
            } else if matlab::is_version_4(&start) {
                Self::Matlab4
            } else if start.windows(2).any(|pair| pair == b"%%") {
                Self::Market
            } else {
                Self::Text
            })
        };
        tell().map_err(|error: Error| error.in_file(path))
    }

    pub fn is_matlab(self) -> bool {
        matches!(self, Self::Matlab4 | Self::Matlab5 | Self::Matlab73)
    }
}

/// The named arrays of a NumPy, MATLAB, HDF5 or NetCDF file. A `.npy`, Matrix Market or text file, and a sparse matrix
/// that SciPy has saved, hold one array with an empty name.
///
/// A dataset in a group is named by its path, as `flow/u`. Fill values become NaN, and scale factors are applied.
pub struct Container {
    pub(crate) path: PathBuf,
    pub(crate) format: Format,
    pub(crate) members: Vec<Member>,
}

impl Container {
    /// Opens a file, whose format is told by its first bytes. Of HDF5 and NetCDF, only the arrays that are taken are read.
    pub fn open(path: &Path) -> Result<Self> {
        let format = Format::of(path)?;
        let only = |content: Content| vec![Member::new("", content)];
        let in_file = |error: Error| error.in_file(path);
        let members = match format {
            Format::Npy => only(numpy::read_whole(path).map_err(in_file)?),
            Format::Npz => npz::with_sparse_matrix(path, npz::read_members(path)?).map_err(in_file)?,
            Format::Matlab4 => file::parse(path, matlab::parse_version_4)?,
            Format::Matlab5 => file::parse(path, matlab::parse)?,
            Format::Matlab73 | Format::Hdf5 => {
                hdf5::read_members(path, format.is_matlab()).map_err(in_file)?
            }
            Format::Netcdf3 => netcdf::read_members(path).map_err(in_file)?,
            Format::Market => only(Content::Sparse(market::read_entries(path)?)),
            Format::Text => only(Content::Dense(Array::of_rows(&Rectangle::read(path)?.rows)?.into())),
        };
        Ok(Self { path: path.to_owned(), format, members })
    }

    /// The names of the arrays that have not been taken.
    pub fn names(&self) -> Vec<&str> {
        self.members.iter().map(|member| member.name.as_str()).collect()
    }

    /// The names for a message, cut short if they are many.
    fn listing(&self) -> String {
        match self.names().split_at_checked(13) {
            Some((first, more @ [_, ..])) => format!("{first:?} and {} more", more.len()),
            _ => format!("{:?}", self.names()),
        }
    }

    /// The place of the array called `name`: by its whole path, or else by the last part of that.
    pub(crate) fn find(&self, name: &str) -> Result<usize> {
        let name = name.trim_start_matches('/');
        let names = self.names();
        let by_ending: Vec<usize> =
            (0..names.len()).filter(|&k| names[k].rsplit('/').next() == Some(name)).collect();
        match (names.iter().position(|&own| own == name), &by_ending[..]) {
            (Some(index), _) | (None, &[index]) => Ok(index),
            (None, _) if names == [""] => Ok(0),
            (None, _) => malformed!("there is no array named {name:?}; there are {}", self.listing()),
        }
    }

    fn take<T>(&mut self, name: &str, convert: impl FnOnce(Member) -> Result<T>) -> Result<T> {
        let member = self.find(name).map(|index| self.members.remove(index));
        member.and_then(convert).map_err(|error| error.in_file(&self.path))
    }

    /// Takes out the array called `name`.
    pub fn tensor(&mut self, name: &str) -> Result<Tensor> {
        self.take(name, Member::into_tensor)
    }

    /// Takes out the real matrix called `name`, which may be stored as full or as sparse. A vector is one column.
    #[cfg(feature = "sparse")]
    pub fn sparse(&mut self, name: &str) -> Result<SparseMatrix> {
        self.take(name, |member| {
            if let Some(objection) = Tensor::objection(&member.shape, member.is_complex) {
                malformed!("{} {objection}", member.title());
            }
            match member.into_either()? {
                Ok(tensor) => tensor.into_array()?.to_entries().into_sparse(),
                Err(entries) => entries.into_sparse(),
            }
        })
    }

    /// The place of the array called `name`, or else of the only one that is more than a vector.
    ///
    /// A complex array, or one with more axes, goes before the real matrices if it is larger than all of them.
    pub(crate) fn choose(&self, name: Option<&str>) -> Result<usize> {
        if let Some(name) = name {
            return self.find(name);
        }
        let members = &self.members;
        let is_plain = |k: &usize| {
            members[*k].defect().is_none()
                && Tensor::objection(&members[*k].shape, members[*k].is_complex).is_none()
        };
        let (plain, others): (Vec<usize>, Vec<usize>) = (0..members.len()).partition(is_plain);
        let matrices: Vec<usize> =
            plain.iter().copied().filter(|&k| plain.len() == 1 || members[k].rank() > 1).collect();
        let size = |k: usize| {
            if matches!(members[k].content, Content::Sparse(_)) && !is_plain(&k) {
                0
            } else {
                members[k].size()
            }
        };
        let least = matrices.iter().map(|&k| size(k) + 1).max().unwrap_or(1);
        let larger: Vec<usize> = others.into_iter().filter(|&k| size(k) >= least).collect();
        match (&larger[..], &matrices[..]) {
            (&[index], _) | (&[], &[index]) => Ok(index),
            _ if members.len() == 1 => Ok(0),
            _ if members.is_empty() => malformed!("the file holds no arrays"),
            _ => malformed!("say which of the arrays {} is meant", self.listing()),
        }
    }
}
