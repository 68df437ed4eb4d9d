//! Invero and hIPPYlib, one after the other on the same case files. See `docs/benchmarks.md`.

use std::path::{Path, PathBuf};
use std::process::Command;

use serde_json::Value;

use crate::{Result, cargo, metadata, number, output, root};

#[derive(clap::Args)]
pub struct Options {
    /// The benchmarks to run [default: all]
    #[arg(value_parser = BENCHMARKS.iter().map(|benchmark| benchmark.name).chain([KERNELS, REDUCTION, MULTIGRID, MCMC, RESISTIVITY, SYSTEMS, RANKS]).collect::<Vec<_>>())]
    names: Vec<String>,
    /// Runs of each; the fastest counts
    #[arg(long, default_value_t = 3, value_parser = clap::value_parser!(u32).range(1..))]
    repeats: u32,
    /// Leave the peers out
    #[arg(long)]
    no_peer: bool,
    /// Another script that drives hIPPYlib, with the options and output of benches/peers/hippylib_run.py
    #[arg(long, value_name = "SCRIPT")]
    driver: Option<PathBuf>,
    /// The survey for `resistivity`, in place of the template's synthetic one
    #[arg(long, value_name = "FILE")]
    survey: Option<PathBuf>,
}

struct Benchmark {
    name: &'static str,
    case: &'static str,
    /// Cells along each axis, in place of the case's own.
    cells: &'static [usize],
    /// The peer's fastest solver for it on one rank, if the peer takes part.
    solver: Option<&'static str>,
}

const BENCHMARKS: &[Benchmark] = &[
    Benchmark { name: "square", case: "square/case.toml", cells: &[], solver: Some("cholmod") },
    Benchmark { name: "square-formula", case: "square/formula.toml", cells: &[], solver: None },
    Benchmark { name: "nonlinear", case: "nonlinear/case.toml", cells: &[], solver: Some("umfpack") },
    Benchmark { name: "plume", case: "plume/case.toml", cells: &[], solver: Some("petsc") },
    Benchmark { name: "cube", case: "cube/case.toml", cells: &[], solver: Some("cholmod") },
    Benchmark { name: "elastography", case: "elastography/case.toml", cells: &[], solver: Some("cholmod") },
    Benchmark { name: "square-256", case: "square/case.toml", cells: &[256; 2], solver: Some("cholmod") },
    Benchmark { name: "cube-24", case: "cube/case.toml", cells: &[24; 3], solver: None },
    Benchmark { name: "cube-50", case: "cube/case.toml", cells: &[50; 3], solver: None },
];

const KERNELS: &str = "kernels";

const REDUCTION: &str = "reduction";

const MULTIGRID: &str = "multigrid";

const MCMC: &str = "mcmc";

const RESISTIVITY: &str = "resistivity";

const SYSTEMS: &str = "systems";

const RANKS: &str = "mpi";

const PHASES: [&str; 6] = ["setup", "map", "eigenpairs", "variance", "samples", "total"];

struct Run {
    summary: Value,
    megabytes: f64,
}

impl Run {
    fn seconds(&self, phase: &str) -> f64 {
        self.summary["seconds"][phase].as_f64().unwrap_or(f64::NAN)
    }

    fn print(&self, name: &str) {
        let phases: String = PHASES.iter().map(|phase| format!("{:>11.3}", self.seconds(phase))).collect();
        let [newton, cg, solves] =
            ["newton_iterations", "cg_iterations", "pde_solves"].map(|key| self.summary[key].to_string());
        let cost = self.summary["cost"].as_f64().unwrap_or(f64::NAN);
        println!("{name:<18}{phases}{:>9.0}{newton:>8}{cg:>5}{solves:>8}{cost:>13.6}", self.megabytes);
    }
}

struct Bench<'a> {
    options: &'a Options,
    target: PathBuf,
    scratch: PathBuf,
}

pub fn run(options: &Options) -> Result {
    let chosen = |own: &str| options.names.is_empty() || options.names.iter().any(|name| name == own);
    if options.names != [RANKS] {
        output(cargo().args(["build", "--release", "--bin", "invero"]))?;
    }
    let target = PathBuf::from(metadata()?["target_directory"].as_str().unwrap_or("target"));
    let bench = Bench { options, scratch: target.join("bench"), target };
    std::fs::create_dir_all(&bench.scratch)?;
    if !options.no_peer {
        output(Command::new(root().join("benches/peers/install")).arg(bench.target.join("peers")))?;
    }
    if chosen(KERNELS) {
        crate::kernels::compare(&bench.target)?;
    }
    if chosen(REDUCTION) {
        crate::reduction::compare(&bench.target, !options.no_peer)?;
    }
    if chosen(MULTIGRID) {
        crate::multigrid::compare(&bench.target, !options.no_peer)?;
    }
    if chosen(MCMC) {
        crate::mcmc::compare(&bench.target, !options.no_peer)?;
    }
    if chosen(RESISTIVITY) {
        crate::resistivity::compare(
            &bench.target,
            options.survey.as_deref(),
            options.repeats,
            !options.no_peer,
        )?;
    }
    if chosen(SYSTEMS) {
        println!(
            "\n{}",
            output(cargo().args(["run", "--quiet", "--release", "--example", "bench_systems"]))?
        );
    }
    let mut inversions = BENCHMARKS.iter().filter(|benchmark| chosen(benchmark.name));
    inversions.try_for_each(|benchmark| bench.compare(benchmark))?;
    // It comes last, since it replaces the command by one that is built with MPI.
    if chosen(RANKS) { crate::ranks::compare(&bench.target) } else { Ok(()) }
}

impl Bench<'_> {
    fn compare(&self, benchmark: &Benchmark) -> Result {
        let case = root().join("crates/invero-case/templates").join(benchmark.case);
        let phases: String = PHASES.iter().map(|phase| format!("{phase:>11}")).collect();
        println!(
            "\n{:<18}{phases}{:>9}{:>8}{:>5}{:>8}{:>13}",
            benchmark.name, "peak MB", "Newton", "CG", "solves", "cost"
        );
        let timed = |solver: &str, ranks: usize| {
            // A run on a tiny mesh leaves the peer's forms compiled.
            self.peer(&case, solver, ranks, Some(4))?;
            self.fastest(|| self.peer(&case, solver, ranks, benchmark.cells.first().copied()))
        };
        let mut peer = None;
        if let Some(solver) = benchmark.solver.filter(|_| !self.options.no_peer) {
            let alone = peer.insert(timed(solver, 1)?);
            alone.print("hIPPYlib");
            // MUMPS is its one direct solver for several ranks.
            let shared = timed(if solver == "cholmod" { "mumps-cholesky" } else { "mumps" }, 2)?;
            shared.print("hIPPYlib, 2 ranks");
            if !((number(&shared.summary["cost"]) / number(&alone.summary["cost"]) - 1.0).abs() < 1e-5) {
                return Err("hIPPYlib does not solve the same problem on two ranks".into());
            }
        }
        for (threads, name) in [(1, "Invero, 1 thread"), (2, "Invero, 2 threads")] {
            let ours = self.fastest(|| self.invero(&case, threads, benchmark.cells))?;
            ours.print(name);
            if let Some(peer) = &peer {
                let ratios: String = PHASES
                    .iter()
                    .map(|phase| format!("{:>11.1}", peer.seconds(phase) / ours.seconds(phase)))
                    .collect();
                println!("{:<18}{ratios}{:>9.2}", "  ratio", peer.megabytes / ours.megabytes);
            }
        }
        Ok(())
    }

    fn fastest(&self, run: impl Fn() -> Result<Run>) -> Result<Run> {
        let mut best = run()?;
        for _ in 1..self.options.repeats {
            best = std::cmp::min_by(best, run()?, |a, b| a.seconds("total").total_cmp(&b.seconds("total")));
        }
        Ok(best)
    }

    /// Runs a program under GNU time, and returns what it printed and its peak memory.
    fn measured(&self, arrange: impl FnOnce(&mut Command)) -> Result<(String, f64)> {
        let mut command = Command::new("time");
        let record = self.scratch.join("memory");
        arrange(command.args(["--format=%M", "--output"]).arg(&record));
        let printed = output(&mut command)?;
        Ok((printed, std::fs::read_to_string(record)?.trim().parse::<f64>()? * 1.024e-3))
    }

    fn invero(&self, case: &Path, threads: usize, cells: &[usize]) -> Result<Run> {
        let (_, megabytes) = self.measured(|command| {
            command
                .arg(self.target.join("release/invero"))
                .arg("run")
                .arg(case)
                // hIPPYlib makes no test of its Laplace approximation.
                .arg("--set=posterior.verdict=false")
                .arg("--out")
                .arg(&self.scratch);
            command
                .arg(format!("--threads={threads}"))
                .args(cells.first().map(|_| format!("--set=mesh.box.cells={cells:?}")));
        })?;
        Ok(Run {
            summary: serde_json::from_slice(&std::fs::read(self.scratch.join("summary.json"))?)?,
            megabytes,
        })
    }

    fn peer(&self, case: &Path, solver: &str, ranks: usize, cells: Option<usize>) -> Result<Run> {
        let driver =
            self.options.driver.clone().unwrap_or_else(|| root().join("benches/peers/hippylib_run.py"));
        let (printed, megabytes) = self.measured(|command| {
            if ranks > 1 {
                command.env("OMP_NUM_THREADS", "1").env("OPENBLAS_NUM_THREADS", "1");
                command.args(["mpirun", "--allow-run-as-root", "--oversubscribe", "-n", &ranks.to_string()]);
            }
            command
                .env("PYTHONPATH", self.target.join("peers"))
                .arg("/usr/bin/python3")
                .arg(driver)
                .arg(case);
            command.args(["--solver", solver]).args(cells.map(|n| format!("--cells={n}")));
        })?;
        Ok(Run { summary: serde_json::from_str(printed.lines().last().unwrap_or_default())?, megabytes })
    }
}
