//! Times the kernels on one thread, beside the machine's limits in arithmetic and in memory. `cargo xtask bench kernels` runs it.

use std::hint::black_box;

use clap::Parser;
use invero::fem::Mapping;
use invero::models::conservation::{Conservation, Euler, Given};
use invero::models::{Diffusion, Exp};
use invero::prelude::*;
use invero::solvers::simd::{self, LANES, Lanes, Simd};
use invero::solvers::{At, Direct, Function, LinearSolver, Variable, dispatch, random};
use invero_examples::foil::{Foil, Resolution, THIRD, rigidly};
use invero_examples::timing::timed;
use invero_examples::{Result, json, say};

#[derive(Parser)]
struct Options {
    /// square, square-256, cube, tracking or flapping
    system: String,
    /// Run this kernel just once, within `counted`, for a tool that counts its operations
    #[arg(long)]
    count: Option<String>,
}

/// Equations, and the point at which they are evaluated.
struct System {
    equations: Box<dyn Function>,
    state: Vector,
    parameter: Vector,
    /// Whether the equations are steady and elliptic, so that their Jacobian is what the cases factor.
    is_factored: bool,
}

fn diffusion(shape: Shape, cells: &[usize]) -> Result<System> {
    let mesh = Mesh::unit_box(shape, cells)?;
    let states = Space::new(&mesh, 2)?;
    let parameters = Space::new(&mesh, 1)?;
    let mut pde = PdeBuilder::new(&mesh);
    let state = pde.state(&states);
    let log_coefficient = pde.parameter(&parameters);
    pde.integrate(Domain::Cells, Diffusion::new(state, Exp(log_coefficient)));
    for side in ["bottom", "top"] {
        pde.dirichlet(state, Domain::boundary(side), |_| 0.0);
    }
    Ok(System {
        equations: Box::new(pde.build()?),
        state: states.interpolate(|x| x[0] * x[1]),
        parameter: parameters.interpolate(|x| x[0]),
        is_factored: true,
    })
}

/// Fields of `size` unknowns that vary by a percent about these values.
fn nearly_uniform(values: &[f64], size: usize) -> Vector {
    Vector::from_fn(values.len() * size, |i, _| values[i / size] * (1.0 + 0.01 * (i as f64).sin()))
}

/// The Euler equations of degree 2 on 512 triangles, whose nodes are the parameter.
fn tracking() -> Result<System> {
    let mesh = Mesh::unit_box(Shape::Triangle, &[16, 16])?;
    let space = Space::discontinuous(&mesh, 2)?;
    let nodes = Space::new(&mesh, 2)?;
    let gas = Euler::new(1.4);
    let inflow: [f64; 4] = gas.state(1.4, [2.0, 0.1, 0.0], 1.0);
    let mut pde = PdeBuilder::new(&mesh);
    let states = [(); 4].map(|()| pde.state(&space));
    let displacement = VectorField::new([(); 2].map(|()| pde.parameter(&nodes)));
    pde.displace(displacement);
    Conservation::new(gas, inflow).with_boundary("left", Given(inflow)).integrate(&mut pde, states);
    Ok(System {
        equations: Box::new(pde.build()?),
        state: nearly_uniform(&inflow, space.size()),
        parameter: Vector::zeros(2 * nodes.size()),
        is_factored: false,
    })
}

struct Stroke;

impl Mapping for Stroke {
    fn parameters(&self) -> usize {
        1
    }

    fn position<S: Scalar>(&self, [x, y, _]: Position, time: S, parameters: &[S]) -> Vec3<S> {
        rigidly(x, S::from(y), THIRD[0], parameters[0] * time.sin(), time * 0.1)
    }
}

/// The viscous gas around the moving foil of the example `flapping`.
fn flapping() -> Result<System> {
    let foil = Foil::new(Stroke, 15.0, Resolution { size: 0.1, degree: 2, wake: 1, steps: 16 })?;
    Ok(System {
        state: nearly_uniform(&[1.0, 0.1, 1.0], foil.space.size()),
        equations: Box::new(foil.equations),
        parameter: Vector::from_element(1, 0.2),
        is_factored: false,
    })
}

/// The operations a second of multiply-adds that stay in registers.
fn arithmetic_peak() -> Result<f64> {
    const ROUNDS: usize = 2_000_000;
    #[inline(always)]
    fn chains<const N: usize>(simd: impl Simd) -> usize {
        let factor = simd.splat(black_box(0.5));
        let mut sums: [Lanes; N] = black_box([factor; N]);
        for _ in 0..ROUNDS {
            for sum in &mut sums {
                *sum = simd.fma(*sum, factor, factor);
            }
        }
        black_box(sums);
        2 * LANES * N * ROUNDS
    }
    #[inline(always)]
    fn filling_the_registers<S: Simd>(simd: S) -> usize {
        if S::IS_ROOMY { chains::<16>(simd) } else { chains::<6>(simd) }
    }
    let (seconds, operations) = timed(10, || Ok(dispatch!(|simd| filling_the_registers(simd))))?;
    Ok(operations as f64 / seconds)
}

/// The least time in which this many bytes are read, from wherever that many fit.
fn reading_time(bytes: usize) -> Result<f64> {
    let numbers = vec![1.0; bytes / 8];
    let (first, second) = numbers.split_at(bytes / 16);
    Ok(timed(20, || Ok(simd::dot(first, &second[..first.len()])))?.0)
}

#[inline(never)]
fn counted(kernel: &dyn Fn() -> Result) -> Result {
    black_box(kernel())
}

fn run(options: &Options) -> Result {
    let system = match options.system.as_str() {
        "square" => diffusion(Shape::Triangle, &[64; 2]),
        "square-256" => diffusion(Shape::Triangle, &[256; 2]),
        "cube" => diffusion(Shape::Tetrahedron, &[12; 3]),
        "tracking" => tracking(),
        "flapping" => flapping(),
        other => Err(format!("there is no system {other}").into()),
    }?;
    let equations = &*system.equations;
    let at = At::new(system.state.as_slice(), system.parameter.as_slice()).at_time(0.3);
    let matrix = equations.jacobian(&at, Variable::State)?;
    let solver = Direct::new();
    let factor = system.is_factored.then(|| solver.prepare(&matrix)).transpose()?;
    let solve = |columns: usize| {
        let block = random::normal(matrix.rows(), 0..columns, 1);
        let factor = factor.as_ref();
        move || Ok(factor.map(|factor| factor.solve(block.clone())).transpose().map(drop)?)
    };
    let kernels: [(&str, &dyn Fn() -> Result); 6] = [
        ("residual", &|| Ok(equations.value(&at).map(drop)?)),
        ("Jacobian for the state", &|| Ok(equations.jacobian(&at, Variable::State).map(drop)?)),
        ("Jacobian for the parameter", &|| Ok(equations.jacobian(&at, Variable::Parameter).map(drop)?)),
        ("factorization", &|| Ok(solver.prepare(&matrix).map(drop)?)),
        ("16 solves", &solve(16)),
        ("one solve", &solve(1)),
    ];
    let kernels = &kernels[..if system.is_factored { 6 } else { 3 }];
    if let Some(wanted) = &options.count {
        let (_, kernel) =
            kernels.iter().find(|kernel| kernel.0 == wanted).ok_or("there is no such kernel")?;
        kernel()?;
        return counted(kernel);
    }
    let mut seconds = json!({});
    for (name, kernel) in kernels {
        seconds[name] = timed(20, kernel)?.0.into();
    }
    // A solve reads the factor twice.
    let reading =
        factor.as_ref().map(|factor| reading_time(factor.bytes())).transpose()?.map(|once| 2.0 * once);
    let unknowns = matrix.rows();
    say!(
        "{}",
        json!({ "unknowns": unknowns, "seconds": seconds, "peak": arithmetic_peak()?, "reading": reading })
    );
    Ok(())
}

fn main() -> Result {
    let options = Options::parse();
    let pool = rayon::ThreadPoolBuilder::new().num_threads(1).build()?;
    Ok(pool.install(|| run(&options).map_err(|error| error.to_string()))?)
}
