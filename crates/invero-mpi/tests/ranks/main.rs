//! Each kind of sharing against the same work done alone. The program starts itself under `mpirun`, on this machine.

mod blocks;
mod model;
mod solves;
mod subdomains;
mod work;

use std::process::{Command, ExitCode};

use invero_mpi::World;
use invero_solvers::{Error, Result};

fn launch(ranks: usize, scenario: &str) -> (bool, String) {
    let mut command = Command::new("mpirun");
    command
        .args(["--oversubscribe", "--timeout", "300", "-n", &ranks.to_string()])
        .arg(std::env::current_exe().unwrap());
    // Containers run tests as root, on fewer cores than there are ranks.
    let settings = [
        "OMPI_ALLOW_RUN_AS_ROOT",
        "OMPI_ALLOW_RUN_AS_ROOT_CONFIRM",
        "OMPI_MCA_mpi_yield_when_idle",
        "OPENBLAS_NUM_THREADS",
    ];
    let output = command.env("SCENARIO", scenario).envs(settings.map(|name| (name, "1"))).output().unwrap();
    (output.status.success(), String::from_utf8_lossy(&[output.stdout, output.stderr].concat()).into_owned())
}

fn play(scenario: &str) -> ExitCode {
    let world = World::start().unwrap();
    let ranks = world.ranks().clone();
    let team = world.team().clone();
    let pool =
        rayon::ThreadPoolBuilder::new().num_threads(if scenario == "work" { 2 } else { 1 }).build().unwrap();
    let outcome = pool.install(|| -> Result<()> {
        match scenario {
            "work" => work::check(&team).and_then(|()| blocks::check_apart(&team)),
            "solves" => solves::check(&ranks, &team),
            "subdomains" => subdomains::check(&ranks, &team),
            "blocks" => blocks::check_together(&ranks, &team),
            "traffic" => subdomains::check_traffic(&ranks, &team),
            "panic" if team.rank() == 1 => panic!("the second rank panics"),
            "panic" => team.gather(1.0).map(drop),
            _ => solves::fail_midway(&ranks, &team, Error::Invalid("the second rank fails".into())),
        }
    });
    world.finish(outcome).map_or_else(
        |message| {
            println!("rank {}: {message}", team.rank());
            ExitCode::FAILURE
        },
        |()| ExitCode::SUCCESS,
    )
}

fn main() -> ExitCode {
    if let Ok(scenario) = std::env::var("SCENARIO") {
        return play(&scenario);
    }
    let on_few = (1..=4)
        .flat_map(|ranks| ["work", "solves", "subdomains", "blocks"].map(|scenario| (ranks, scenario)));
    for (ranks, scenario) in on_few.chain([2, 5, 16].map(|ranks| (ranks, "traffic"))) {
        let (succeeded, text) = launch(ranks, scenario);
        assert!(succeeded, "{scenario} on {ranks} ranks: {text}");
        println!("test {scenario} on {ranks} ranks ... ok");
    }
    for (scenario, words) in
        [("failure", ": the second rank fails (on rank 1)"), ("panic", "the second rank panics")]
    {
        let (succeeded, text) = launch(3, scenario);
        assert!(!succeeded && text.contains(words) && !text.contains("time limit"), "{scenario}: {text}");
        println!("test {scenario} ... ok");
    }
    ExitCode::SUCCESS
}
