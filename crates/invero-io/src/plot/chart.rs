//! Line charts.

use super::axis::{Axis, frame};
use super::{HEIGHT, Panel, WIDTH, label, segment};

/// Okabe and Ito's colours, which stay distinct under colour blindness.
const COLOURS: [&str; 7] = ["#0072b2", "#d55e00", "#009e73", "#cc79a7", "#e69f00", "#56b4e9", "#000000"];

#[derive(Clone, Debug)]
struct Series {
    name: String,
    points: Vec<(f64, f64)>,
    is_joined: bool,
}

/// Curves over one pair of axes. Points that an axis cannot show are left out.
#[derive(Clone, Debug)]
pub struct Chart {
    title: String,
    names: [String; 2],
    is_log: [bool; 2],
    series: Vec<Series>,
    level: Option<f64>,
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

    /// Adds a curve. With an empty name it stays out of the legend.
    pub fn line(mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.series.push(Series { name: name.into(), points: points.into_iter().collect(), is_joined: true });
        self
    }

    /// Adds separate points.
    pub fn dots(mut self, name: &str, points: impl IntoIterator<Item = (f64, f64)>) -> Self {
        self.series.push(Series {
            name: name.into(),
            points: points.into_iter().collect(),
            is_joined: false,
        });
        self
    }

    /// Marks one height with a grey line.
    pub fn level(self, level: f64) -> Self {
        Self { level: Some(level), ..self }
    }

    /// Draws the chart.
    pub fn draw(&self) -> Panel {
        let points = || self.series.iter().flat_map(|series| &series.points);
        let x = Axis::over(points().map(|point| point.0), self.is_log[0], 0.03, [76.0, WIDTH - 20.0]);
        let y = Axis::over(
            points().map(|point| point.1).chain(self.level),
            self.is_log[1],
            0.05,
            [HEIGHT - 50.0, 36.0],
        );
        let mut svg = self.level.map_or(String::new(), |level| {
            segment((x.page[0], y.place(level)), (x.page[1], y.place(level)), "#999")
        });
        // The legend goes in the corner that hides the fewest points.
        let depth = 15.0 * self.series.iter().filter(|series| !series.name.is_empty()).count() as f64;
        let corners = [y.page[1] + 18.0, y.page[0] - depth + 5.0]
            .map(|top| [(x.page[1] - 8.0, top, "end"), (x.page[0] + 8.0, top, "start")]);
        let hidden = |&(edge, top, _): &(f64, f64, &str)| {
            points()
                .filter(|point| {
                    (x.place(point.0) - edge).abs() < 100.0
                        && (top - 18.0..top + depth).contains(&y.place(point.1))
                })
                .count()
        };
        let (edge, mut legend, anchor) =
            corners.into_iter().flatten().min_by_key(hidden).unwrap_or(corners[0][0]);
        for (series, colour) in self.series.iter().zip(COLOURS.iter().cycle()) {
            let places = series
                .points
                .iter()
                .map(|point| (x.place(point.0), y.place(point.1)))
                .filter(|(x, y)| (x + y).is_finite());
            svg += &if series.is_joined {
                let path: String = places.map(|(x, y)| format!("{x:.1},{y:.1} ")).collect();
                format!(r#"<polyline points="{path}" fill="none" stroke="{colour}" stroke-width="1.6"/>"#)
            } else {
                places
                    .map(|(x, y)| format!(r#"<circle cx="{x:.1}" cy="{y:.1}" r="2.4" fill="{colour}"/>"#))
                    .collect()
            };
            if !series.name.is_empty() {
                svg += &format!(r#"<g fill="{colour}">{}</g>"#, label(edge, legend, anchor, &series.name));
                legend += 15.0;
            }
        }
        Panel(svg + &frame(&self.title, [&self.names[0], &self.names[1]], &x, &y))
    }
}
