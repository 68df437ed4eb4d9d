//! What assembly skips or reuses changes nothing.

use std::sync::Arc;
use std::sync::atomic::{AtomicUsize, Ordering::Relaxed};

use invero_fem::{Domain, Field, Pde, PdeBuilder, Point, Scalar, Space, Terms, WeakForm};
use invero_mesh::Shape;
use invero_solvers::{At, Function, Operator, Residual, Variable, random};

use crate::warped;

/// Two sources, of which the first has a place, and a steady one of the size `offset`. It counts its calls.
struct Sources {
    state: Field,
    strengths: [Field; 2],
    place: Field,
    offset: f64,
    calls: Arc<AtomicUsize>,
}

impl WeakForm for Sources {
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        self.calls.fetch_add(1, Relaxed);
        let [x, y, _] = at.position().0;
        let [first, second] = self.strengths.map(|strength| at.value(strength));
        terms.source(
            self.state,
            first * (-(x - at.value(self.place)).powi(2)).exp() + second * y + self.offset,
        );
    }
}

#[test]
fn the_shapes_of_sources_are_assembled_once_unless_they_move() {
    for (speed, offset, is_kept) in [(0.0, 0.0, true), (0.3, 0.0, false), (0.0, 1.0, false)] {
        let space = Space::new(&warped(Shape::Triangle, 8), 2).unwrap();
        let mut pde = PdeBuilder::new(space.mesh());
        let state = pde.state(&space);
        let strengths =
            [pde.signal(|time, _| 1e9 * time.sin()), pde.signal(|time, k| 1e8 * (time + k as f64))];
        let place = pde.signal(move |time, experiment| 0.2 * experiment as f64 + speed * time);
        let calls = Arc::new(AtomicUsize::new(0));
        pde.experiments(2);
        pde.integrate(Domain::Cells, Sources { state, strengths, place, offset, calls: calls.clone() });
        let pde = pde.build().unwrap();
        let zero = vec![0.0; space.size()];
        for (time, experiment) in [(0.4, 1), (0.0, 0), (0.7, 1), (1.1, 0)] {
            let at = At::new(&zero, &[]).at_time(time).in_experiment(experiment);
            let expected = pde.value(&at).unwrap();
            let before = calls.load(Relaxed);
            assert!((pde.varying_load(&at).unwrap().unwrap() - &expected).norm() <= 1e-14 * expected.norm());
            assert_eq!(calls.load(Relaxed) == before, is_kept && time > 0.5);
        }
    }
}

/// A nonlinear equation whose flux and reaction are parts, if it `has_parts`. It counts the reaction's evaluations.
struct InParts {
    state: Field,
    parameter: Field,
    has_parts: bool,
    reactions: Arc<AtomicUsize>,
}

impl WeakForm for InParts {
    fn terms<S: Scalar>(&self, at: &Point<S>, terms: &mut Terms<S>) {
        let u = at.value(self.state);
        if !self.has_parts || terms.wants_part(0) {
            terms.flux(self.state, at.grad(self.state) * (u * u + 1.0));
            terms.value(self.state, at.grad(self.state)[0] * at.value(self.parameter));
        }
        if !self.has_parts || terms.wants_part(5) {
            self.reactions.fetch_add(1, Relaxed);
            terms.value(self.state, (u * at.value(self.parameter)).sin());
        }
    }
}

/// That equation with a parameter that is one number, so that a row of its curvature has an entry for every unknown.
fn in_parts(has_parts: bool, reactions: &Arc<AtomicUsize>) -> Pde {
    let space = Space::new(&warped(Shape::Quadrilateral, 9), 2).unwrap();
    let mut pde = PdeBuilder::new(space.mesh());
    let state = pde.state(&space);
    let parameter = pde.parameter(&Space::number(space.mesh()));
    pde.integrate(Domain::Cells, InParts { state, parameter, has_parts, reactions: reactions.clone() });
    pde.build().unwrap()
}

#[test]
fn parts_are_skipped_where_they_add_nothing() {
    let counts = [(); 2].map(|()| Arc::new(AtomicUsize::new(0)));
    let whole = in_parts(false, &counts[0]);
    let parted = in_parts(true, &counts[1]);
    let state = random::normal(whole.outputs(), 0..1, 1);
    let at = At::new(state.as_slice(), &[0.7]);
    counts.iter().for_each(|count| count.store(0, Relaxed));
    assert_eq!(parted.jacobian(&at, Variable::State).unwrap(), whole.jacobian(&at, Variable::State).unwrap());
    assert_eq!(3 * counts[1].load(Relaxed), counts[0].load(Relaxed));

    assert_eq!(parted.value(&at).unwrap(), whole.value(&at).unwrap());
    for rows in [Variable::State, Variable::Parameter] {
        let curvature = |pde: &Pde| pde.curvature(&at, state.as_slice(), rows, Variable::State).unwrap();
        assert_eq!(curvature(&parted), curvature(&whole));
    }
}

#[test]
fn a_long_row_is_assembled_as_its_transpose_is() {
    let pde = in_parts(true, &Arc::default());
    let state = random::normal(pde.outputs(), 0..1, 1);
    let at = At::new(state.as_slice(), &[0.7]);
    let row = pde.curvature(&at, state.as_slice(), Variable::Parameter, Variable::State).unwrap();
    let column = pde.curvature(&at, state.as_slice(), Variable::State, Variable::Parameter).unwrap();
    assert!(row.shape() == (1, 361) && (row.to_dense() - column.to_dense().transpose()).amax() < 1e-14);
}
