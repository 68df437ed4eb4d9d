//! `invero new`: the cases that the program carries.

use std::io::Write;
use std::path::Path;

use crate::failure::{Result, nearest, refuse};
use crate::output::{self, Writer};
use crate::progress::Status;

pub struct Template {
    pub name: &'static str,
    about: &'static str,
    /// The command that runs it.
    command: &'static str,
    files: &'static [(&'static str, &'static [u8])],
}

macro_rules! template {
    ($name:literal, $about:literal, $command:literal, $($file:literal),*) => {
        Template {
            name: $name,
            about: $about,
            command: $command,
            files: &[$(($file, include_bytes!(concat!("../cases/", $name, "/", $file)))),*],
        }
    };
}

pub const TEMPLATES: [Template; 6] = [
    template!(
        "aquifer",
        "a Gmsh mesh and a table of wells: start here",
        "run",
        "case.toml",
        "aquifer.msh",
        "heads.csv"
    ),
    template!(
        "square",
        "steady diffusion on a box in 2-D",
        "run",
        "case.toml",
        "formula.toml",
        "observations.csv"
    ),
    template!("cube", "steady diffusion on a box in 3-D", "run", "case.toml", "observations.csv"),
    template!("nonlinear", "a nonlinear PDE, typed as formulas", "run", "case.toml", "observations.csv"),
    template!("plume", "the initial state of a transported plume", "run", "case.toml", "observations.csv"),
    template!("burgers", "a reduced model from snapshots", "reduce", "case.toml", "states.npy"),
];

/// The list of cases, for the help and for errors.
pub fn listing() -> String {
    let lines: String =
        TEMPLATES.iter().map(|template| format!("\n  {:<11}{}", template.name, template.about)).collect();
    format!("The cases, all with synthetic data:{lines}")
}

pub fn new(name: &str, folder: &Path) -> Result<()> {
    let Some(Template { files, command, .. }) =
        TEMPLATES.iter().find(|template| template.name.eq_ignore_ascii_case(name))
    else {
        let guess = nearest(name, TEMPLATES.iter().map(|template| template.name))
            .map(|guess| format!("; did you mean `{guess}`?"));
        refuse!("there is no case called {name:?}{}\n{}", guess.unwrap_or_default(), listing());
    };
    for (file, content) in *files {
        let path = folder.join(file);
        if path.exists() && !std::fs::read(&path).is_ok_and(|own| own == *content) {
            refuse!("{} already exists, and was left as it is; choose another folder", path.display());
        }
    }
    output::prepare(folder, &files.iter().map(|file| file.0).collect::<Vec<_>>())?;
    let writer = |content: &'static [u8]| -> Writer<'_> {
        Box::new(move |out: &mut dyn Write| Ok(out.write_all(content)?))
    };
    output::commit(folder, files.iter().map(|&(file, content)| (file, writer(content))))?;
    let case = folder.join("case.toml");
    Status::new()
        .say(format_args!("wrote {0}; run it with\n  invero {command} {0} --out results", case.display()));
    Ok(())
}
