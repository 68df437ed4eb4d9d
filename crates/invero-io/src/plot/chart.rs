//! Line charts.

use super::axis::{Axis, frame};
use super::{CHARACTER, HEIGHT, LEFT, Panel, WIDTH, label, segment, thinned};

/// Okabe and Ito's colours, which stay distinct under colour blindness.
const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];

/// Each curve has its own dashes, so that one on top of another does not hide it.
const DASHES: [&str; 4] = ["none", "7 4", "2 3", "9 3 2 3"];

/// The most points of one series that are drawn.
const MOST_POINTS: usize = 3000;

#[derive(Clone, Copy, Debug, PartialEq)]
enum Style {
    Line,
    Dots,
    /// The points are the lower edge, and then the upper one backward.
    Band,
}

#[derive(Clone, Debug)]
struct Series {
    name: String,
    points: Vec<(f64, f64)>,
    style: Style,
}

/// Curves over one pair of axes. Points that an axis cannot show are left out.
#[derive(Clone, Debug)]
pub struct Chart {
    title: String,
    names: [String; 2],
    is_log: [bool; 2],
    series: Vec<Series>,
    level: Option<f64>,
    /// Heights that the vertical axis reaches, whatever the series have.
    span: Option<[f64; 2]>,
}

impl Chart {
    /// An empty chart, with the names of its axes.
    pub fn new(title: &str, x: &str, y: &str) -> Self {
        Self {
            title: title.into(),
            names: [x.into(), y.into()],
            is_log: [false; 2],
            series: Vec::new(),
            level: None,
            span: None,
        }
    }

    /// Makes the horizontal axis logarithmic.
    pub fn log_x(mut self) -> Self {
        self.is_log[0] = true;
        self
    }

    /// Makes the vertical axis logarithmic.
    pub fn log_y(mut self) -> Self {
        self.is_log[1] = true;
        self
    }

    fn with(mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>, style: Style) -> Self {
        self.series.push(Series { name: name.into(), points: points.into_iter().collect(), style });
        self
    }

    /// Adds a curve. With an empty name it stays out of the legend.
    pub fn line(self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(name, points, Style::Line)
    }

    /// Adds separate points.
    pub fn dots(self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.with(name, points, Style::Dots)
    }

    /// Shades the area between two curves that run the same way.
    pub fn band<P: IntoIterator<Item = (f64, f64)>>(self, name: &str, lower: P, upper: P) -> Self {
        let upper: Vec<_> = upper.into_iter().collect();
        self.with(name, lower.into_iter().chain(upper.into_iter().rev()), Style::Band)
    }

    /// Marks one height with a grey line.
    pub fn level(self, level: f64) -> Self {
        Self { level: Some(level), ..self }
    }

    /// Makes the vertical axis reach two heights, so that several charts can share a scale.
    #[cfg(feature = "fields")]
    pub(super) fn spanning(self, span: Option<[f64; 2]>) -> Self {
        Self { span, ..self }
    }

    /// Draws the chart.
    pub fn draw(&self) -> Panel {
        // The legend runs in rows above the plot, where it hides nothing.
        let mut next = (LEFT, 42.0);
        let mut keys = Vec::new();
        for series in &self.series {
            let width = if series.name.is_empty() {
                0.0
            } else {
                40.0 + CHARACTER * series.name.chars().count() as f64
            };
            if next.0 > LEFT && next.0 + width > WIDTH {
                next = (LEFT, next.1 + 14.0);
            }
            keys.push(next);
            next.0 += width;
        }
        let top = if next.0 > LEFT { next.1 + 10.0 } else { 36.0 };
        let points = || self.series.iter().flat_map(|series| &series.points);
        let x = Axis::over(points().map(|point| point.0), self.is_log[0], 0.03, [LEFT, WIDTH - 24.0]);
        let y = Axis::over(
            points().map(|point| point.1).chain(self.level).chain(self.span.into_iter().flatten()),
            self.is_log[1],
            0.05,
            [HEIGHT - 50.0, top],
        );
        let mut svg = self.level.map_or(String::new(), |level| {
            segment((x.page[0], y.place(level)), (x.page[1], y.place(level)), "#999")
        });
        let mut dashes = DASHES.iter().cycle();
        for ((series, colour), (left, height)) in self.series.iter().zip(COLOURS.iter().cycle()).zip(keys) {
            let dash = if series.style == Style::Line { dashes.next().map_or("", |dash| dash) } else { "" };
            let places = series.points.iter().map(|point| (x.place(point.0), y.place(point.1)));
            let places: Vec<_> = places.filter(|(x, y)| (x + y).is_finite()).collect();
            svg += &match series.style {
                Style::Line if places.len() > 1 => curve(&outline(&places), colour, dash),
                Style::Band => area(&outline(&places)),
                _ => dots(&thinned(places, MOST_POINTS, |&place| place), colour),
            };
            if !series.name.is_empty() {
                let right = left + 22.0;
                let middle = height - 4.0;
                svg += &match series.style {
                    Style::Line => curve(&[(left, middle), (right, middle)], colour, dash),
                    Style::Dots => dots(&[(left + 14.0, middle)], colour),
                    Style::Band => {
                        area(&[(left, height), (right, height), (right, height - 8.0), (left, height - 8.0)])
                    }
                };
                svg += &label(left + 26.0, height, "start", &series.name);
            }
        }
        Panel::new(svg + &frame(&self.title, [&self.names[0], &self.names[1]], &x, &y, 36.0))
    }
}

/// Keeps the highest and the lowest of each run of points, so that a long curve looks the same.
fn outline(places: &[(f64, f64)]) -> Vec<(f64, f64)> {
    let extremes = |run: &[(f64, f64)]| {
        let [low, high] = [1.0, -1.0].map(|sign| {
            (0..run.len()).min_by(|&a, &b| (sign * run[a].1).total_cmp(&(sign * run[b].1))).unwrap_or(0)
        });
        [run[low.min(high)], run[low.max(high)]]
    };
    if places.len() <= MOST_POINTS {
        places.to_vec()
    } else {
        places.chunks(places.len().div_ceil(MOST_POINTS / 2)).flat_map(extremes).collect()
    }
}

fn path(places: &[(f64, f64)]) -> String {
    places.iter().map(|(x, y)| format!("{x:.1},{y:.1} ")).collect()
}

fn area(places: &[(f64, f64)]) -> String {
    format!(r#"<polygon points="{}" fill="{}" fill-opacity="0.18"/>"#, path(places), COLOURS[0])
}

fn curve(places: &[(f64, f64)], colour: &str, dash: &str) -> String {
    let path = path(places);
    format!(
        r#"<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="1.6" stroke-dasharray="{dash}"/>"#
    )
}

fn dots(places: &[(f64, f64)], colour: &str) -> String {
    places
        .iter()
        .map(|(x, y)| format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="2.4" fill="{colour}"/>"#))
        .collect()
}
