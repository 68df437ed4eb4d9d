//! The rules of `docs/architecture.md` that a program can check.

use std::path::{Path, PathBuf};

use crate::imports::Modules;
use crate::{Result, metadata, root};

/// Each numerical crate, and the crates of the workspace that it may use.
const NUMERICAL: &[(&str, &[&str])] = &[
    ("solvers", &[]),
    ("mesh", &[]),
    ("fem", &["mesh", "solvers"]),
    ("optim", &["solvers"]),
    ("adjoint", &["solvers", "optim"]),
    ("bayes", &["solvers", "mesh", "fem", "optim", "adjoint"]),
    ("rom", &["solvers", "optim", "adjoint"]),
    ("lti", &["solvers"]),
    ("tracking", &["solvers", "mesh", "fem"]),
    ("mpi", &["solvers", "rom"]),
    ("models", &["fem", "adjoint"]),
    ("formula", &["fem"]),
];

/// The command holds flags and printing, and stays under this many lines.
const COMMAND_LINES: usize = 1000;

/// What the case layer may not contain: it reports through its observer, and takes its settings from a context.
const FORBIDDEN_IN_CASES: &[&str] =
    &["std::env", "print!", "println!", "dbg!", "static mut", "thread_local!"];

/// What numerical code may not contain: files, printing, the environment and global state.
const FORBIDDEN: &[&str] = &[
    "std::fs",
    "std::io",
    "std::env",
    "print!",
    "println!",
    "dbg!",
    "static mut",
    "thread_local!",
    "rand::rng(",
];

pub fn check() -> Result {
    let metadata = metadata()?;
    let mut faults = Vec::new();
    for package in metadata["packages"].as_array().into_iter().flatten() {
        let name = package["name"].as_str().unwrap_or_default();
        let Some(layer) = name.strip_prefix("invero-") else { continue };
        let numerical = NUMERICAL.iter().find(|numerical| numerical.0 == layer);
        let needed = package["dependencies"]
            .as_array()
            .into_iter()
            .flatten()
            .filter(|dependency| dependency["kind"].is_null());
        for used in needed.filter_map(|dependency| dependency["name"].as_str()?.strip_prefix("invero-")) {
            let is_above_umbrella = layer == "cli" || layer == "python" && used != "cli";
            if is_above_umbrella || numerical.is_some_and(|numerical| !numerical.1.contains(&used)) {
                faults.push(format!("{name} may not use invero-{used}"));
            }
        }
        let folder = root().join("crates").join(name).join("src");
        match layer {
            "case" => faults.extend(forbidden_lines(&folder, FORBIDDEN_IN_CASES)?),
            "cli" => faults.extend(excess_length(&folder)?),
            _ if numerical.is_some() => faults.extend(forbidden_lines(&folder, FORBIDDEN)?),
            _ => {}
        }
        for file in ["lib.rs", "main.rs"].map(|file| folder.join(file)).iter().filter(|file| file.exists()) {
            let modules = Modules::read(file, &|path| std::fs::read_to_string(path).ok())?;
            faults
                .extend(modules.cycles().iter().map(|cycle| format!("{name} has an import cycle: {cycle}")));
        }
    }
    if !faults.is_empty() {
        return Err(faults.join("\n").into());
    }
    println!("the crates keep to their layers, and their modules have no import cycles");
    Ok(())
}

/// The lines in `folder` that hold one of `words`, a global, or a type of faer in a public signature.
fn forbidden_lines(folder: &Path, words: &[&str]) -> Result<Vec<String>> {
    let mut faults = Vec::new();
    // The one file that asks the system how much memory is free.
    for path in sources(folder)?.into_iter().filter(|path| !path.ends_with("invero-solvers/src/memory.rs")) {
        for (number, line) in (1..).zip(std::fs::read_to_string(&path)?.lines().map(str::trim)) {
            let is_global = line.trim_start_matches("pub ").starts_with("static ");
            let leaks_faer = line.starts_with("pub fn")
                && ["faer::", "MatRef", "MatMut"].iter().any(|word| line.contains(word));
            if !line.starts_with("//")
                && (is_global || leaks_faer || words.iter().any(|word| line.contains(word)))
            {
                faults.push(format!("{}:{number}: {line}", path.display()));
            }
        }
    }
    Ok(faults)
}

/// A fault if the command's source in `folder` is too long.
fn excess_length(folder: &Path) -> Result<Option<String>> {
    let mut lines = 0;
    for path in sources(folder)? {
        lines += std::fs::read_to_string(path)?.lines().count();
    }
    Ok((lines >= COMMAND_LINES)
        .then(|| format!("invero-cli has {lines} lines; move what it does into invero-case")))
}

fn sources(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for entry in std::fs::read_dir(folder)? {
        let path = entry?.path();
        found.extend(if path.is_dir() { sources(&path)? } else { vec![path] });
    }
    Ok(found)
}
