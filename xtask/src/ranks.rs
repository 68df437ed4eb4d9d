//! The command on several MPI ranks of this machine: the time of shared work, the memory of each rank, and what a rank sends.

use std::io::Write;
use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::{Result, cargo, number, output, root};

/// The rows and columns of a snapshot file of 2 GB.
const SNAPSHOTS: (usize, usize) = (1_000_000, 250);

/// The launcher of this many ranks, with one thread each.
fn mpirun(ranks: usize) -> Command {
    let mut mpirun = Command::new("mpirun");
    let flags = ["OMPI_ALLOW_RUN_AS_ROOT", "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM", "OPENBLAS_NUM_THREADS"];
    mpirun.envs(flags.map(|name| (name, "1")));
    mpirun.args(["--oversubscribe", "--bind-to", "none", "-n", &ranks.to_string()]);
    mpirun
}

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
    let mut mpirun = mpirun(ranks);
    // A run that stops short ends with status 3, which must not end the others before they are measured.
    mpirun.args(["sh", "-c", "\"$@\" || true", "sh"]);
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

fn template(name: &str) -> PathBuf {
    root().join(format!("crates/invero-case/templates/{name}/case.toml"))
}

fn print_times(title: &str, [one, two]: [f64; 2]) {
    println!("{title:<44}{one:>10.2}{two:>11.2}{:>8.2}", one / two);
}

/// Work that takes seconds, on one rank and on two.
fn time_short_runs(scratch: &Path) -> Result {
    let cube = "mesh.box.cells=[20,20,20]";
    let unjudged = "posterior.verdict=false";
    let timed = [
        ("resistivity", "total", "resistivity", &[][..]),
        ("resistivity, the state refined twice", "total", "resistivity", &["mesh.refine_state=2"]),
        ("hydraulic-tomography", "total", "hydraulic-tomography", &[]),
        ("exact eigenpairs of cube, 20³", "eigenpairs", "cube", &[cube, "map.max_iterations=1"]),
        ("probed eigenpairs of cube, 20³", "eigenpairs", "cube", &[cube, unjudged, "posterior.hessian=full"]),
        (
            "probed eigenpairs of square, 256²",
            "eigenpairs",
            "square",
            &["mesh.box.cells=[256,256]", unjudged],
        ),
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
            let summary = launch(scratch, 1 + k, "run", &template(name), settings)?.0;
            best[k] = best[k].min(number(&summary["seconds"][phase]));
        }
        print_times(title, best);
    }
    Ok(())
}

pub fn compare(target: &Path) -> Result {
    let scratch = &target.join("bench");
    let programs = ["--bin=invero", "--example=bench_exchange"];
    output(cargo().args(["build", "--release", "--workspace", "--features=invero-cli/mpi"]).args(programs))?;
    std::fs::copy(target.join("release/invero"), scratch.join("invero-mpi"))?;

    println!("\n{:<44}{:>10}{:>11}{:>8}", "seconds", "one rank", "two ranks", "ratio");
    time_short_runs(scratch)?;
    let cube = |ranks: usize| {
        launch(scratch, ranks, "run", &template("cube"), &["mesh.box.cells=[32,32,32]", "solver.kind=hypre"])
    };
    let on_one = cube(1)?;
    print_times("cube at 32³ with hypre", [&on_one, &cube(2)?].map(|run| number(&run.0["seconds"]["total"])));

    println!("\n{:<44}{:>10}{:>11}{:>8}", "peak MB of a rank", "one rank", "four ranks", "share");
    let print = |title: &str, one: f64, four: f64| {
        println!("{title:<44}{one:>10.0}{four:>11.0}{:>7.0}%", 100.0 * four / one)
    };
    print("cube at 32³ with hypre", on_one.1, cube(4)?.1);
    write_snapshots(&scratch.join("snapshots.npy"))?;
    std::fs::write(
        scratch.join("snapshots.toml"),
        "[snapshots]\nfile = 'snapshots.npy'\n[basis]\nrank = 10\n",
    )?;
    let square =
        ["mesh.box.cells=[300,300]", "model.state_degree=1", "posterior.rank=400", "solver.kind=mumps"];
    let measured = [
        ("square at 300², rank 400, with MUMPS", "run", template("square"), &square[..]),
        ("the same with each rank solving alone", "run", template("square"), &square[..3]),
        ("2 GB of snapshots", "reduce", scratch.join("snapshots.toml"), &[]),
    ];
    for (title, command, case, settings) in measured {
        print(
            title,
            launch(scratch, 1, command, &case, settings)?.1,
            launch(scratch, 4, command, &case, settings)?.1,
        );
    }
    std::fs::remove_file(scratch.join("snapshots.npy"))?;

    println!("\none product  ranks  unknowns  surface    bytes     most  per surface  whole vectors");
    for ranks in [2, 4, 8, 16] {
        print!("{}", output(mpirun(ranks).arg(target.join("release/examples/bench_exchange")))?);
    }
    Ok(())
}
