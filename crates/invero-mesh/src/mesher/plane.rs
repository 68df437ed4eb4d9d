//! Points, segments and polygons in the plane.

/// A position in the plane.
pub type Xy = [f64; 2];

pub fn distance(a: Xy, b: Xy) -> f64 {
    ((a[0] - b[0]).powi(2) + (a[1] - b[1]).powi(2)).sqrt()
}

/// The point at a `fraction` of the way from `a` to `b`.
pub fn between([a, b]: [Xy; 2], fraction: f64) -> Xy {
    [0, 1].map(|axis| a[axis] + fraction * (b[axis] - a[axis]))
}

/// The fraction of the way along `segment` at which it is nearest to `point`.
pub fn nearest_fraction([a, b]: [Xy; 2], point: Xy) -> f64 {
    let along = (point[0] - a[0]) * (b[0] - a[0]) + (point[1] - a[1]) * (b[1] - a[1]);
    (along / distance(a, b).powi(2)).clamp(0.0, 1.0)
}

pub fn distance_to(segment: [Xy; 2], point: Xy) -> f64 {
    distance(between(segment, nearest_fraction(segment, point)), point)
}

/// Twice the area of the triangle, positive if it runs anticlockwise.
fn turn(a: Xy, b: Xy, c: Xy) -> f64 {
    (b[0] - a[0]) * (c[1] - a[1]) - (b[1] - a[1]) * (c[0] - a[0])
}

/// The point at which two segments cross, if each has an end on either side of the other.
pub fn crossing(first: [Xy; 2], second: [Xy; 2]) -> Option<Xy> {
    let [start, end] = first.map(|point| turn(second[0], second[1], point));
    let [left, right] = second.map(|point| turn(first[0], first[1], point));
    (start * end < 0.0 && left * right < 0.0).then(|| between(first, start / (start - end)))
}

/// The sides of a polygon. Side `k` starts at corner `k`.
pub fn sides(corners: &[Xy]) -> impl Iterator<Item = [Xy; 2]> + Clone + '_ {
    (0..corners.len()).map(|k| [corners[k], corners[(k + 1) % corners.len()]])
}

/// Whether a ray from `point` crosses the polygon an odd number of times.
pub fn contains(corners: &[Xy], point: Xy) -> bool {
    let is_crossed = |&[a, b]: &[Xy; 2]| {
        (a[1] > point[1]) != (b[1] > point[1]) && (turn(a, b, point) > 0.0) == (b[1] > a[1])
    };
    sides(corners).filter(is_crossed).count() % 2 == 1
}

/// The lowest and the highest corner of the box around some points.
pub fn bounds(points: impl IntoIterator<Item = Xy>) -> [Xy; 2] {
    points.into_iter().fold([[f64::INFINITY; 2], [f64::NEG_INFINITY; 2]], |[low, high], point| {
        [[0, 1].map(|k| low[k].min(point[k])), [0, 1].map(|k| high[k].max(point[k]))]
    })
}
