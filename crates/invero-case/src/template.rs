//! The ready-made cases.

use std::io::Write;
use std::path::{Path, PathBuf};

use invero_formula::nearest;

use crate::error::{Error, Result, refuse};
use crate::folder::{Outlet, Writer};

/// A commented case with synthetic data, to start from.
#[derive(Debug)]
#[non_exhaustive]
pub struct Template {
    /// Its name.
    pub name: &'static str,
    /// What it is, in a line.
    pub about: &'static str,
    files: &'static [(&'static str, &'static [u8])],
}

macro_rules! template {
    ($name:literal, $about:literal, $($file:literal),*) => {
        Template {
            name: $name,
            about: $about,
            files: &[$(($file, include_bytes!(concat!("../templates/", $name, "/", $file)))),*],
        }
    };
}

impl Template {
    /// Every template.
    pub const ALL: &[Self] = &[
        template!(
            "aquifer",
            "a Gmsh mesh and a table of wells: start here",
            "case.toml",
            "aquifer.msh",
            "heads.csv"
        ),
        template!(
            "pumping-test",
            "T and S of a confined aquifer, from drawdowns",
            "case.toml",
            "drawdowns.csv"
        ),
        template!(
            "leaky-pumping-test",
            "the same under a leaky layer, with its resistance c",
            "case.toml",
            "drawdowns.csv"
        ),
        template!(
            "hydraulic-tomography",
            "a field of T and one S, from several pumping tests",
            "case.toml",
            "tests.csv",
            "drawdowns.csv"
        ),
        template!(
            "resistivity",
            "a section of resistivity, from a line of electrodes",
            "case.toml",
            "survey.dat"
        ),
        template!(
            "elastography",
            "a shear modulus, from a grid of displacements",
            "case.toml",
            "displacements.csv"
        ),
        template!(
            "stokes",
            "a viscosity and the friction on a bed, from velocities",
            "case.toml",
            "velocities.csv"
        ),
        template!(
            "two-species",
            "three constants of a coupled system, typed as formulas",
            "case.toml",
            "readings.csv"
        ),
        template!(
            "square",
            "steady diffusion on a box in 2-D",
            "case.toml",
            "formula.toml",
            "observations.csv"
        ),
        template!("cube", "steady diffusion on a box in 3-D", "case.toml", "observations.csv"),
        template!("nonlinear", "a nonlinear PDE, typed as formulas", "case.toml", "observations.csv"),
        template!("plume", "the initial state of a transported plume", "case.toml", "observations.csv"),
        template!(
            "accelerating-shock",
            "a shock of Burgers' equation, tracked by the mesh",
            "case.toml",
            "places.csv"
        ),
        template!(
            "shock-tube",
            "Sod's shock tube, with its waves tracked by the mesh",
            "case.toml",
            "places.csv"
        ),
        template!("burgers", "a reduced model from snapshots", "case.toml", "states.npy"),
        template!(
            "tower",
            "a reduced model of a linear system",
            "case.toml",
            "A.mtx",
            "B.mtx",
            "C.mtx",
            "E.mtx",
            "gust.csv"
        ),
        template!("hot-plate", "a reduced model over ranges of three constants", "case.toml"),
    ];

    /// The template called `name`, in any letter case.
    pub fn named(name: &str) -> Result<&'static Self> {
        Self::ALL.iter().find(|template| template.name.eq_ignore_ascii_case(name)).ok_or_else(|| {
            let error = Error::invalid(format_args!("there is no case called {name:?}"));
            match nearest(name, Self::ALL.iter().map(|template| template.name)) {
                Some(guess) => error.with_advice(format_args!("did you mean `{guess}`?")),
                None => error,
            }
        })
    }

    /// Writes its files to `folder`, which is made if need be, and returns the path of the case file.
    ///
    /// # Errors
    /// If a file of one of those names is there with other content. Nothing is written then.
    pub fn write(&self, folder: impl AsRef<Path>) -> Result<PathBuf> {
        let folder = Outlet::default().folder(folder.as_ref());
        for (name, content) in self.files {
            let path = folder.file(name);
            if path.exists() && !std::fs::read(&path).is_ok_and(|own| own == *content) {
                refuse!("{} already exists, and was left as it is; choose another folder", path.display());
            }
        }
        let writer = |content: &'static [u8]| -> Writer<'_> {
            Box::new(move |out: &mut dyn Write| Ok(out.write_all(content)?))
        };
        folder.commit(self.files.iter().map(|&(name, content)| (name, writer(content))))?;
        Ok(folder.file("case.toml"))
    }
}
