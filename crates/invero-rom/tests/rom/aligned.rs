//! Aligned models of two pulses whose places are known.

use invero_fem::{Domain, Field, Mapping, MeshMotion, Pde, PdeBuilder, Scalar, Space, Vec3, weak_form};
use invero_mesh::{Mesh, Position, Shape};
use invero_rom::{Aligned, Alignment, Pod, Truncation};
use invero_solvers::{Block, Direct, Error, Substituted, Vector, random};
use proptest::prelude::*;

const WIDTH: f64 = 0.01;
const CELLS: usize = 200;

/// Each parameter moves the fifth of the interval around one of these places, rigidly.
struct Carriers([f64; 2]);

impl Mapping for Carriers {
    fn parameters(&self) -> usize {
        2
    }

    fn position<S: Scalar>(&self, [x, ..]: Position, _: S, shifts: &[S]) -> Vec3<S> {
        let weight = |k: usize| ((0.25 - (x - self.0[k]).abs()) / 0.15).clamp(0.0, 1.0);
        Vec3([x + shifts[0] * weight(0) + shifts[1] * weight(1), S::from(0.0), S::from(0.0)])
    }
}

/// `u = unit · (sech²((x − a)/w) + s sech²((x − b)/w))`, with the parameters `a`, `b` and `s`.
fn pulses(unit: f64, carriers: Carriers) -> Substituted<Pde> {
    let mesh = Mesh::unit_box(Shape::Interval, &[CELLS]).unwrap();
    let mut pde = PdeBuilder::new(&mesh);
    let [first, second, strength] = [(); 3].map(|()| pde.parameter(&Space::number(&mesh)));
    let space = Space::new(&mesh, 1).unwrap();
    let motion = MeshMotion::new(&mut pde, &space, carriers).unwrap();
    let u = pde.state(&space);
    pde.integrate(
        Domain::Cells,
        weak_form!(|at, terms, u: Field, first: Field, second: Field, strength: Field, unit: f64| {
            let pulse = |place: Field| 1.0 - ((at.position()[0] - at.value(place)) / WIDTH).tanh().powi(2);
            terms.value(u, at.value(u) / unit - pulse(first) - at.value(strength) * pulse(second));
        }),
    );
    motion.drive(pde.build().unwrap()).unwrap()
}

fn guess() -> Aligned {
    Aligned::new(vec![0.25, 0.75, 1.0].into(), Vector::zeros(2), Vector::zeros(CELLS + 1))
}

fn alignment(unit: f64) -> Alignment {
    Alignment::new(pulses(unit, Carriers([0.25, 0.75])), Direct::new(), guess()).unwrap()
}

/// Pulses up to six widths from their reference places.
fn training() -> Block {
    random::uniform(3, 0..6, 1)
        .map_with_location(|k, _, entry| [0.19, 0.69, 0.5][k] + [0.12, 0.12, 1.0][k] * entry)
}

fn assert_follows_the_pulses(found: &Aligned) {
    let shifts = Vector::from_vec(vec![found.parameter[0] - 0.25, found.parameter[1] - 0.75]);
    assert!((&found.map - shifts).amax() < 1e-3 * WIDTH, "{}", found.map);
}

#[test]
fn the_map_follows_each_pulse() {
    alignment(1.0).snapshots(&training()).unwrap().iter().for_each(assert_follows_the_pulses);
}

proptest! {
    #![proptest_config(crate::seeded(8))]

    /// The aligned states differ only by the strength, so that two modes hold them all.
    #[test]
    fn two_modes_give_the_solution_in_any_units(a in 0.15..0.35, b in 0.65..0.85, strength in 0.3..2.0, power in -6..6) {
        let alignment = alignment(10_f64.powi(power));
        let model = alignment.reduce(&alignment.snapshots(&training()).unwrap(), Pod::new(Truncation::Rank(2))).unwrap();
        let parameter = Vector::from_vec(vec![a, b, strength]);
        let found = model.solve(&parameter).unwrap();
        assert_follows_the_pulses(&found);
        let full = alignment.solve(&parameter, &found).unwrap();
        prop_assert!((&found.state - &full.state).norm() < 1e-4 * full.state.norm() && found.indicator < 1e-4);
    }
}

#[test]
fn the_indicator_shows_a_basis_that_is_too_small() {
    let alignment = alignment(1.0);
    let model =
        alignment.reduce(&alignment.snapshots(&training()).unwrap(), Pod::new(Truncation::Rank(1))).unwrap();
    let found = model.solve(&vec![0.27, 0.72, 1.6].into()).unwrap();
    let full = alignment.solve(&found.parameter, &found).unwrap();
    let error = (&found.state - &full.state).norm() / full.state.norm();
    assert!(error > 0.01 && (0.5..2.0).contains(&(found.indicator / error)), "{error} {}", found.indicator);
}

#[test]
fn what_cannot_be_aligned_is_refused() {
    let twins = Alignment::new(pulses(1.0, Carriers([0.25, 0.25])), Direct::new(), guess());
    assert!(twins.err().unwrap().to_string().contains("parameter 1 of the map"));

    let alignment = alignment(1.0);
    let solve = |parameter: &[f64]| alignment.solve(&parameter.to_vec().into(), alignment.reference());
    assert!(matches!(solve(&[0.25, 0.75]), Err(Error::Size { .. })));
    assert!(solve(&[0.25, f64::NAN, 1.0]).is_err());
    // The map cannot carry a pulse that far.
    assert!(solve(&[0.02, 0.75, 1.0]).is_err_and(|error| error.is_numerical()));
    assert!(alignment.reduce(&[], Pod::new(Truncation::Rank(1))).is_err());
}
