//! Ice, electrodes and wall shear against closed forms and a reference.

use std::f64::consts::TAU;

use invero_adjoint::{Forward, Noise, Problem, Reading, Steady, Timeline, Transient, check_derivatives};
use invero_bayes::{Elliptic, Prior};
use invero_fem::{Domain, Expression, Observation, PdeBuilder, Point, Points, Scalar, Space};
use invero_mesh::{Mesh, Shape};
use invero_models::{Diffusion, Electrode, Exp, Force, IceSheet, NavierStokes, Source, Storage};
use invero_optim::Regularization;
use invero_solvers::{At, Function, Scheme, Vector};

use crate::{space, square};

/// The drag `1000 (1 + swing sin(2πx/length))`.
struct Wave(f64, f64);

impl Expression for Wave {
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        ((at.position()[0] * (TAU / self.1)).sin() * self.0 + 1.0) * 1000.0
    }
}

/// The surface speed at 20 places along a periodic slab, 1 km thick, that is tilted by `degrees`. `law` may change the ice.
fn slab(mesh: &Mesh, degrees: f64, swing: f64, law: fn(IceSheet) -> IceSheet) -> Vector {
    let up = mesh.dimension() - 1;
    let length = mesh.bounds()[1][0];
    let mut pde = PdeBuilder::new(mesh);
    let periodic = |degree: usize| space(mesh, degree).periodic([length, 0.0, 0.0]).unwrap();
    let velocity = pde.vector_state(&periodic(2));
    let pressure = pde.state(&periodic(1));
    let (sin, cos) = degrees.to_radians().sin_cos();
    let down = [0, 1, 2].map(|k| sin * f64::from(k == 0) - cos * f64::from(k == up));
    let ice = law(IceSheet::new(velocity, pressure, down));
    pde.integrate(Domain::Cells, ice);
    pde.integrate(Domain::boundary("bottom"), ice.bed(Wave(swing, length)));
    ["bottom", "front", "back"]
        .into_iter()
        .take(2 * up - 1)
        .for_each(|wall| pde.slip(velocity, Domain::boundary(wall)));
    let pde = pde.build().unwrap();
    let places: Vec<_> = (0..20).map(|k| [f64::from(k) / 20.0 * length, 1e3, 1e3]).collect();
    let speeds = Observation::at(&pde, &Points::at(mesh, &places).unwrap(), ice.speed()).unwrap();
    Steady::new(pde, speeds).unwrap().solve(&Vector::zeros(0), None).unwrap().readings().clone()
}

#[test]
fn a_uniform_slab_slides_and_shears_as_glens_law_says() {
    let stress = 910.0 * 9.81 * 1e3 * 0.5_f64.to_radians().sin();
    for (shape, cells) in [(Shape::Triangle, &[3, 8][..]), (Shape::Hexahedron, &[3, 1, 8])] {
        let mesh = Mesh::unit_box(shape, cells).unwrap().mapped(|x| x.map(|along| along * 1e3)).unwrap();
        let sliding = stress / 1000.0;
        let shearing = 0.5e-16 * stress.powi(3) * 1e3;
        let glen = slab(&mesh, 0.5, 0.0, |ice| ice);
        assert!(glen.iter().all(|speed| ((speed - sliding) / shearing - 1.0).abs() < 2e-3), "{shape:?}");
        // A linear fluid has a parabolic profile, which the elements hold exactly.
        let linear = slab(&mesh, 0.5, 0.0, |ice| ice.with_flow_law(2e-7, 1.0));
        let expected = (sliding + 2e-7 * stress * 1e3) * 0.5_f64.to_radians().cos();
        assert!(linear.iter().all(|speed| (speed / expected - 1.0).abs() < 1e-8), "{shape:?}");
    }
}

#[test]
fn the_speed_of_ice_leaves_out_its_rise_and_fall() {
    let mesh = square(2);
    let mut pde = PdeBuilder::new(&mesh);
    let velocity = pde.vector_state(&space(&mesh, 2));
    let ice = IceSheet::new(velocity, pde.state(&space(&mesh, 1)), [0.6, -0.8, 0.0]);
    pde.integrate(Domain::Cells, ice);
    let pde = pde.build().unwrap();
    let speed = Observation::at(&pde, &Points::at(&mesh, &[[0.3, 0.4, 0.0]]).unwrap(), ice.speed()).unwrap();
    let ones = vec![1.0; pde.outputs()];
    assert!((speed.value(&At::new(&ones, &[])).unwrap()[0] - 1.4).abs() < 1e-12);
}

#[test]
#[ignore = "needs the folder of reference cases in INVERO_REFERENCE"]
fn the_slab_of_ismip_hom_agrees() {
    let path = std::path::PathBuf::from(std::env::var_os("INVERO_REFERENCE").unwrap())
        .join("ice-slab/surface_speed.csv");
    let rows = |line: &str| line.split(',').map(|cell| cell.trim().parse().unwrap()).collect();
    let table: Vec<Vec<f64>> = std::fs::read_to_string(path).unwrap().lines().skip(1).map(rows).collect();
    for (column, length) in [(1, 5e3), (2, 2e4), (3, 8e4)] {
        let speeds = slab(
            &Mesh::new_box(Shape::Triangle, &[60, 8], &[0.0; 2], &[length, 1e3]).unwrap(),
            0.1,
            1.0,
            |ice| ice,
        );
        let worst = (0..20).map(|k| (speeds[k] / table[k][column] - 1.0).abs()).fold(0.0, f64::max);
        println!("{length} m: {worst:.1e}");
        assert!(worst < 5e-3);
    }
}

#[test]
fn ice_on_a_curved_bed_keeps_its_volume_and_has_its_derivatives() {
    for (shape, cells) in [(Shape::Triangle, &[8, 2][..]), (Shape::Hexahedron, &[4, 2, 1])] {
        let up = shape.dimension() - 1;
        let mesh = Mesh::unit_box(shape, cells).unwrap().mapped(|mut x| {
            let bed = 60.0 * (7.0 * x[0] + f64::from(up == 2) * 2.0 * x[1]).sin();
            let height = bed + x[up] * (700.0 - 100.0 * x[0] - bed);
            x = x.map(|along| 5e3 * along);
            x[up] = height;
            x
        });
        let mesh = mesh.unwrap();
        let bed = Space::on_boundary(&mesh, "bottom", 1).unwrap();
        let mut pde = PdeBuilder::new(&mesh);
        let velocity = pde.vector_state(&space(&mesh, 2));
        let pressure = pde.state(&space(&mesh, 1));
        let m = pde.parameter(&bed);
        let ice = IceSheet::new(velocity, pressure, [0, 1, 2].map(|k| -f64::from(k == up)))
            .with_slowest_strain(1e-3);
        pde.integrate(Domain::Cells, ice);
        pde.integrate(Domain::boundary("bottom"), ice.bed(Exp(m)));
        pde.integrate(Domain::boundary("right"), ice.cut(600.0));
        ["bottom", "left", "front", "back"]
            .into_iter()
            .take(2 * up)
            .for_each(|wall| pde.slip(velocity, Domain::boundary(wall)));
        let pde = pde.build().unwrap();
        let over = |side: &str| Points::quadrature(&mesh, &Domain::boundary(side), 4).unwrap();
        let fluxes = ["bottom", "right", "top"]
            .map(|side| Observation::integral(&pde, &over(side), Outflow(velocity)).unwrap());
        let observation = fluxes
            .into_iter()
            .chain(Observation::at(&pde, &over("top"), ice.speed()))
            .reduce(Observation::and)
            .unwrap();
        let prior =
            Elliptic::matern(0.3, 2e3).mean(Vector::from_element(bed.size(), 7.0)).build(&bed).unwrap();
        let forward = Steady::new(pde, observation).unwrap();
        let readings = forward.solve(prior.mean(), None).unwrap().readings().clone();
        assert!(
            readings[1] > 0.0
                && readings[0].abs().max((readings[1] + readings[2]).abs()) < 1e-9 * readings[1],
            "{shape:?}"
        );

        let noise = Noise::independent(readings.map(|reading| 1.0 + 0.1 * reading.abs())).unwrap();
        let problem = Problem::new(forward, readings * 1.2, noise, prior.clone()).unwrap();
        let taylor = check_derivatives(&problem, prior.mean(), &prior.deviations(0..2, 1).unwrap()).unwrap();
        assert!(taylor.passed(), "{shape:?}: {taylor}");
    }
}

struct Outflow(invero_fem::VectorField);

impl Expression for Outflow {
    fn evaluate<S: Scalar>(&self, at: &Point<S>) -> S {
        at.vector(self.0).dot(at.normal())
    }
}

#[test]
fn a_bar_between_electrodes_has_the_sum_of_three_resistances() {
    let mesh = square(3);
    let contacts = [0.2_f64, 0.05];
    let linear = space(&mesh, 1);
    let number = Space::number(&mesh);
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&linear);
    let m = pde.parameter(&linear);
    pde.integrate(Domain::Cells, Diffusion::new(u, m));
    pde.pin(u, [0.0; 3], |_| 0.0);
    let voltages = [("left", 3.0, 0), ("right", -3.0, 1)].map(|(side, current, k)| {
        let voltage = pde.state(&number);
        pde.integrate(Domain::boundary(side), Electrode::new(u, voltage, contacts[k], current));
        voltage
    });
    let pde = pde.build().unwrap();
    let anywhere = Points::at(&mesh, &[[0.5; 3]]).unwrap();
    let [left, right] = voltages.map(|voltage| Observation::at(&pde, &anywhere, voltage).unwrap());
    let forward = Steady::new(pde, left.and(right)).unwrap();
    let prior = Elliptic::matern(1.0, 0.5).build(&linear).unwrap();
    let readings = forward.solve(&linear.interpolate(|_| 4_f64.ln()), None).unwrap().readings().clone();
    assert!((readings[0] - readings[1] - 3.0 * (0.25 + 0.2 + 0.05)).abs() < 1e-12);
    let problem = Problem::new(forward, readings, Noise::uniform(0.1, 2).unwrap(), prior.clone()).unwrap();
    assert!(check_derivatives(&problem, prior.mean(), &prior.deviations(0..2, 1).unwrap()).unwrap().passed());
}

#[test]
fn the_walls_of_a_channel_bear_the_force_that_drives_it() {
    let mesh = square(4);
    let periodic = |degree: usize| space(&mesh, degree).periodic([1.0, 0.0, 0.0]).unwrap();
    let mut pde = PdeBuilder::new(&mesh);
    let velocity = pde.vector_state(&periodic(2));
    let pressure = pde.state(&periodic(1));
    let fluid = NavierStokes::new(velocity, pressure, 0.3);
    pde.integrate(Domain::Cells, fluid);
    pde.integrate(Domain::Cells, Force::new(velocity, [5.0, 0.0]));
    for (component, wall) in
        velocity.components().flat_map(|component| [(component, "top"), (component, "bottom")])
    {
        pde.dirichlet(component, Domain::boundary(wall), |_| 0.0);
    }
    pde.pin(pressure, [0.0; 3], |_| 0.0);
    let pde = pde.build().unwrap();
    let wall = Points::quadrature(&mesh, &Domain::boundary("top"), 2).unwrap();
    let shear = Observation::at(&pde, &wall, fluid.wall_shear()).unwrap();
    assert!(
        Steady::new(pde, shear)
            .unwrap()
            .solve(&Vector::zeros(0), None)
            .unwrap()
            .readings()
            .add_scalar(-2.5)
            .amax()
            < 1e-10
    );
}

#[test]
fn a_soft_voxel_and_window_blur_a_parabola_by_their_variance() {
    // One reading is of x², and one of t². The variance of a window is width²/12 + (π edge)²/3.
    let mesh = Mesh::unit_box(Shape::Interval, &[50]).unwrap();
    let quadratic = space(&mesh, 2);
    let mut pde = PdeBuilder::new(&mesh);
    let u = pde.state(&quadratic);
    let rate = pde.known(&quadratic, quadratic.interpolate(|x| x[0] * x[0]).as_slice());
    let time = pde.signal(|time, _| time * time);
    pde.integrate(Domain::Cells, Storage::new(u));
    pde.integrate(Domain::Cells, Source::new(u, rate));
    let pde = pde.build().unwrap();
    let points = Points::quadrature(&mesh, &Domain::Cells, 8).unwrap();
    let voxel = points.voxels(&[[0.5; 3]], [0.2; 3], 0.02).unwrap();
    let observation = [u, time]
        .map(|field| Observation::mixed(&pde, &points, field, voxel.clone()).unwrap())
        .into_iter()
        .reduce(Observation::and);
    let readings = [Reading::at(1.0, 0), Reading::averaged(0.4, 0.6, 1).softened(0.02)];
    let forward = Transient::new(
        pde,
        observation.unwrap(),
        Timeline::new(Scheme::dirk3(), 0.05, 1.0).unwrap(),
        &readings,
    )
    .unwrap();
    let expected = 0.25 + 0.04 / 12.0 + (0.01 * TAU).powi(2) / 3.0;
    assert!(forward.solve(&Vector::zeros(0), None).unwrap().readings().add_scalar(-expected).amax() < 1e-6);
}
