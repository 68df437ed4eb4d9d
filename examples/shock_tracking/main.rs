//! High-order implicit shock tracking, on the cases of Zahr's slides (2021).
//!
//! Each case solves a conservation law `∇·F(u) = s` with discontinuous elements, steady or in space-time. It starts on a mesh that knows
//! nothing of the shock, and moves the nodes until facets lie on it. The pictures show mesh and solution before and after, and each
//! result is compared with a closed form. The slides give few set-ups, so the domains and meshes are our own.

mod advection;
mod burgers;
mod exact;
mod nozzle;
mod results;
mod shock_tube;
mod supersonic;
mod sweep;

use std::time::Instant;

use clap::ValueEnum;
use invero_examples::{Example, Result, exit_code, say};
use results::Results;

#[derive(Clone, Copy, Debug, ValueEnum)]
enum Case {
    StraightJump,
    CurvedJump,
    CurvedSurface,
    AcceleratingShock,
    MergingShocks,
    Nozzle,
    ShockTube,
    Cylinder,
    Diamond,
    Inlet,
    Sphere,
    Sweep,
}

#[derive(clap::Args)]
struct Options {
    /// The cases to run [default: all but the inlet, the sphere and the sweep]
    #[arg(long, value_delimiter = ',')]
    case: Vec<Case>,
}

fn main() -> std::process::ExitCode {
    exit_code(run())
}

fn run() -> Result {
    let (example, options) = Example::with_options::<Options>("shock_tracking");
    let cases = if options.case.is_empty() { &Case::value_variants()[..9] } else { &options.case };
    let mut results = Results::default();
    for case in cases {
        let run = match case {
            Case::StraightJump => advection::straight_jump,
            Case::CurvedJump => advection::curved_jump,
            Case::CurvedSurface => advection::curved_surface,
            Case::AcceleratingShock => burgers::accelerating_shock,
            Case::MergingShocks => burgers::merging_shocks,
            Case::Nozzle => nozzle::compare,
            Case::ShockTube => shock_tube::sod,
            Case::Cylinder => supersonic::cylinder,
            Case::Diamond => supersonic::diamond,
            Case::Inlet => supersonic::inlet,
            Case::Sphere => supersonic::sphere,
            Case::Sweep => sweep::templates,
        };
        let clock = Instant::now();
        run(&example, &mut results)?;
        say!("{case:?} took {:.1} s", clock.elapsed().as_secs_f64());
    }
    example.finish(results.summary, &results.panels)?;
    results.shortfall.map_or(Ok(()), |error| Err(error.into()))
}
