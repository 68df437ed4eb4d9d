//! Colour maps of a field over a rectangle.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::axis::{Axis, frame};
use super::{HEIGHT, Panel, WIDTH, label};

/// Evenly spaced colours of the perceptually uniform viridis scale (van der Walt and Smith, CC0).
const VIRIDIS: [[u8; 3]; 9] = [
    [68, 1, 84],
    [71, 45, 123],
    [59, 82, 139],
    [44, 114, 142],
    [33, 145, 140],
    [40, 174, 128],
    [94, 201, 98],
    [173, 220, 48],
    [253, 231, 37],
];

/// The pixels along the longer side.
const SIDE: f64 = 290.0;

/// A field in colour, with a colour bar.
#[derive(Clone, Debug)]
pub struct Map {
    title: String,
    extent: [[f64; 2]; 2],
    size: [usize; 2],
    /// By rows from the top, with NaN where there is no value.
    values: Vec<f64>,
    markers: Vec<[f64; 2]>,
    range: Option<[f64; 2]>,
}

impl Map {
    /// Samples `value` over the ranges `x` and `y`. It is `None` outside the domain.
    pub fn new(title: &str, x: [f64; 2], y: [f64; 2], value: impl Fn(f64, f64) -> Option<f64>) -> Self {
        let aspect = ((y[1] - y[0]) / (x[1] - x[0])).clamp(0.25, 4.0);
        let size = [(SIDE / aspect.max(1.0)) as usize, (SIDE * aspect.min(1.0)) as usize];
        let along = |range: [f64; 2], pixel: usize, count: usize| {
            range[0] + (range[1] - range[0]) * (pixel as f64 + 0.5) / count as f64
        };
        let pixels = (0..size[1]).rev().flat_map(|row| {
            (0..size[0]).map(move |column| (along(x, column, size[0]), along(y, row, size[1])))
        });
        let values = pixels.map(|(x, y)| value(x, y).unwrap_or(f64::NAN)).collect();
        Self { title: title.into(), extent: [x, y], size, values, markers: Vec::new(), range: None }
    }

    /// Marks positions, such as sensors.
    pub fn markers(self, positions: impl IntoIterator<Item = [f64; 2]>) -> Self {
        Self { markers: positions.into_iter().collect(), ..self }
    }

    /// Fixes the ends of the colour scale, so that maps can be compared.
    pub fn range(self, low: f64, high: f64) -> Self {
        Self { range: Some([low, high]), ..self }
    }

    /// Draws the map.
    pub fn draw(&self) -> Panel {
        let (left, top) = (76.0, (HEIGHT - 14.0 - self.size[1] as f64) / 2.0);
        let (right, bottom) = (left + self.size[0] as f64, top + self.size[1] as f64);
        let x = Axis::over(self.extent[0].into_iter(), false, 0.0, [left, right]);
        let y = Axis::over(self.extent[1].into_iter(), false, 0.0, [bottom, top]);
        let scale = Axis::over(
            self.range.as_ref().map_or(&self.values[..], |range| range).iter().copied(),
            false,
            0.0,
            [bottom, top],
        );

        let mut svg = image(self.values.iter().map(|&value| scale.fraction(value)), self.size, left, top);
        for &[a, b] in &self.markers {
            svg += &format!(
                r#"<circle cx="{:.1}" cy="{:.1}" r="2.2" fill="white" stroke="black" stroke-width="0.7"/>"#,
                x.place(a),
                y.place(b)
            );
        }
        let (bar, rows) = ((right + 12.0).min(WIDTH - 80.0), self.size[1]);
        svg += &image(
            (0..rows).rev().flat_map(|row| [row as f64 / (rows - 1) as f64; 12]),
            [12, rows],
            bar,
            top,
        );
        scale.ticks().iter().for_each(|(at, text)| svg += &label(bar + 16.0, at + 4.0, "start", text));
        Panel(svg + &frame(&self.title, ["x", "y"], &x, &y))
    }
}

fn colour(fraction: f64) -> [u8; 4] {
    let position = fraction.clamp(0.0, 1.0) * (VIRIDIS.len() - 1) as f64;
    let below = (position as usize).min(VIRIDIS.len() - 2);
    let blend = |k: usize| {
        f64::from(VIRIDIS[below][k])
            + (position - below as f64) * (f64::from(VIRIDIS[below + 1][k]) - f64::from(VIRIDIS[below][k]))
    };
    if fraction.is_nan() { [0; 4] } else { [blend(0) as u8, blend(1) as u8, blend(2) as u8, 255] }
}

fn image(fractions: impl Iterator<Item = f64>, [width, height]: [usize; 2], x: f64, y: f64) -> String {
    let (pixels, mut bytes): (Vec<u8>, _) = (fractions.flat_map(colour).collect(), Vec::new());
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, height as u32);
    encoder.set_color(png::ColorType::Rgba);
    encoder
        .write_header()
        .and_then(|mut writer| writer.write_image_data(&pixels))
        .expect("the pixels fill the image");
    format!(
        r#"<image x="{x:.1}" y="{y:.1}" width="{width}" height="{height}" href="data:image/png;base64,{}"/>"#,
        BASE64_STANDARD.encode(bytes)
    )
}
