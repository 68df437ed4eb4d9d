//! Diagonally implicit and implicit-explicit Runge-Kutta schemes, in a form that suits any residual `r(u, u̇, t) = 0`.

mod tableaus;

use crate::{Block, Error, Result, Vector};

/// A one-step scheme, as equations for the stage values `V₁ … Vₛ` given the old state `V₀`.
///
/// The unknowns are values, not slopes, so rows with no time derivative (pressures, Dirichlet data)
/// are met exactly at every stage.
#[derive(Clone, Debug, PartialEq)]
pub struct Scheme {
    order: usize,
    stages: Vec<Stage>,
    finish: Vec<f64>,
}

/// The equation `Σ weight · r(V[value], K, t + fraction · h) = 0` for one stage value.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Stage {
    /// Its terms. The last is at the stage's own value, unless the stage is [explicit](StageKind::Explicit).
    pub terms: Vec<StageTerm>,
    /// The rate is `K = Σ rate[j] Vⱼ / h`, over the values up to the stage's own.
    pub rate: Vec<f64>,
    /// How it treats the couplings between subsystems.
    pub kind: StageKind,
}

/// How a [`Stage`] treats the couplings between subsystems.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
#[non_exhaustive]
pub enum StageKind {
    /// All are solved together.
    Implicit,
    /// Each is solved by itself, with predicted couplings.
    Predicted,
    /// The state is an earlier value, so the couplings are known. The stage's own value is `V₀ + h K`, and only gives the rate there.
    Explicit,
}

/// One evaluation of the residual in a [`Stage`].
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct StageTerm {
    /// Which value it is at.
    pub value: usize,
    /// Its factor.
    pub weight: f64,
    /// Its time, as a fraction of the step.
    pub fraction: f64,
}

impl Scheme {
    /// The implicit Euler scheme: order 1, L-stable.
    pub fn implicit_euler() -> Self {
        Self::stiffly_accurate(1, &[&[1.0]])
    }

    /// The Crank-Nicolson scheme: order 2. It damps nothing, so waves keep their energy, but an initial
    /// state that is rough, or a pressure that does not fit it, leaves an oscillation.
    pub fn crank_nicolson() -> Self {
        Self::stiffly_accurate(2, &[&[0.0], &[0.5, 0.5]])
    }

    /// Alexander's (1977) L-stable scheme of order 2, with two stages that share their matrix.
    pub fn dirk2() -> Self {
        let gamma = 1.0 - std::f64::consts::FRAC_1_SQRT_2;
        Self::stiffly_accurate(2, &[&[gamma], &[1.0 - gamma, gamma]])
    }

    /// Alexander's L-stable scheme of order 3, with three stages that share their matrix.
    pub fn dirk3() -> Self {
        let gamma = 0.435_866_521_508_459;
        let second = (6.0 * gamma * gamma - 20.0 * gamma + 5.0) / 4.0;
        Self::stiffly_accurate(
            3,
            &[&[gamma], &[(1.0 - gamma) / 2.0, gamma], &[1.0 - second - gamma, second, gamma]],
        )
    }

    /// Hairer and Wanner's L-stable scheme of order 4, with five stages that share their matrix.
    pub fn dirk4() -> Self {
        Self::stiffly_accurate(
            4,
            &[
                &[0.25],
                &[0.5, 0.25],
                &[17.0 / 50.0, -1.0 / 25.0, 0.25],
                &[371.0 / 1360.0, -137.0 / 2720.0, 15.0 / 544.0, 0.25],
                &[25.0 / 24.0, -49.0 / 48.0, 125.0 / 16.0, -85.0 / 12.0, 0.25],
            ],
        )
    }

    /// The implicit-explicit (IMEX) scheme of `order` 1 to 4, for stepping the subsystems of a coupled system one at a time.
    ///
    /// With the implicit tableau `a` and the explicit one `â`, the stage values are `Vᵢ = V₀ + h Σⱼ aᵢⱼ kⱼ + âᵢⱼ (sⱼ − kⱼ)`. Here `kⱼ` is
    /// the rate at `Vⱼ` under predicted couplings, and `sⱼ` that under the exact ones. The pairs are the two Euler schemes, the two
    /// trapezoidal rules, and the L-stable ones ARK3(2)4L\[2\]SA and ARK4(3)6L\[2\]SA.
    ///
    /// # Errors
    /// `Invalid` for another order.
    ///
    /// # References
    /// Zahr (2021), and Kennedy and Carpenter (2003) for the last two pairs; see `docs/references.md`.
    pub fn imex(order: usize) -> Result<Self> {
        let Some(pair) = tableaus::PAIRS.get(order.wrapping_sub(1)) else {
            return Err(Error::Invalid(format!(
                "an implicit-explicit scheme has an order of 1 to 4, not {order}"
            )));
        };
        // Each vector is held as its weights of the values. The columns of these two are h kⱼ and h sⱼ.
        let count = pair.implicit.len();
        let unit = |value: usize| Vector::from_fn(2 * count, |j, _| f64::from(j == value));
        let mut predicted = Block::zeros(2 * count, count);
        let mut exact = predicted.clone();
        let advanced = |predicted: &Block, exact: &Block, implicit: &[f64], explicit: &[f64]| {
            let implicit = predicted.columns(0, implicit.len()) * Vector::from_column_slice(implicit);
            unit(0)
                + implicit
                + (exact - predicted).columns(0, explicit.len()) * Vector::from_column_slice(explicit)
        };
        let mut stages = Vec::new();
        for (i, row) in pair.implicit.iter().enumerate() {
            let stage = |kind: StageKind, value: usize, own: usize, rate: &Vector| Stage {
                terms: vec![StageTerm { value, weight: 1.0, fraction: row.iter().sum() }],
                rate: rate.as_slice()[..=own].to_vec(),
                kind,
            };
            let value = if i == 0 { 0 } else { stages.len() + 1 };
            if i > 0 {
                let rate = (unit(value) - advanced(&predicted, &exact, &row[..i], pair.explicit[i])) / row[i];
                stages.push(stage(StageKind::Predicted, value, value, &rate));
                predicted.set_column(i, &rate);
            }
            // The Euler pair is done with that one stage.
            if order > 1 {
                let own = stages.len() + 1;
                let rate = unit(own) - unit(0);
                stages.push(stage(StageKind::Explicit, value, own, &rate));
                exact.set_column(i, &rate);
            }
            // At the start of the step, the prediction is exact.
            predicted.set_column(0, &exact.column(0));
        }
        let finish = advanced(&predicted, &exact, pair.implicit[count - 1], pair.explicit_weights);
        Ok(Self { order, finish: finish.as_slice()[..=stages.len()].to_vec(), stages })
    }

    fn stiffly_accurate(order: usize, rows: &[&[f64]]) -> Self {
        Self::from_tableau(order, rows, rows[rows.len() - 1]).expect("the built-in tableaus are valid")
    }

    /// The scheme of a Butcher tableau, given as the `rows` of its lower triangle and its `weights`.
    ///
    /// The diagonal must be positive, except that the first stage may be explicit. Then the weights must
    /// be the last row, and beyond order 2 the residual must be linear in the rate with a constant matrix.
    pub fn from_tableau(order: usize, rows: &[&[f64]], weights: &[f64]) -> Result<Self> {
        let count = rows.len();
        let is_explicit = count > 1 && rows[0] == [0.0];
        let is_valid =
            |(i, row): (usize, &&[f64])| row.len() == i + 1 && (row[i] > 0.0 || (i == 0 && is_explicit));
        if order == 0 || weights.len() != count || !rows.iter().enumerate().all(is_valid) {
            return Err(Error::Invalid(
                "row i of a tableau needs i entries, the last positive, and each row a weight".into(),
            ));
        }
        Error::check_finite("the tableau", &rows.concat())?;
        if !((weights.iter().sum::<f64>() - 1.0).abs() < 1e-12) || (is_explicit && weights != rows[count - 1])
        {
            return Err(Error::Invalid(
                "a tableau's weights must sum to 1 and, after an explicit stage, equal its last row".into(),
            ));
        }
        let term = |value: usize, row: usize, weight: f64| StageTerm {
            value,
            weight,
            fraction: rows[row].iter().sum(),
        };
        // Completes the weights of the stage values with that of the old state.
        let with_old = |own: Vec<f64>, total: f64| [vec![total - own.iter().sum::<f64>()], own].concat();
        let stages: Vec<Stage> = if is_explicit {
            let stage = |i: usize| Stage {
                terms: (0..=i)
                    .filter(|&j| rows[i][j] != 0.0)
                    .map(|j| term(j, j, rows[i][j] / term(i, i, 1.0).fraction))
                    .collect(),
                rate: with_old((1..=i).map(|j| f64::from(j == i) / term(i, i, 1.0).fraction).collect(), 0.0),
                kind: StageKind::Implicit,
            };
            (1..count).map(stage).collect()
        } else {
            let mut inverse = Block::identity(count, count);
            Block::from_fn(count, count, |i, j| rows[i].get(j).copied().unwrap_or(0.0))
                .solve_lower_triangular_mut(&mut inverse);
            let stage = |i: usize| Stage {
                terms: vec![term(i + 1, i, 1.0)],
                rate: with_old((0..=i).map(|j| inverse[(i, j)]).collect(), 0.0),
                kind: StageKind::Implicit,
            };
            (0..count).map(stage).collect()
        };
        let mut finish = Vector::zeros(stages.len() + 1);
        if weights == rows[count - 1] {
            finish[stages.len()] = 1.0;
        } else {
            finish[0] = 1.0;
            for (stage, weight) in stages.iter().zip(weights) {
                stage.rate.iter().enumerate().for_each(|(j, coefficient)| finish[j] += weight * coefficient);
            }
        }
        stages.iter().try_for_each(|stage| Error::check_finite("the inverse of the tableau", &stage.rate))?;
        Ok(Self { order, stages, finish: finish.as_slice().to_vec() })
    }

    /// The order of accuracy.
    pub fn order(&self) -> usize {
        self.order
    }

    /// The equations for `V₁ … Vₛ`, in the order in which they are solved.
    pub fn stages(&self) -> &[Stage] {
        &self.stages
    }

    /// The weights of `V₀ … Vₛ` in the new state.
    pub fn finish(&self) -> &[f64] {
        &self.finish
    }

    /// The rule by which the scheme itself integrates a function of the state: the mean of `g` over a step is
    /// `Σ weight · g(V[value], t + fraction · h)`. For a Butcher tableau these are its weights `b` at its nodes `c`.
    pub fn quadrature(&self) -> Vec<StageTerm> {
        // One step of İ = g from I = 0, with each value of I as its coefficients of the values of g.
        let count = self.finish.len();
        let mut integrals = Block::zeros(count, count);
        let mut fractions = vec![0.0; count];
        for (i, stage) in self.stages.iter().enumerate() {
            let total: f64 = stage.terms.iter().map(|term| term.weight).sum();
            let mut own = -integrals.columns(0, i + 1) * Vector::from_column_slice(&stage.rate[..=i]);
            for term in &stage.terms {
                own[term.value] += term.weight / total;
                fractions[term.value] = term.fraction;
            }
            integrals.set_column(i + 1, &(own / stage.rate[i + 1]));
        }
        let weights = integrals * Vector::from_column_slice(&self.finish);
        let node = |value: usize| StageTerm { value, weight: weights[value], fraction: fractions[value] };
        (0..count).map(node).filter(|node| node.weight != 0.0).collect()
    }
}
