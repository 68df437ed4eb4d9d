//! Problems of Hock and Schittkowski, by their numbers, with their standard starts and their optimal values.

use std::f64::consts::SQRT_2;

use invero_optim::Constraint::{AtLeast, AtMost, Equal};
use invero_optim::{Bounds, Constraint, Outputs};
use invero_solvers::nalgebra::{Complex, ComplexField};
use invero_solvers::{Block, Vector};

type Formula = fn(&[Complex<f64>]) -> Vec<Complex<f64>>;

pub struct Problem {
    pub number: usize,
    formula: Formula,
    pub constraints: Vec<Constraint>,
    pub start: Vector,
    pub bounds: Bounds,
    pub optimum: f64,
}

impl Problem {
    pub fn new(
        number: usize,
        start: &[f64],
        optimum: f64,
        constraints: &[Constraint],
        formula: Formula,
    ) -> Self {
        let bounds = Bounds::uniform(start.len(), f64::NEG_INFINITY, f64::INFINITY).unwrap();
        Self {
            number,
            formula,
            constraints: constraints.to_vec(),
            start: start.to_vec().into(),
            bounds,
            optimum,
        }
    }

    fn within(self, lower: &[f64], upper: &[f64]) -> Self {
        Self { bounds: Bounds::new(lower.to_vec().into(), upper.to_vec().into()).unwrap(), ..self }
    }

    /// The gradients come from complex steps, and are exact to rounding.
    pub fn outputs(&self, design: &Vector) -> Outputs {
        let stepped =
            |i: usize| design.map_with_location(|j, _, x| Complex::new(x, 1e-30 * f64::from(i == j)));
        let rows: Vec<_> = (0..design.len()).map(|i| (self.formula)(stepped(i).as_slice())).collect();
        let values = Vector::from_fn(rows[0].len(), |k, _| rows[0][k].re);
        Outputs::new(values, Block::from_fn(rows.len(), rows[0].len(), |i, k| rows[i][k].im * 1e30))
    }
}

pub fn squares(x: &[Complex<f64>]) -> Complex<f64> {
    x.iter().map(|x| x * x).sum()
}

fn product(x: &[Complex<f64>]) -> Complex<f64> {
    x.iter().product()
}

pub fn numbered(number: usize) -> Problem {
    all().into_iter().find(|problem| problem.number == number).unwrap()
}

pub fn all() -> Vec<Problem> {
    let infinity = f64::INFINITY;
    vec![
        Problem::new(6, &[-1.2, 1.0], 0.0, &[Equal(0.0)], |x| {
            vec![(1.0 - x[0]).powu(2), 10.0 * (x[1] - x[0] * x[0])]
        }),
        Problem::new(7, &[2.0, 2.0], -(3_f64.sqrt()), &[Equal(4.0)], |x| {
            vec![ComplexField::ln(1.0 + x[0] * x[0]) - x[1], squares(&[1.0 + x[0] * x[0], x[1]])]
        }),
        Problem::new(10, &[-10.0, 10.0], -1.0, &[AtMost(1.0)], |x| {
            vec![x[0] - x[1], 3.0 * x[0] * x[0] - 2.0 * x[0] * x[1] + x[1] * x[1]]
        }),
        Problem::new(14, &[2.0, 2.0], 9.0 - 2.875 * 7_f64.sqrt(), &[Equal(-1.0), AtMost(1.0)], |x| {
            vec![squares(&[x[0] - 2.0, x[1] - 1.0]), x[0] - 2.0 * x[1], squares(&[x[0] / 2.0, x[1]])]
        }),
        Problem::new(18, &[2.0, 2.0], 5.0, &[AtLeast(25.0); 2], |x| {
            vec![squares(&[0.1 * x[0], x[1]]), product(x), squares(x)]
        })
        .within(&[2.0, 0.0], &[50.0; 2]),
        Problem::new(23, &[3.0, 1.0], 2.0, &[1.0, 1.0, 9.0, 0.0, 0.0].map(AtLeast), |x| {
            let [a, b] = [x[0], x[1]];
            vec![squares(x), a + b, squares(x), squares(&[3.0 * a, b]), a * a - b, b * b - a]
        })
        .within(&[-50.0; 2], &[50.0; 2]),
        Problem::new(26, &[-2.6, 2.0, 2.0], 0.0, &[Equal(3.0)], |x| {
            vec![(x[0] - x[1]).powu(2) + (x[1] - x[2]).powu(4), (1.0 + x[1] * x[1]) * x[0] + x[2].powu(4)]
        }),
        Problem::new(27, &[2.0; 3], 0.04, &[Equal(-1.0)], |x| {
            vec![squares(&[0.1 * (x[0] - 1.0), x[1] - x[0] * x[0]]), x[0] + x[2] * x[2]]
        }),
        Problem::new(29, &[1.0; 3], -16.0 * SQRT_2, &[AtMost(48.0)], |x| {
            vec![-product(x), squares(&[x[0], SQRT_2 * x[1], 2.0 * x[2]])]
        }),
        Problem::new(34, &[0.0, 1.05, 2.9], -10_f64.ln().ln(), &[AtLeast(0.0); 2], |x| {
            vec![-x[0], x[1] - ComplexField::exp(x[0]), x[2] - ComplexField::exp(x[1])]
        })
        .within(&[0.0; 3], &[100.0, 100.0, 10.0]),
        Problem::new(39, &[2.0; 4], -1.0, &[Equal(0.0); 2], |x| {
            vec![-x[0], x[1] - x[0].powu(3) - x[2] * x[2], x[0] * x[0] - x[1] - x[3] * x[3]]
        }),
        Problem::new(40, &[0.8; 4], -0.25, &[1.0, 0.0, 0.0].map(Equal), |x| {
            vec![-product(x), x[0].powu(3) + x[1] * x[1], x[0] * x[0] * x[3] - x[2], x[3] * x[3] - x[1]]
        }),
        Problem::new(43, &[0.0; 4], -44.0, &[8.0, 10.0, 5.0].map(AtMost), |x| {
            let [a, b, c, d] = [x[0], x[1], x[2], x[3]];
            vec![
                squares(x) + c * c - 5.0 * a - 5.0 * b - 21.0 * c + 7.0 * d,
                squares(x) + a - b + c - d,
                squares(x) + b * b + d * d - a - d,
                squares(&[a, a, b, c]) + 2.0 * a - b - d,
            ]
        }),
        // Its linearized constraints contradict each other at the start.
        Problem::new(61, &[0.0; 3], -143.646_142_2, &[7.0, 11.0].map(Equal), |x| {
            let [a, b, c] = [x[0], x[1], x[2]];
            vec![
                2.0 * squares(&[a, a, b, c]) - 33.0 * a + 16.0 * b - 24.0 * c,
                3.0 * a - 2.0 * b * b,
                4.0 * a - c * c,
            ]
        }),
        Problem::new(63, &[2.0; 3], 961.715_172_1, &[56.0, 25.0].map(Equal), |x| {
            let [a, b, c] = [x[0], x[1], x[2]];
            vec![1000.0 - squares(x) - b * b - a * b - a * c, 8.0 * a + 14.0 * b + 7.0 * c, squares(x)]
        })
        .within(&[0.0; 3], &[infinity; 3]),
        Problem::new(64, &[1.0; 3], 6_299.842_428, &[AtMost(1.0)], |x| {
            let [a, b, c] = [x[0], x[1], x[2]];
            vec![
                5.0 * a + 5e4 / a + 20.0 * b + 7.2e4 / b + 10.0 * c + 1.44e5 / c,
                4.0 / a + 32.0 / b + 120.0 / c,
            ]
        })
        .within(&[1e-5; 3], &[infinity; 3]),
        Problem::new(65, &[-5.0, 5.0, 0.0], 0.953_528_856_7, &[AtMost(48.0)], |x| {
            vec![squares(&[x[0] - x[1], (x[0] + x[1] - 10.0) / 3.0, x[2] - 5.0]), squares(x)]
        })
        .within(&[-4.5, -4.5, -5.0], &[4.5, 4.5, 5.0]),
        Problem::new(71, &[1.0, 5.0, 5.0, 1.0], 17.014_017_3, &[AtLeast(25.0), Equal(40.0)], |x| {
            vec![x[0] * x[3] * (x[0] + x[1] + x[2]) + x[2], product(x), squares(x)]
        })
        .within(&[1.0; 4], &[5.0; 4]),
        Problem::new(77, &[2.0; 5], 0.241_505_13, &[2.0 * SQRT_2, 8.0 + SQRT_2].map(Equal), |x| {
            vec![
                squares(&[x[0] - 1.0, x[0] - x[1], x[2] - 1.0, (x[3] - 1.0).powu(2), (x[4] - 1.0).powu(3)]),
                x[0] * x[0] * x[3] + ComplexField::sin(x[3] - x[4]),
                x[1] + x[2].powu(4) * x[3] * x[3],
            ]
        }),
        Problem::new(78, &[-2.0, 1.5, 2.0, -1.0, -1.0], -2.919_700_41, &[10.0, 0.0, -1.0].map(Equal), |x| {
            vec![product(x), squares(x), x[1] * x[2] - 5.0 * x[3] * x[4], x[0].powu(3) + x[1].powu(3)]
        }),
        Problem::new(
            100,
            &[1.0, 2.0, 0.0, 4.0, 0.0, 1.0, 1.0],
            680.630_057_3,
            &[127.0, 282.0, 196.0, 0.0].map(AtMost),
            |x| {
                let [a, b, c, d, e, f, g] = x.try_into().unwrap();
                let distances =
                    (a - 10.0).powu(2) + 5.0 * (b - 12.0).powu(2) + c.powu(4) + 3.0 * (d - 11.0).powu(2);
                vec![
                    distances + 10.0 * e.powu(6) + 7.0 * f * f + g.powu(4) - 4.0 * f * g - 10.0 * f - 8.0 * g,
                    2.0 * a * a + 3.0 * b.powu(4) + c + 4.0 * d * d + 5.0 * e,
                    7.0 * a + 3.0 * b + 10.0 * c * c + d - e,
                    23.0 * a + b * b + 6.0 * f * f - 8.0 * g,
                    4.0 * a * a + b * b - 3.0 * a * b + 2.0 * c * c + 5.0 * f - 11.0 * g,
                ]
            },
        ),
        // A heat exchanger, whose constraints differ in size by 10⁶.
        Problem::new(
            106,
            &[5e3, 5e3, 5e3, 200.0, 350.0, 150.0, 225.0, 425.0],
            7_049.248_021,
            &[1.0, 1.0, 1.0, 83_333.333, 0.0, -1.25e6].map(AtMost),
            |x| {
                let [a, b, c, d, e, f, g, h] = x.try_into().unwrap();
                vec![
                    a + b + c,
                    0.0025 * (d + f),
                    0.0025 * (e + g - d),
                    0.01 * (h - e),
                    833.332_52 * d + 100.0 * a - a * f,
                    1250.0 * (e - d) + b * (d - g),
                    c * (e - h) - 2500.0 * e,
                ]
            },
        )
        .within(&[100.0, 1e3, 1e3, 10.0, 10.0, 10.0, 10.0, 10.0], &[1e4, 1e4, 1e4, 1e3, 1e3, 1e3, 1e3, 1e3]),
    ]
}
