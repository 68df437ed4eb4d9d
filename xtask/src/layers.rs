//! The rules of `docs/architecture.md` that a program can check.

use std::path::{Path, PathBuf};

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
    ("mpi", &["solvers", "rom"]),
    ("models", &["fem", "adjoint"]),
];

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
    let (metadata, mut faults) = (metadata()?, Vec::new());
    for package in metadata["packages"].as_array().into_iter().flatten() {
        let name = package["name"].as_str().unwrap_or_default();
        let numerical = NUMERICAL.iter().find(|layer| name.strip_prefix("invero-") == Some(layer.0));
        let needed = package["dependencies"]
            .as_array()
            .into_iter()
            .flatten()
            .filter(|dependency| dependency["kind"].is_null());
        for used in needed.filter_map(|dependency| dependency["name"].as_str()?.strip_prefix("invero-")) {
            if name == "invero-cli" || numerical.is_some_and(|layer| !layer.1.contains(&used)) {
                faults.push(format!("{name} may not use invero-{used}"));
            }
        }
        for path in if numerical.is_some() {
            sources(&root().join("crates").join(name).join("src"))?
        } else {
            Vec::new()
        } {
            for (number, line) in (1..).zip(std::fs::read_to_string(&path)?.lines().map(str::trim)) {
                let is_global = line.trim_start_matches("pub ").starts_with("static ");
                let leaks_faer = line.starts_with("pub fn")
                    && ["faer::", "MatRef", "MatMut"].iter().any(|word| line.contains(word));
                if !line.starts_with("//")
                    && (is_global || leaks_faer || FORBIDDEN.iter().any(|word| line.contains(word)))
                {
                    faults.push(format!("{}:{number}: {line}", path.display()));
                }
            }
        }
    }
    if !faults.is_empty() {
        return Err(faults.join("\n").into());
    }
    println!("the crates keep to their layers");
    Ok(())
}

fn sources(folder: &Path) -> Result<Vec<PathBuf>> {
    let mut found = Vec::new();
    for entry in std::fs::read_dir(folder)? {
        let path = entry?.path();
        found.extend(if path.is_dir() { sources(&path)? } else { vec![path] });
    }
    Ok(found)
}
