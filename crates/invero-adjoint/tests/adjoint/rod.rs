//! Heat in a rod whose ends are held at zero, by finite differences:
//! `u̇ − (eᵐ u′)′ + cubic · u³ = θ · load(x, t, experiment)`.

use invero_solvers::Variable::{Auxiliary, Parameter, Rate, State};
use invero_solvers::{At, Function, Residual, Result, SparseMatrix, Structure, Variable, Vector};

pub const NODES: usize = 15;
const SCALE: f64 = ((NODES + 1) * (NODES + 1)) as f64 / 20.0;

#[derive(Clone, Copy)]
pub struct Rod {
    pub cubic: f64,
    pub experiments: usize,
}

/// The nodes at the ends of a segment, with the sign of each in its difference.
fn ends(segment: usize) -> impl Iterator<Item = (usize, f64)> + Clone {
    [(segment.wrapping_sub(1), -1.0), (segment, 1.0)].into_iter().filter(|end| end.0 < NODES)
}

fn difference(values: &[f64], segment: usize) -> f64 {
    ends(segment).map(|(i, sign)| sign * values[i]).sum()
}

fn load(at: &At<'_>, i: usize) -> f64 {
    (0.3 * (i * (1 + at.experiment)) as f64 + std::f64::consts::TAU * at.time).cos()
}

impl Function for Rod {
    fn outputs(&self) -> usize {
        NODES
    }

    fn size(&self, variable: Variable) -> usize {
        match variable {
            Parameter => NODES + 1,
            Auxiliary => 1,
            _ => NODES,
        }
    }

    fn structure(&self) -> Structure {
        let linear = Structure::affine_in(&[Rate]).coupling(State, Parameter).coupling(Parameter, Parameter);
        let linear = linear.varying_in_time(Auxiliary).varying_by_experiment(Auxiliary);
        if self.cubic == 0.0 { linear } else { linear.coupling(State, State) }
    }

    fn value(&self, at: &At<'_>) -> Result<Vector> {
        let local = |i: usize| {
            at.rate.get(i).unwrap_or(&0.0) + self.cubic * at.state[i].powi(3) - at.auxiliary[0] * load(at, i)
        };
        let mut residual = Vector::from_fn(NODES, |i, _| local(i));
        for (s, m) in at.parameter.iter().enumerate() {
            ends(s).for_each(|(i, sign)| residual[i] += sign * SCALE * m.exp() * difference(at.state, s));
        }
        Ok(residual)
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        SparseMatrix::from_rows(NODES, self.size(variable), |i, row| {
            for (s, sign) in [(i, 1.0), (i + 1, -1.0)] {
                let conductance = sign * SCALE * at.parameter[s].exp();
                match variable {
                    State => row.extend(ends(s).map(|(j, other)| (j, conductance * other))),
                    Parameter => row.push((s, conductance * difference(at.state, s))),
                    _ => {}
                }
            }
            match variable {
                State => row.push((i, 3.0 * self.cubic * at.state[i].powi(2))),
                Rate => row.push((i, 1.0)),
                Auxiliary => row.push((0, -load(at, i))),
                _ => {}
            }
        })
    }

    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        if (rows, columns) == (State, Parameter) {
            return Ok(self.curvature(at, weights, columns, rows)?.transpose());
        }
        SparseMatrix::from_rows(self.size(rows), self.size(columns), |k, row| {
            let weighted = || SCALE * at.parameter[k].exp() * difference(weights, k);
            match (rows, columns) {
                (State, _) => row.push((k, 6.0 * self.cubic * at.state[k] * weights[k])),
                (_, State) => row.extend(ends(k).map(|(j, sign)| (j, sign * weighted()))),
                _ => row.push((k, weighted() * difference(at.state, k))),
            }
        })
    }
}

impl Residual for Rod {
    fn experiments(&self) -> usize {
        self.experiments
    }
}

/// Reads the state at three nodes.
pub fn sensors() -> SparseMatrix {
    SparseMatrix::from_triplets(3, NODES, [(0, 2, 1.0), (1, 7, 1.0), (2, 11, 1.0)]).unwrap()
}

/// Two nonlinear readings, `u₄² m₃` and `u₉² m₈`.
pub struct Radiometer;

const WATCHED: [(usize, usize); 2] = [(4, 3), (9, 8)];

impl Function for Radiometer {
    fn outputs(&self) -> usize {
        2
    }

    fn size(&self, variable: Variable) -> usize {
        Rod { cubic: 0.0, experiments: 1 }.size(variable)
    }

    fn structure(&self) -> Structure {
        Structure::default().coupling(State, State).coupling(State, Parameter)
    }

    fn value(&self, at: &At<'_>) -> Result<Vector> {
        Ok(Vector::from_iterator(2, WATCHED.map(|(i, s)| at.state[i].powi(2) * at.parameter[s])))
    }

    fn jacobian(&self, at: &At<'_>, variable: Variable) -> Result<SparseMatrix> {
        SparseMatrix::from_rows(2, self.size(variable), |k, row| {
            let (i, s) = WATCHED[k];
            row.push(if variable == State {
                (i, 2.0 * at.state[i] * at.parameter[s])
            } else {
                (s, at.state[i].powi(2))
            });
        })
    }

    fn curvature(
        &self,
        at: &At<'_>,
        weights: &[f64],
        rows: Variable,
        columns: Variable,
    ) -> Result<SparseMatrix> {
        let entries = WATCHED.iter().zip(weights).map(|(&(i, s), weight)| match (rows, columns) {
            (State, State) => (i, i, 2.0 * weight * at.parameter[s]),
            (State, _) => (i, s, 2.0 * weight * at.state[i]),
            _ => (s, i, 2.0 * weight * at.state[i]),
        });
        SparseMatrix::from_triplets(self.size(rows), self.size(columns), entries)
    }
}
