//! VTK's XML format for unstructured grids, which ParaView and meshio read and write.

mod data;
mod groups;
mod read;
mod write;

pub use read::{VtuArray, VtuFile};
pub use write::{Vtu, write_time_series};
