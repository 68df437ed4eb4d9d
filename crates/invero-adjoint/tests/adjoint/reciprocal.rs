//! Reciprocal maps against time steps and closed forms, and maps that are made of others.

use std::f64::consts::PI;
use std::sync::Arc;

use invero_adjoint::{
    Combined, Forward, Reading, Reciprocal, Shifts, Stacked, Steady, Timeline, Transfer, Transient,
};
use invero_solvers::Variable::{Auxiliary, Parameter, Rate, State};
use invero_solvers::{
    At, Block, Error, Function, Operator, Residual, Result, Scheme, SparseMatrix, Structure, Variable, Vector,
};
use proptest::prelude::*;

use crate::rod::{NODES, Rod, sensors};
use crate::{check, noise, problem};

/// The linear rod without its load, or with a unit source at the sensor of the experiment's number. The auxiliary
/// input adds to every entry of the parameter.
#[derive(Clone, Copy)]
struct Quiet {
    is_driven: bool,
}

const ROD: Rod = Rod { cubic: 0.0, experiments: 1 };

impl Quiet {
    fn of_rod<T>(at: &At<'_>, work: impl FnOnce(&At<'_>) -> T) -> T {
        let shifted: Vec<f64> = at.parameter.iter().map(|m| m + at.auxiliary[0]).collect();
        work(&at.with(Parameter, &shifted).with(Auxiliary, &[0.0]))
    }

    /// The matrix from `variable` to the rod's own, and which that is.
    fn spread(&self, variable: Variable) -> Result<(SparseMatrix, Variable)> {
        if variable == Auxiliary {
            return Ok((SparseMatrix::from_rows(NODES + 1, 1, |_, row| row.push((0, 1.0)))?, Parameter));
        }
        Ok((SparseMatrix::from_diagonal(&vec![1.0; self.size(variable)])?, variable))
    }
}

impl Function for Quiet {
    fn outputs(&self) -> usize {
        NODES
    }
    fn size(&self, variable: Variable) -> usize {
        ROD.size(variable)
    }
    fn structure(&self) -> Structure {
        let inputs = [Parameter, Auxiliary].into_iter();
        inputs.fold(Structure::affine_in(&[Rate]), |own, input| {
            own.coupling(State, input).coupling(Parameter, input).coupling(Auxiliary, input)
        })
    }
    fn value(&self, at: &At<'_>) -> Result<Vector> {
        let mut value = Self::of_rod(at, |at| ROD.value(at))?;
        sensors().row(at.experiment).for_each(|(i, _)| value[i] -= f64::from(self.is_driven));
        Ok(value)
    }
    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        let (spread, own) = self.spread(variable)?;
        Self::of_rod(at, |at| ROD.jacobian(at, own))?.times(&spread)
    }
    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        let [(left, rows), (right, columns)] = [self.spread(rows)?, self.spread(columns)?];
        left.transpose()
            .times(&Self::of_rod(at, |at| ROD.curvature(at, weights, rows, columns))?.times(&right)?)
    }
}

impl Residual for Quiet {
    fn experiments(&self) -> usize {
        if self.is_driven { 3 } else { 1 }
    }
}

const TIMES: [f64; 3] = [0.05, 0.4, 3.0];

/// Every source, time and sensor.
fn triples() -> impl Iterator<Item = [usize; 3]> {
    (0..27).map(|k| [k / 9, k / 3 % 3, k % 3])
}

fn in_time() -> Reciprocal {
    let transfer = |[source, time, sensor]: [usize; 3]| {
        Transfer::new().with_source(source, 1.0, time).with_sensor(sensor, 1.0)
    };
    let readings: Vec<_> = triples().map(transfer).collect();
    Reciprocal::new(Quiet { is_driven: false }, sensors(), Shifts::step_responses(&TIMES).unwrap(), &readings)
        .unwrap()
}

fn dipoles(shifts: Shifts) -> Reciprocal {
    let dipole = |k: usize| Transfer::new().with_source(k, 1.0, 0).with_source((k + 1) % 3, -1.0, 0);
    let readings = [0, 1, 2].map(|k| dipole(k).with_sensor(2, 1.5).with_sensor(0, -1.0));
    Reciprocal::new(Quiet { is_driven: false }, sensors(), shifts, &readings).unwrap()
}

#[test]
fn derivatives_pass_with_one_sum_and_with_many() {
    check(&problem(dipoles(Shifts::none())));
    check(&problem(dipoles(Shifts::wavenumbers(0.3, 2.0).unwrap())));
    check(&problem(in_time()));
}

#[test]
fn readings_states_and_jacobian_agree_with_time_steps() {
    let readings: Vec<_> = triples()
        .map(|[source, time, sensor]| Reading::at(TIMES[time], sensor).in_experiment(source))
        .collect();
    let timeline = Timeline::new(Scheme::dirk3(), 0.002, 3.0).unwrap();
    let stepped = Transient::new(Quiet { is_driven: true }, sensors(), timeline, &readings).unwrap();
    let parameter = noise(NODES + 1, 1) * 0.5;
    let forward = in_time();
    let [own, other] = [forward.solve(&parameter, None).unwrap(), stepped.solve(&parameter, None).unwrap()];
    assert!((own.readings() - other.readings()).amax() < 1e-4 * other.readings().amax());
    assert!((own.state(26) - other.state(2)).amax() < 1e-4 * other.state(2).amax());

    // One direction takes no Jacobian, and so checks the one that is formed afterwards.
    let direction = Block::from_column_slice(NODES + 1, 1, noise(NODES + 1, 2).as_slice());
    let tangent = own.tangent(Parameter, &direction).unwrap();
    let [jacobian, expected] = [&own, &other].map(|own| own.transposed_jacobian(Parameter, 0.0).unwrap());
    assert!((&jacobian - &expected).amax() < 1e-3 * expected.amax());
    assert!((jacobian.tr_mul(&direction) - &tangent).amax() < 1e-8 * tangent.amax());
    assert_eq!(forward.counts().solves(), 3 * forward.counts().factorizations);
}

#[test]
fn models_without_reciprocity_are_refused() {
    let one = [Transfer::new().with_source(0, 1.0, 0).with_sensor(1, 1.0)];
    assert!(Reciprocal::new(Rod { cubic: 1.0, experiments: 1 }, sensors(), Shifts::none(), &one).is_err());
    assert!(Reciprocal::new(ROD, sensors(), Shifts::none(), &[Transfer::new().with_sensor(3, 1.0)]).is_err());
    let driven = Reciprocal::new(Quiet { is_driven: true }, sensors(), Shifts::none(), &one).unwrap();
    assert!(matches!(driven.solve(&Vector::zeros(NODES + 1), None), Err(Error::Invalid(_))));
    assert!(Shifts::step_responses(&[]).is_err() && Shifts::step_responses(&[0.0]).is_err());
}

#[test]
fn stacked_and_picked_readings_keep_their_derivatives() {
    let steady = Arc::new(Steady::new(Quiet { is_driven: true }, sensors()).unwrap());
    let stacked = Arc::new(Stacked::new(vec![steady.clone(), Arc::new(dipoles(Shifts::none()))]).unwrap());
    check(&problem(stacked.clone()));

    // The first dipole, less the same from the steady experiments, and one reading by itself.
    let entries = [(0, 9, 1.0), (0, 2, -1.5), (0, 0, 1.0), (0, 5, 1.5), (0, 3, -1.0), (1, 4, 1.0)];
    let matrix = SparseMatrix::from_triplets(2, 12, entries).unwrap();
    let picked = Combined::sparse(stacked.clone(), matrix.clone()).unwrap();
    let parameter = noise(NODES + 1, 1);
    let [part, whole] = [picked.solve(&parameter, None).unwrap(), stacked.solve(&parameter, None).unwrap()];
    assert!(part.readings()[0].abs() < 1e-13 && part.readings()[1] == whole.readings()[4]);
    let jacobian = matrix.apply(&whole.transposed_jacobian(Parameter, 0.0).unwrap().transpose()).unwrap();
    assert!((part.transposed_jacobian(Parameter, 0.0).unwrap().transpose() - jacobian).amax() < 1e-13);
    check(&problem(picked));
}

/// The residual `λ u + u̇` in one unknown.
struct Mode(f64);

impl Function for Mode {
    fn outputs(&self) -> usize {
        1
    }
    fn size(&self, variable: Variable) -> usize {
        usize::from(matches!(variable, State | Rate))
    }
    fn structure(&self) -> Structure {
        Structure::affine_in(&[State, Rate])
    }
    fn value(&self, at: &At<'_>) -> Result<Vector> {
        Ok(vec![self.0 * at.state[0] + at.rate[0]].into())
    }
    fn jacobian(&self, _: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        SparseMatrix::from_diagonal(&[if variable == State { self.0 } else { 1.0 }])
    }
    fn curvature(&self, _: &At<'_>, _: &[f64], _: Variable, _: Variable) -> Result<SparseMatrix> {
        SparseMatrix::zeros(1, 1)
    }
}

impl Residual for Mode {}

fn response(eigenvalue: f64, shifts: Shifts, sum: usize) -> Result<f64> {
    let reading = Transfer::new().with_source(0, 1.0, sum).with_sensor(0, 1.0);
    let forward =
        Reciprocal::new(Mode(eigenvalue), SparseMatrix::from_diagonal(&[1.0])?, shifts, &[reading])?;
    Ok(forward.solve(&Vector::zeros(0), None)?.readings()[0])
}

#[test]
fn a_mode_that_grows_is_an_error() {
    assert!(
        response(-1.0, Shifts::step_responses(&[1.0]).unwrap(), 0).is_err_and(|error| error.is_numerical())
    );
}

proptest! {
    #![proptest_config(ProptestConfig { cases: 200, rng_seed: proptest::test_runner::RngSeed::Fixed(1), ..ProptestConfig::default() })]

    #[test]
    fn a_mode_has_its_step_response(unit in -6.0..6.0_f64, span in 0.0..5.0_f64, place in 0.0..1.0_f64, product in -4.0..4.0_f64) {
        let times = [0.0, place * span, span].map(|decades| 10_f64.powf(unit + decades));
        let eigenvalue = 10_f64.powf(product) / times[1];
        let found = response(eigenvalue, Shifts::step_responses(&times).unwrap(), 1).unwrap();
        prop_assert!((found * eigenvalue + (-eigenvalue * times[1]).exp_m1()).abs() < 1e-4, "{}", found * eigenvalue + (-eigenvalue * times[1]).exp_m1());
    }

    #[test]
    fn the_wavenumbers_sum_to_the_inverse_square_root(scale in -3.0..3.0_f64, place in 0.0..1.0_f64) {
        // (1/π) ∫ dk/(λ + k²) = 1/(2√λ). What lies beyond the last wavenumber is the field at the source itself.
        let nearest = 10_f64.powf(scale);
        let shifts = Shifts::wavenumbers(nearest, 100.0 * nearest).unwrap();
        let beyond = 0.9 / (PI * shifts.values()[shifts.values().len() - 1].sqrt() * 0.9_f64.exp_m1());
        let root = 100_f64.powf(-place) / nearest;
        let found = response(root * root, shifts, 0).unwrap() + beyond;
        prop_assert!((2.0 * root * found - 1.0).abs() < 1e-3, "{}", 2.0 * root * found);
    }
}
