//! Four-electrode readings over ground that does not change across the line.

use std::f64::consts::PI;

use invero_adjoint::{Reciprocal, Shifts, Transfer};
use invero_fem::{Domain, PdeBuilder, Points, Space};
use invero_formula::{Input, Program, Term};
use invero_mesh::Position;
use invero_models::Resistivity;
use invero_solvers::{Residual, Team, Vector};

use super::places::{distance, outside, span};
use super::profile::Profile;
use super::sharing;
use crate::error::{Result, refuse};

/// A and B, which carry the current, and M and N. `None` is a remote electrode.
#[derive(Clone, Copy)]
pub struct Quadrupole(pub [Option<usize>; 4]);

impl Quadrupole {
    /// The electrodes as a survey's file numbers them: from 1, with 0 for a remote one.
    pub fn numbers(self) -> [usize; 4] {
        self.0.map(|own| own.map_or(0, |index| index + 1))
    }

    /// The electrodes of one pair that are not remote, each with its sign.
    fn signed(self, first: usize) -> impl Iterator<Item = (usize, f64)> {
        [(self.0[first], 1.0), (self.0[first + 1], -1.0)]
            .into_iter()
            .filter_map(|(own, sign)| Some((own?, sign)))
    }

    /// Each current electrode with each potential electrode, and the sign of their coupling in the reading.
    pub fn couplings(self, profile: &Profile) -> impl Iterator<Item = (Position, Position, f64)> + '_ {
        self.signed(0).flat_map(move |(source, first)| {
            self.signed(2).map(move |(sensor, second)| {
                (profile.electrodes[source], profile.electrodes[sensor], first * second)
            })
        })
    }

    /// The resistance over ground of unit resistivity whose surface is at `level`, by the method of images.
    pub fn half_space(self, profile: &Profile, level: f64) -> f64 {
        let potential = |(source, sensor, sign): (Position, Position, f64)| {
            let image = [source[0], 2.0 * level - source[1], 0.0];
            sign * (distance(source, sensor).recip() + distance(image, sensor).recip()) / (4.0 * PI)
        };
        self.couplings(profile).map(potential).sum()
    }

    /// Its place in a pseudosection: the middle of its electrodes, and as far below zero as its median depth of investigation.
    ///
    /// Of a coupling `1/r` on level ground, the part `1/√(r² + 4z²)` comes from below the depth `z`.
    pub fn pseudo_position(self, profile: &Profile) -> Position {
        let own: Vec<Position> =
            self.0.iter().flatten().map(|&electrode| profile.electrodes[electrode]).collect();
        let from_below = |depth: f64| -> f64 {
            self.couplings(profile).map(|(a, b, sign)| sign / distance(a, b).hypot(2.0 * depth)).sum()
        };
        let [mut above, mut below] = [0.0, 2.0 * span(&own)];
        for _ in 0..30 {
            let middle = 0.5 * (above + below);
            *(if from_below(middle) / from_below(0.0) > 0.5 { &mut above } else { &mut below }) = middle;
        }
        [own.iter().map(|position| position[0]).sum::<f64>() / own.len() as f64, -above, 0.0]
    }
}

/// The map to each quadrupole's resistance times its factor. The residual is a [`Resistivity`] form on `space`.
pub fn forward(
    residual: impl Residual + 'static,
    space: &Space,
    profile: &Profile,
    quadrupoles: &[Quadrupole],
    factors: &[f64],
) -> Result<Reciprocal> {
    let mesh = space.mesh();
    if let Some(k) = profile.electrodes.iter().position(|&position| mesh.locate(position).is_none()) {
        refuse!("observations.file" => "electrode {} {}", k + 1, outside(mesh, &profile.electrodes[k][..2]));
    }
    let points = Points::at(mesh, &profile.electrodes)?.values(space)?;
    let transfer = |(own, factor): (&Quadrupole, &f64)| {
        let driven =
            own.signed(0).fold(Transfer::new(), |sum, (point, sign)| sum.with_source(point, sign, 0));
        own.signed(2).fold(driven, |sum, (point, sign)| sum.with_sensor(point, sign * factor))
    };
    let readings: Vec<Transfer> = quadrupoles.iter().zip(factors).map(transfer).collect();
    let distances =
        quadrupoles.iter().flat_map(|own| own.couplings(profile)).map(|(from, to, _)| distance(from, to));
    let [nearest, farthest] =
        distances.fold([f64::INFINITY, 0.0], |[low, high], own| [own.min(low), own.max(high)]);
    let shifts = Shifts::wavenumbers(nearest, farthest)?;
    Ok(Reciprocal::new(residual, points, shifts, &readings)?)
}

/// Each quadrupole's resistance over ground of unit resistivity, as the elements of `space` give it.
pub fn uniform_resistances(
    team: &Team,
    space: &Space,
    profile: &Profile,
    quadrupoles: &[Quadrupole],
) -> Result<Vector> {
    let mut pde = PdeBuilder::new(space.mesh());
    let state = pde.state(space);
    pde.integrate(Domain::Cells, Resistivity::new(state, Program::<Input>::new([Term::number(0.0)])));
    let forward = forward(pde.build()?, space, profile, quadrupoles, &vec![1.0; quadrupoles.len()])?;
    Ok(sharing::by_shifts(team, forward, 0)?.solve(&Vector::zeros(0), None)?.readings().clone())
}
