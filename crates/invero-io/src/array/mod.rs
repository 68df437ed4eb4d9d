//! Arrays in NumPy, MATLAB, HDF5, NetCDF, Matrix Market and text files.

mod container;
mod hdf5;
mod layout;
mod lzf;
mod market;
mod matlab;
mod matrix;
mod member;
mod netcdf;
mod npz;
mod numpy;
mod packing;
mod tensor;
mod values;

pub use container::Container;
pub(crate) use container::Format;
pub use layout::Layout;
pub(crate) use layout::Part;
#[cfg(feature = "sparse")]
pub use market::read_sparse;
pub use matrix::ArrayFile;
pub(crate) use matrix::bare_name;
pub(crate) use member::{Content, Member};
#[cfg(feature = "saved")]
pub(crate) use npz::{npz_names, read_npz_but, read_npz_rows, write_archive};
pub use npz::{read_npz, write_npz};
pub use numpy::{write_npy, write_npy_by_columns, write_npy_bytes};
pub use tensor::Tensor;
pub(crate) use tensor::{storage_order, strides};
pub use values::Array;
