//! Multigrid on finite-element systems: its iterations do not grow with the mesh.

use invero::models::{Force, NavierStokes};
use invero::prelude::*;
use invero::solvers::krylov::Stopping;
use invero::solvers::{
    At, Coarsening, Function, Iterative, Method, Request, Residual, Variable, dense, random,
};
use invero_examples::systems::{Linear, checkerboard, diffusion, elasticity, smooth};

fn count_with(solver: Iterative, (matrix, b, hints): Linear) -> usize {
    let system = solver.coarsening(hints).stopping(Stopping::new(1e-8, 400)).system(&matrix).unwrap();
    let solution = system.iterate(b.clone(), Request::default()).unwrap();
    assert!((&b - matrix.apply(&solution.x).unwrap()).norm() <= 1e-8 * b.norm());
    solution.iterations
}

fn count(system: Linear) -> usize {
    count_with(Iterative::new(), system)
}

fn unit(shape: Shape, cells: usize) -> Mesh {
    Mesh::unit_box(shape, &vec![cells; shape.dimension()]).unwrap()
}

/// The mesh with its vertices shaken and numbered at random.
fn disordered(mesh: &Mesh, cells: usize) -> Mesh {
    let noise = random::normal(mesh.vertices().len(), 0..4, 1);
    let mut order: Vec<usize> = (0..noise.nrows()).collect();
    order.sort_by(|&a, &b| noise[(a, 3)].total_cmp(&noise[(b, 3)]));
    let shift = |v: usize, k: usize| {
        if k < mesh.dimension() { 0.2 * noise[(v, k)].tanh() / cells as f64 } else { 0.0 }
    };
    let vertices = order.iter().map(|&v| [0, 1, 2].map(|k| mesh.vertices()[v][k] + shift(v, k))).collect();
    let mut places = vec![0; order.len()];
    order.iter().zip(0..).for_each(|(&v, place)| places[v] = place);
    Mesh::new(mesh.shape(), vertices, mesh.cells().iter().map(|&v| places[v as usize]).collect()).unwrap()
}

#[track_caller]
fn check(sizes: [usize; 2], most: usize, count: impl Fn(usize) -> usize) {
    let [small, large] = sizes.map(count);
    assert!(10 * large <= 13 * small && large <= most, "{small} and {large} iterations");
}

#[test]
fn diffusion_with_jumps_on_every_shape_and_degree() {
    use Shape::*;
    for (shape, degree, sizes) in [
        (Triangle, 1, [100, 400]),
        (Quadrilateral, 1, [100, 300]),
        (Tetrahedron, 1, [20, 48]),
        (Hexahedron, 1, [20, 40]),
        (Triangle, 3, [32, 96]),
        (Tetrahedron, 2, [12, 24]),
    ] {
        check(sizes, 20, |cells| count(diffusion(&unit(shape, cells), degree, checkerboard).unwrap()));
    }
    for (shape, sizes) in [(Triangle, [100, 400]), (Tetrahedron, [20, 44])] {
        check(sizes, 22, |cells| {
            count(diffusion(&disordered(&unit(shape, cells), cells), 1, checkerboard).unwrap())
        });
    }
}

#[test]
fn stretched_cells() {
    let thin = |cells| Mesh::new_box(Shape::Triangle, &[cells; 2], &[0.0; 2], &[1.0, 0.01]).unwrap();
    check([100, 300], 20, |cells| count(diffusion(&thin(cells), 1, smooth).unwrap()));
}

#[test]
fn elasticity_needs_the_rigid_motions() {
    check([70, 200], 25, |cells| count(elasticity(&unit(Shape::Triangle, cells), smooth).unwrap()));
    check([14, 28], 25, |cells| count(elasticity(&unit(Shape::Tetrahedron, cells), smooth).unwrap()));
    let (matrix, b, _) = elasticity(&unit(Shape::Triangle, 100), smooth).unwrap();
    assert!(count((matrix, b, Coarsening::default())) > 50);
}

#[test]
fn geometric_levels_come_from_refinement() {
    check([2, 4], 14, |refinements| {
        let mut meshes = vec![disordered(&unit(Shape::Triangle, 12), 12)];
        (0..refinements).for_each(|_| meshes.insert(0, meshes[0].refined().unwrap()));
        let spaces: Vec<_> = meshes.iter().map(|mesh| Space::new(mesh, 1).unwrap()).collect();
        let (matrix, b, hints) = diffusion(&meshes[0], 1, smooth).unwrap();
        let hints = spaces
            .windows(2)
            .fold(hints, |hints, pair| hints.level(pair[0].interpolation_from(&pair[1]).unwrap()));
        let system = Iterative::new().coarsening(hints.clone()).system(&matrix).unwrap();
        assert_eq!(system.levels()[refinements].0, 11 * 11);
        count((matrix, b, hints))
    });
}

#[test]
fn stokes_flow_is_split_into_velocity_and_pressure() {
    for (method, most) in [(Method::Automatic, 80), (Method::Minres, 160)] {
        check([16, 48], most, |cells| {
            let mesh = unit(Shape::Triangle, cells);
            let mut pde = PdeBuilder::new(&mesh);
            let velocity = pde.vector_state(&Space::new(&mesh, 2).unwrap());
            let pressure = pde.state(&Space::new(&mesh, 1).unwrap());
            pde.integrate(Domain::Cells, NavierStokes::new(velocity, pressure, 1.0));
            pde.integrate(Domain::Cells, Force::new(velocity, [1.0, 1.0]));
            for (component, wall) in velocity.components().flat_map(|own| [(own, "top"), (own, "bottom")]) {
                pde.dirichlet(component, Domain::boundary(wall), |_| 0.0);
            }
            let pde = pde.build().unwrap();
            let zero = vec![0.0; pde.outputs()];
            let at = At::new(&zero, &[]);
            let matrix = pde.jacobian(&at, Variable::State).unwrap();
            let b = dense::as_block(pde.value(&at).unwrap());
            count_with(Iterative::new().method(method), (matrix, b, pde.coarsening().unwrap()))
        });
    }
}
