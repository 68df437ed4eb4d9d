//! Adaptive integration of small systems `q̇ = f(t, q)`.

use invero_solvers::{Block, Vector};

/// The error allowed in one step, relative to the largest state so far.
pub(crate) const TOLERANCE: f64 = 1e-9;

/// The steps between two outputs after which an explicit method is taken to be held back by stiffness.
const STIFF_STEPS: usize = 300;
const MOST_STEPS: usize = 20_000;

/// How a model in continuous time is integrated.
#[derive(Clone, Copy, Debug, Default, PartialEq, Eq)]
#[non_exhaustive]
pub enum Integrator {
    /// Explicit, until that needs hundreds of steps between two outputs.
    #[default]
    Automatic,
    /// The Runge-Kutta pair of orders 5 and 4 by Dormand and Prince (1980).
    Explicit,
    /// Extrapolation of the linearly implicit Euler method to order 6, for stiff models.
    Stiff,
}

const DORMAND_PRINCE: [&[f64]; 6] = [
    &[0.2],
    &[3.0 / 40.0, 9.0 / 40.0],
    &[44.0 / 45.0, -56.0 / 15.0, 32.0 / 9.0],
    &[19372.0 / 6561.0, -25360.0 / 2187.0, 64448.0 / 6561.0, -212.0 / 729.0],
    &[9017.0 / 3168.0, -355.0 / 33.0, 46732.0 / 5247.0, 49.0 / 176.0, -5103.0 / 18656.0],
    &[35.0 / 384.0, 0.0, 500.0 / 1113.0, 125.0 / 192.0, -2187.0 / 6784.0, 11.0 / 84.0],
];

/// The difference between the pair's two sets of weights.
const ERROR_WEIGHTS: [f64; 7] =
    [71.0 / 57600.0, 0.0, -71.0 / 16695.0, 71.0 / 1920.0, -17253.0 / 339_200.0, 22.0 / 525.0, -1.0 / 40.0];

pub(crate) trait System {
    fn rate(&mut self, time: f64, state: &Vector, out: &mut Vector);
    fn jacobian(&mut self, time: f64, state: &Vector) -> Block;
}

pub(crate) struct Stepper<S> {
    system: S,
    integrator: Integrator,
    tolerance: f64,
    pub state: Vector,
    time: f64,
    length: f64,
    size: f64,
    /// The slopes of the stages. The first is that at `state`.
    slopes: [Vector; 7],
    trial: Vector,
}

impl<S: System> Stepper<S> {
    pub fn new(mut system: S, integrator: Integrator, tolerance: f64, state: Vector) -> Self {
        let mut slopes = std::array::from_fn(|_| state.clone());
        system.rate(0.0, &state, &mut slopes[0]);
        Self {
            system,
            integrator,
            tolerance,
            time: 0.0,
            length: f64::INFINITY,
            size: state.amax(),
            slopes,
            trial: state.clone(),
            state,
        }
    }

    /// Goes on to `end`, unless the state passes `limit` or the steps become too small.
    pub fn advance(&mut self, end: f64, limit: f64) -> bool {
        for steps in 0..MOST_STEPS {
            if steps == STIFF_STEPS && self.integrator == Integrator::Automatic {
                self.integrator = Integrator::Stiff;
            }
            let remaining = ((end - self.time) / self.length).ceil().max(1.0);
            let length = (end - self.time) / remaining;
            let error = if self.integrator == Integrator::Stiff {
                self.extrapolate(length)
            } else {
                self.dormand_prince(length)
            };
            let ratio = error / (self.tolerance * self.size.max(self.trial.amax()).max(f64::MIN_POSITIVE));
            self.length =
                length * if ratio.is_finite() { (0.9 * ratio.powf(-0.2)).clamp(0.2, 5.0) } else { 0.1 };
            if ratio <= 1.0 {
                std::mem::swap(&mut self.state, &mut self.trial);
                self.slopes.swap(0, 6);
                self.time = if remaining == 1.0 { end } else { self.time + length };
                self.size = self.size.max(self.state.amax());
                if self.size > limit || remaining == 1.0 {
                    return self.size <= limit;
                }
            } else if self.length < 1e-14 * end {
                break;
            }
        }
        false
    }

    /// Each method leaves its result in `trial` and the slope there in the last stage, and returns its error.
    fn dormand_prince(&mut self, length: f64) -> f64 {
        for (i, row) in DORMAND_PRINCE.iter().enumerate() {
            self.trial.copy_from(&self.state);
            row.iter()
                .zip(&self.slopes)
                .for_each(|(weight, slope)| self.trial.axpy(length * weight, slope, 1.0));
            self.system.rate(
                self.time + length * row.iter().sum::<f64>(),
                &self.trial,
                &mut self.slopes[i + 1],
            );
        }
        let error = |i: usize| {
            ERROR_WEIGHTS.iter().zip(&self.slopes).map(|(weight, slope)| weight * slope[i]).sum::<f64>()
        };
        length * (0..self.state.len()).map(|i| error(i).powi(2)).sum::<f64>().sqrt()
    }

    fn extrapolate(&mut self, length: f64) -> f64 {
        let jacobian = self.system.jacobian(self.time, &self.state);
        let size = self.state.len();
        let mut table: Vec<Vector> = Vec::new();
        for parts in 1..=6 {
            let part = length / parts as f64;
            let mut state = self.state.clone();
            let factor = (Block::identity(size, size) - &jacobian * part).lu();
            for k in 1..=parts {
                self.system.rate(self.time + k as f64 * part, &state, &mut self.trial);
                if !factor.solve_mut(&mut self.trial) {
                    return f64::INFINITY;
                }
                state.axpy(part, &self.trial, 1.0);
            }
            for (order, earlier) in table.iter_mut().enumerate() {
                let better =
                    &state + (&state - &*earlier) / (parts as f64 / (parts - order - 1) as f64 - 1.0);
                *earlier = std::mem::replace(&mut state, better);
            }
            table.push(state);
        }
        self.trial.copy_from(&table[5]);
        self.system.rate(self.time + length, &self.trial, &mut self.slopes[6]);
        (&table[5] - &table[4]).norm()
    }
}
