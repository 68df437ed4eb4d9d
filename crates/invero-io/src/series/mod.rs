//! Snapshots as simulators write them: arrays with a time axis, tables with a column of times, and series of VTU files.

mod arrays;
mod found;
#[cfg(feature = "mesh")]
mod meshes;
mod steps;

use std::path::{Path, PathBuf};

pub use found::{Selection, Series};

use crate::Result;
use crate::array::Layout;
use crate::error::malformed;

fn has_ending(path: &Path, endings: &[&str]) -> bool {
    path.extension().is_some_and(|own| endings.iter().any(|ending| own.eq_ignore_ascii_case(ending)))
}

impl Series {
    /// Whether `path` is one VTU file, and so one snapshot and not a whole trajectory.
    pub fn is_frame(path: &Path) -> bool {
        has_ending(path, &["vtu", "pvtu"])
            && !path.file_name().unwrap_or_default().to_string_lossy().contains('*')
    }

    /// Opens a file of [arrays](crate::array::Container), a `.pvd` file, or VTU files by a pattern such as `out/u_*.vtu`.
    pub fn open(path: &Path, selection: &Selection) -> Result<Self> {
        if has_ending(path, &["vtu", "pvtu", "pvd"]) {
            return Self::of_frames(&[path.to_owned()], selection);
        }
        let series = arrays::open(path, selection)?;
        series.checked().map_err(|error| error.in_file(path))
    }

    /// Opens the VTU files that `paths` stand for, in their order, as one trajectory.
    #[cfg_attr(not(feature = "mesh"), allow(unused_variables))]
    pub fn of_frames(paths: &[PathBuf], selection: &Selection) -> Result<Self> {
        let Some(first) = paths.first() else { malformed!("the list of files is empty") };
        #[cfg(feature = "mesh")]
        return meshes::open(paths, selection)?.checked().map_err(|error| error.in_file(first));
        #[cfg(not(feature = "mesh"))]
        malformed!("VTU files need the feature `mesh`")
    }

    /// The snapshots of a table, as if they were read from its file. With a column of times it has a row for each.
    pub fn of_table(table: &crate::Table, selection: &Selection) -> Result<Self> {
        arrays::of_text(table.rectangle()?, selection)?.checked()
    }

    /// The first state in a file whose arrays are laid out as others were. It may have a time axis, or be that one state.
    pub fn first_state(path: &Path, like: &Layout) -> Result<Option<Vec<f64>>> {
        if !has_ending(path, &["vtu", "pvtu", "pvd"]) {
            return arrays::first_state(path, like);
        }
        let arrays = like.parts.iter().map(|part| part.name.clone()).collect();
        let series = Self::open(path, &Selection { arrays, ..Selection::default() })?;
        Ok(Some(series.states.columns(0..1)?.into_values()))
    }

    fn checked(self) -> Result<Self> {
        let times = self.times.as_deref().unwrap_or_default();
        if let Some(k) =
            (0..times.len()).find(|&k| !times[k].is_finite() || k > 0 && times[k] <= times[k - 1])
        {
            let before = k.checked_sub(1).map_or(String::new(), |k| format!(", after {}", times[k]));
            malformed!(
                "the times must rise, but that of snapshot {k} (counting from 0) is {}{before}",
                times[k]
            );
        }
        Ok(self)
    }
}
