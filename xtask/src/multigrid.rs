//! Multigrid as the mesh grows, beside BoomerAMG, GAMG and PyAMG, and the sparse product.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::{Result, cargo, number, output, printed, root};

/// Each series: its system, its dimension, and its meshes from about 10,000 to a million unknowns. Whole
/// numbers are cells per side of a box, and fractions the cell size of an unstructured mesh.
const SERIES: &[(&str, usize, [f64; 3])] = &[
    ("smooth", 2, [100.0, 316.0, 1000.0]),
    ("smooth", 3, [21.0, 46.0, 100.0]),
    ("contrast", 2, [100.0, 316.0, 1000.0]),
    ("contrast", 3, [20.0, 48.0, 100.0]),
    ("contrast", 2, [0.011, 0.0035, 0.00112]),
    ("contrast", 3, [0.04, 0.018, 0.0083]),
    ("quadratic", 3, [12.0, 24.0, 48.0]),
    ("elasticity", 2, [70.0, 224.0, 707.0]),
    ("elasticity", 3, [14.0, 32.0, 69.0]),
];

/// Has Gmsh make an unstructured mesh, unless an earlier run has.
fn unstructured(scratch: &Path, dimension: usize, level: usize, size: f64) -> Result<PathBuf> {
    let path = scratch.join(format!("unstructured-{dimension}d-{level}.msh"));
    if !path.exists() {
        let arguments = format!("-{dimension} -setnumber dimension {dimension} -clmax {size} -o");
        output(
            Command::new("gmsh")
                .arg(root().join("benches/unstructured.geo"))
                .args(arguments.split(' '))
                .arg(&path),
        )?;
    }
    Ok(path)
}

fn row(name: &str, run: &Value) -> String {
    let [seconds, iterations, residual] = ["seconds", "iterations", "residual"].map(|key| number(&run[key]));
    format!("{name:<26}{iterations:>11}{residual:>10.1e}{seconds:>9.3}")
}

pub fn compare(target: &Path, with_peers: bool) -> Result {
    output(cargo().args(["build", "--release", "--example", "bench_multigrid"]))?;
    let scratch = target.join("bench");
    let system = target.join("bench/system.npz");
    let program = |kind: &str, dimension: usize| {
        let mut command = Command::new(target.join("release/examples/bench_multigrid"));
        command.args([kind, &dimension.to_string()]);
        command
    };
    for &(kind, dimension, meshes) in SERIES {
        let name = format!("{kind}, {dimension}-D{}", if meshes[0] < 1.0 { ", Gmsh" } else { "" });
        println!("\n{name:<26}{:>11}{:>10}{:>9}{:>13}", "iterations", "residual", "seconds", "two threads");
        for (level, size) in meshes.into_iter().enumerate() {
            let mesh = if size < 1.0 {
                unstructured(&scratch, dimension, level, size)?
            } else {
                size.to_string().into()
            };
            let has_peers = with_peers && level == 2 && ["smooth", "contrast"].contains(&kind);
            let export = has_peers.then(|| format!("--export={}", system.display()));
            let ours = printed(program(kind, dimension).arg(mesh).args(export))?;
            let [one, two] = ["1", "2"].map(|threads| number(&ours[threads]["seconds"]));
            println!("{}{two:>13.3}", row(&format!("  {} unknowns", ours["unknowns"]), &ours["1"]));
            for peer in ["BoomerAMG", "GAMG", "PyAMG"].into_iter().filter(|_| has_peers) {
                let python = if peer == "PyAMG" {
                    target.join("peers/venv/bin/python")
                } else {
                    "/usr/bin/python3".into()
                };
                let mut command = Command::new(python);
                command
                    .arg(root().join("benches/peers/multigrid.py"))
                    .arg(&system)
                    .args([peer, &dimension.to_string()]);
                let theirs = printed(&mut command)?;
                let seconds = number(&theirs["seconds"]);
                println!(
                    "{}   ratios {:.1} and {:.1}",
                    row(&format!("    {peer}"), &theirs),
                    seconds / one,
                    seconds / two
                );
            }
        }
    }
    println!(
        "\n{:<26}{:>11}{:>10}{:>9}{:>10}{:>9}",
        "sparse product", "GB/s", "reading", "share", "triad", "share"
    );
    for (dimension, cells) in [(2, "2000"), (3, "128")] {
        let ours = printed(program("product", dimension).arg(cells))?;
        for threads in ["1", "2"] {
            let [product, read, triad] =
                ["product", "read", "triad"].map(|key| number(&ours[threads][key]) / 1e9);
            let name = format!("  {dimension}-D, threads: {threads}");
            let beside = |other: f64| format!("{other:>10.1}{:>8.0}%", 100.0 * product / other);
            println!("{name:<26}{product:>11.1}{}{}", beside(read), beside(triad));
        }
    }
    Ok(())
}
