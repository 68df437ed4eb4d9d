//! The meshes, tables and arrays that a case names: on disk, or in memory.

use std::collections::BTreeMap;
use std::path::{Path, PathBuf};
use std::sync::Arc;

use invero_io::array::{Array, ArrayFile, Container};
use invero_io::survey::Survey;
use invero_io::{Selection, Series, Table, VtuFile, gmsh, read_matrix};
use invero_mesh::Mesh;
use invero_solvers::{Block, SparseMatrix};

use crate::error::{Blame, Error, Result, refuse};

/// What stands for a file that a case names. See [`Case::attach`](crate::Case::attach).
#[derive(Clone, Debug)]
#[non_exhaustive]
pub enum Data {
    /// Another file. Its path is not relative to the case.
    File(PathBuf),
    /// A mesh.
    Mesh(Mesh),
    /// A table, such as that of the readings.
    Table(Table),
    /// A dense array, such as snapshots or a covariance.
    Array(Block),
    /// A sparse matrix, for an inner product or a linear system.
    Sparse(SparseMatrix),
    /// A resistivity survey.
    Survey(Survey),
}

macro_rules! from_variants {
    ($($variant:ident($type:ty)),*) => {$(
        impl From<$type> for Data {
            fn from(data: $type) -> Self {
                Self::$variant(data)
            }
        }
    )*};
}
from_variants!(File(PathBuf), Mesh(Mesh), Table(Table), Array(Block), Sparse(SparseMatrix), Survey(Survey));

#[derive(Clone, Default)]
pub struct Inputs {
    /// What the names are relative to.
    folder: PathBuf,
    attached: BTreeMap<PathBuf, Arc<Data>>,
    /// The name of a mesh that has been read, with what [`Inputs::mesh`] gives for it.
    kept: Option<(PathBuf, (Mesh, Vec<String>))>,
}

fn wrong_kind(name: &Path, kind: &str) -> Error {
    Error::invalid(format_args!("what is attached as {} is not {kind}", name.display()))
}

impl Inputs {
    pub fn in_folder(folder: &Path) -> Self {
        Self { folder: folder.to_owned(), ..Self::default() }
    }

    pub fn attach(&mut self, name: &Path, data: Data) {
        self.attached.insert(name.to_owned(), Arc::new(data));
    }

    /// The file that `name` stands for, or the name itself if its data are in memory.
    pub fn path(&self, name: &Path) -> PathBuf {
        match self.attached.get(name).map(|data| &**data) {
            None => self.folder.join(name),
            Some(Data::File(path)) => path.clone(),
            Some(_) => name.to_owned(),
        }
    }

    fn in_memory(&self, name: &Path) -> Option<&Data> {
        self.attached.get(name).map(|data| &**data).filter(|data| !matches!(data, Data::File(_)))
    }

    pub fn is_in_memory(&self, name: &Path) -> bool {
        self.in_memory(name).is_some()
    }

    /// Whether `name` stands for a file of VTK's.
    pub fn is_vtu(&self, name: &Path) -> bool {
        let is_vtk = |ending: &std::ffi::OsStr| {
            ["vtu", "vtk", "pvtu", "vtp"].iter().any(|own| ending.eq_ignore_ascii_case(own))
        };
        self.in_memory(name).is_none() && self.path(name).extension().is_some_and(is_vtk)
    }

    /// Whether the mesh `name` is read from a file of Gmsh's.
    pub fn is_gmsh(&self, name: &Path) -> bool {
        self.in_memory(name).is_none() && !self.is_vtu(name)
    }

    /// Has this stand for the mesh `name` from now on.
    pub fn keep_mesh(&mut self, name: &Path, mesh: Mesh, warnings: Vec<String>) {
        self.kept = Some((name.to_owned(), (mesh, warnings)));
    }

    /// The mesh, and what its file gives reason to doubt.
    pub fn mesh(&self, name: &Path) -> Result<(Mesh, Vec<String>)> {
        if let Some((_, kept)) = self.kept.as_ref().filter(|kept| kept.0 == name) {
            return Ok(kept.clone());
        }
        match self.in_memory(name) {
            None => {
                let (mesh, warnings) = match self.is_vtu(name) {
                    true => VtuFile::read(&self.path(name)).map(|file| (file.mesh, file.warnings))?,
                    false => gmsh::read_with_warnings(&self.path(name))?,
                };
                Ok((mesh, warnings.iter().map(|warning| format!("{}: {warning}", name.display())).collect()))
            }
            Some(Data::Mesh(mesh)) => Ok((mesh.clone(), Vec::new())),
            Some(_) => Err(wrong_kind(name, "a mesh")),
        }
    }

    /// The table, which must have the `required` columns.
    pub fn table(&self, name: &Path, required: &[&str]) -> Result<Table> {
        match self.in_memory(name) {
            None => Ok(Table::read(&self.path(name), required)?),
            Some(Data::Table(table)) => match required.iter().find(|column| !table.has(column)) {
                Some(missing) => {
                    refuse!("{}: there is no column {missing:?}, and it needs {required:?}", name.display())
                }
                None => Ok(table.clone()),
            },
            Some(_) => Err(wrong_kind(name, "a table with named columns")),
        }
    }

    pub fn survey(&self, name: &Path) -> Result<Survey> {
        match self.in_memory(name) {
            None => Ok(Survey::read(&self.path(name))?),
            Some(Data::Survey(survey)) => Ok(survey.clone()),
            Some(_) => Err(wrong_kind(name, "a survey")),
        }
    }

    /// The array; of several in a file, that called `chosen`.
    pub fn array(&self, name: &Path, chosen: Option<&str>) -> Result<ArrayFile> {
        match self.in_memory(name) {
            None => Ok(ArrayFile::open(&self.path(name), chosen)?),
            Some(Data::Array(block)) => {
                Ok(Array::new(block.nrows(), block.ncols(), block.as_slice().to_vec())?.into())
            }
            Some(Data::Table(table)) => ArrayFile::of_table(table).within(name.display()),
            Some(_) => Err(wrong_kind(name, "an array")),
        }
    }

    /// The snapshots of one trajectory: those that a name stands for, or one in each of several VTU files.
    pub fn series(&self, names: &[PathBuf], selection: &Selection) -> Result<Series> {
        match names {
            [name] if self.is_in_memory(name) => {
                if let Some(Data::Table(table)) = self.in_memory(name) {
                    return Series::of_table(table, selection).within(name.display());
                }
                let file = self.array(name, None)?;
                Ok(if selection.time_axis.map_or(selection.transposed, |axis| axis == 0) {
                    file.transposed()
                } else {
                    file
                }
                .into())
            }
            [name] => Ok(Series::open(&self.path(name), selection)?),
            _ => Ok(Series::of_frames(
                &names.iter().map(|name| self.path(name)).collect::<Vec<_>>(),
                selection,
            )?),
        }
    }

    /// A rectangle of numbers in a text file.
    pub fn rectangle(&self, name: &Path) -> Result<Block> {
        match self.in_memory(name) {
            None => {
                let rows = read_matrix(&self.path(name))?;
                Ok(Block::from_fn(rows.len(), rows.first().map_or(0, Vec::len), |i, j| rows[i][j]))
            }
            Some(Data::Array(block)) => Ok(block.clone()),
            Some(_) => Err(wrong_kind(name, "an array")),
        }
    }

    /// A matrix, full or sparse. Of several in a file, it is the one called `usual`.
    pub fn matrix(&self, name: &Path, usual: &str) -> Result<SparseMatrix> {
        match self.in_memory(name) {
            None => {
                let mut container = Container::open(&self.path(name))?;
                let chosen = if let [only] = container.names()[..] { only } else { usual }.to_owned();
                Ok(container.sparse(&chosen)?)
            }
            Some(Data::Sparse(matrix)) => Ok(matrix.clone()),
            Some(Data::Array(block)) => {
                Ok(SparseMatrix::from_rows(block.nrows(), block.ncols(), |i, row| {
                    row.extend(block.row(i).iter().copied().enumerate().filter(|entry| entry.1 != 0.0));
                })?)
            }
            Some(_) => Err(wrong_kind(name, "a sparse matrix")),
        }
    }
}
