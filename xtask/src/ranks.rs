//! The command on several MPI ranks of this machine: the time of shared work, and the memory of each rank.

use std::io::Write;
use std::path::Path;
use std::process::Command;

use serde_json::Value;

use crate::{Result, cargo, number, output, root};

/// The rows and columns of a snapshot file of 2 GB.
const SNAPSHOTS: (usize, usize) = (1_000_000, 250);

/// The summary of a run, converged or not, and the largest peak memory of its ranks in megabytes.
fn launch(
    scratch: &Path,
    ranks: usize,
    command: &str,
    case: &Path,
    settings: &[&str],
) -> Result<(Value, f64)> {
    let out = scratch.join("ranks");
    let peaks = scratch.join("peaks");
    _ = (std::fs::remove_dir_all(&out), std::fs::remove_file(&peaks));
    let mut mpirun = Command::new("mpirun");
    mpirun.envs(
        ["OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "OPENBLAS_NUM_THREADS"]
            .map(|name| (name, "1")),
    );
    // A run that stops short ends with status 3, which must not end the others before they are measured.
    mpirun.args([
        "--oversubscribe",
        "--bind-to",
        "none",
        "-n",
        &ranks.to_string(),
        "sh",
        "-c",
        "\"$@\" || true",
        "sh",
    ]);
    mpirun
        .args(["/usr/bin/time", "--quiet", "--append", "--format=%M", "--output"])
        .arg(&peaks)
        .arg(scratch.join("invero-mpi"));
    mpirun
        .arg(command)
        .arg(case)
        .arg("--threads=1")
        .arg("--out")
        .arg(&out)
        .args((command == "run").then_some("--set=posterior.verdict=false"))
        .args(settings.iter().map(|set| format!("--set={set}")));
    let printed = mpirun.output()?;
    let summary = std::fs::read(out.join("summary.json"))
        .map_err(|_| String::from_utf8_lossy(&printed.stderr).into_owned())?;
    let most =
        std::fs::read_to_string(peaks)?.lines().filter_map(|line| line.parse().ok()).fold(0.0, f64::max);
    Ok((serde_json::from_slice(&summary)?, most / 1024.0))
}

/// Writes synthetic snapshots, a travelling bump.
fn write_snapshots(path: &Path) -> Result {
    let (rows, columns) = SNAPSHOTS;
    let mut file = std::io::BufWriter::new(std::fs::File::create(path)?);
    let header = format!("{{'descr': '<f8', 'fortran_order': True, 'shape': ({rows}, {columns}), }}");
    file.write_all(&[b"\x93NUMPY\x01\x00\x76\x00", format!("{header:<117}\n").as_bytes()].concat())?;
    for (j, i) in (0..columns).flat_map(|j| (0..rows).map(move |i| (j, i))) {
        let offset = i as f64 / rows as f64 - j as f64 / columns as f64;
        file.write_all(&(1.0 / (1.0 + 200.0 * offset * offset)).to_le_bytes())?;
    }
    Ok(file.flush()?)
}

pub fn compare(target: &Path) -> Result {
    let scratch = target.join("bench");
    let case = |name: &str| root().join(format!("crates/invero-case/templates/{name}/case.toml"));
    output(cargo().args(["build", "--release", "--workspace", "--bin=invero", "--features=invero-cli/mpi"]))?;
    std::fs::copy(target.join("release/invero"), scratch.join("invero-mpi"))?;

    println!("\n{:<34}{:>10}{:>11}{:>8}", "seconds", "one rank", "two ranks", "ratio");
    let cube = "mesh.box.cells=[20,20,20]";
    let probed = "posterior.hessian=full";
    let timed = [
        ("exact eigenpairs of cube, 20³", "eigenpairs", "cube", &[cube, "map.max_iterations=1"][..]),
        ("probed eigenpairs of cube, 20³", "eigenpairs", "cube", &[cube, probed]),
        ("probed eigenpairs of square, 256²", "eigenpairs", "square", &["mesh.box.cells=[256,256]"]),
        (
            "four chains on square, 32²",
            "mcmc",
            "square",
            &["mesh.box.cells=[32,32]", "mcmc={steps=500,warm_up=100}"],
        ),
    ];
    for (title, phase, name, settings) in timed {
        // The best of three, taken in turns, since the machine's other load comes and goes.
        let mut best = [f64::INFINITY; 2];
        for k in (0..2).cycle().take(6) {
            let summary = launch(&scratch, 1 + k, "run", &case(name), settings)?.0;
            best[k] = best[k].min(number(&summary["seconds"][phase]));
        }
        println!("{title:<34}{:>10.2}{:>11.2}{:>8.2}", best[0], best[1], best[0] / best[1]);
    }

    println!("\n{:<34}{:>10}{:>11}{:>8}", "peak MB of a rank", "one rank", "four ranks", "share");
    write_snapshots(&scratch.join("snapshots.npy"))?;
    std::fs::write(
        scratch.join("snapshots.toml"),
        "[snapshots]\nfile = 'snapshots.npy'\n[basis]\nrank = 10\n",
    )?;
    // One Newton step holds as many factors as any later one.
    let mumps = [
        "mesh.box.cells=[24,24,24]",
        "solver.kind=mumps",
        "map.max_iterations=1",
        "posterior={rank=8,oversampling=8}",
    ];
    let measured = [
        ("cube at 24³ with MUMPS", "run", case("cube"), &mumps[..]),
        ("2 GB of snapshots", "reduce", scratch.join("snapshots.toml"), &[]),
    ];
    for (name, command, case, settings) in measured {
        let one = launch(&scratch, 1, command, &case, settings)?.1;
        let four = launch(&scratch, 4, command, &case, settings)?.1;
        println!("{name:<34}{one:>10.0}{four:>11.0}{:>7.0}%", 100.0 * four / one);
    }
    Ok(std::fs::remove_file(scratch.join("snapshots.npy"))?)
}
