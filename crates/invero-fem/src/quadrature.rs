//! Quadrature rules with positive weights on the reference cells.

use invero_mesh::{Position, Shape};

/// The highest degree that may be asked for.
pub(crate) const MAX_DEGREE: usize = 30;

/// Points and weights that integrate polynomials of `degree` exactly: on a box, in each variable.
pub(crate) fn rule(shape: Shape, degree: usize) -> Vec<(Position, f64)> {
    // The points with all barycentric coordinates but one equal to `a`.
    let orbit = |a: f64, weight: f64| {
        let dimension = shape.dimension();
        let other = 1.0 - shape.dimension() as f64 * a;
        let coordinate = move |axis: usize, odd: usize| {
            if axis >= dimension {
                0.0
            } else if axis == odd {
                other
            } else {
                a
            }
        };
        (0..=dimension).map(move |odd| ([0, 1, 2].map(|axis| coordinate(axis, odd)), weight))
    };
    match (shape, degree) {
        (Shape::Triangle, ..=2) => orbit(1.0 / 6.0, 1.0 / 6.0).collect(),
        // Dunavant (1985).
        (Shape::Triangle, ..=4) => orbit(0.445_948_490_915_964_9, 0.111_690_794_839_005_73)
            .chain(orbit(0.091_576_213_509_770_74, 0.054_975_871_827_660_94))
            .collect(),
        // Radon (1948).
        (Shape::Triangle, 5) => {
            let ring = |root: f64| orbit((6.0 + root) / 21.0, (155.0 + root) / 2400.0);
            ring(15_f64.sqrt()).chain(ring(-15_f64.sqrt())).chain([(shape.centre(), 9.0 / 80.0)]).collect()
        }
        (Shape::Tetrahedron, ..=2) => orbit((5.0 - 5_f64.sqrt()) / 20.0, 1.0 / 24.0).collect(),
        // Walkington's 14 points.
        (Shape::Tetrahedron, ..=5) => {
            let a = 0.045_503_704_125_649_65;
            let b = 0.454_496_295_874_350_35;
            let edges = [[a, a, b], [a, b, a], [b, a, a], [a, b, b], [b, a, b], [b, b, a]];
            let corners = orbit(0.310_885_919_263_300_6, 0.018_781_320_953_002_643)
                .chain(orbit(0.092_735_250_310_891_22, 0.012_248_840_519_393_659));
            corners.chain(edges.map(|point| (point, 0.007_091_003_462_846_911))).collect()
        }
        _ => product_rule(shape, degree),
    }
}

/// Gauss points along each axis. For a simplex the box is collapsed, which raises the degree needed.
fn product_rule(shape: Shape, degree: usize) -> Vec<(Position, f64)> {
    let mut points = vec![([0.0; 3], 1.0)];
    for axis in 0..shape.dimension() {
        let line = gauss((degree + if shape.is_simplex() { axis } else { 0 }) / 2 + 1);
        let extend = |&(point, weight): &(Position, f64)| {
            line.iter().map(move |&(x, w)| {
                let shrink = if shape.is_simplex() { 1.0 - x } else { 1.0 };
                (
                    [0, 1, 2].map(|k| if k == axis { x } else { point[k] * shrink }),
                    weight * w * shrink.powi(axis as i32),
                )
            })
        };
        points = points.iter().flat_map(extend).collect();
    }
    points
}

/// The Gauss-Legendre rule on [0, 1], by Newton's method on the Legendre polynomial.
fn gauss(count: usize) -> Vec<(f64, f64)> {
    let n = count as f64;
    let point = |k: usize| {
        let mut x = (std::f64::consts::PI * (k as f64 + 0.75) / (n + 0.5)).cos();
        let mut slope = 1.0;
        for _ in 0..8 {
            let recur = |(last, before): (f64, f64), j: f64| {
                (((2.0 * j + 1.0) * x * last - j * before) / (j + 1.0), last)
            };
            let (value, before) = (0..count).map(|j| j as f64).fold((1.0, 0.0), recur);
            slope = n * (x * value - before) / (x * x - 1.0);
            x -= value / slope;
        }
        ((1.0 - x) / 2.0, 1.0 / ((1.0 - x * x) * slope * slope))
    };
    (0..count).map(point).collect()
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn rules_integrate_their_monomials_exactly() {
        let factorial = |n: usize| (1..=n).map(|k| k as f64).product::<f64>();
        for shape in
            [Shape::Interval, Shape::Triangle, Shape::Quadrilateral, Shape::Tetrahedron, Shape::Hexahedron]
        {
            for degree in 0..=10 {
                let rule = rule(shape, degree);
                for powers in shape.nodes(degree) {
                    let exact = if shape.is_simplex() {
                        powers.map(factorial).iter().product::<f64>()
                            / factorial(powers.iter().sum::<usize>() + shape.dimension())
                    } else {
                        1.0 / powers.map(|p| p as f64 + 1.0).iter().product::<f64>()
                    };
                    let term = |(x, w): &(Position, f64)| {
                        w * (0..3).map(|k| x[k].powi(powers[k] as i32)).product::<f64>()
                    };
                    let found: f64 = rule.iter().map(term).sum();
                    assert!((found / exact - 1.0).abs() < 1e-14, "{shape:?} of degree {degree}, {powers:?}");
                }
            }
        }
    }
}
