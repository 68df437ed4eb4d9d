//! Colour maps of a field over a rectangle.

use base64::prelude::{BASE64_STANDARD, Engine};

use super::axis::{Axis, frame};
use super::{HEIGHT, LEFT, Panel, WIDTH, label, thinned};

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

/// The steps of the scale in an image. Its palette of 256 also holds no colour, and the background.
const SHADES: u8 = 253;

/// The pixels along the longer side.
const SIDE: f64 = 290.0;

/// The most markers, and the most coloured spots.
const MOST_MARKERS: usize = 400;
const MOST_SPOTS: usize = 3000;

/// Stands for a pixel that is inside the domain but has no value.
pub(super) const BACKGROUND: f64 = f64::NEG_INFINITY;

/// The pixels of a map, to scale unless it is more than four times as long as it is wide.
#[derive(Clone, Copy, Debug)]
pub(super) struct Raster {
    extent: [[f64; 2]; 2],
    size: [usize; 2],
}

impl Raster {
    pub fn new(extent @ [x, y]: [[f64; 2]; 2]) -> Self {
        let aspect = Some((y[1] - y[0]) / (x[1] - x[0]))
            .filter(|aspect| !aspect.is_nan())
            .unwrap_or(1.0)
            .clamp(0.25, 4.0);
        Self { extent, size: [(SIDE / aspect.max(1.0)) as usize, (SIDE * aspect.min(1.0)) as usize] }
    }

    /// The same, but across two columns if it is over twice as wide as it is high. Its height is stretched to a quarter of that.
    pub fn wide(extent @ [x, y]: [[f64; 2]; 2]) -> Self {
        let aspect = (y[1] - y[0]) / (x[1] - x[0]);
        if !(aspect < 0.5) {
            return Self::new(extent);
        }
        let width = (SIDE + WIDTH).min(SIDE / aspect);
        Self { extent, size: [width as usize, (width * aspect.max(0.25)) as usize] }
    }

    pub fn len(&self) -> usize {
        self.size[0] * self.size[1]
    }

    /// By rows from the top.
    pub fn centres(self) -> impl Iterator<Item = (f64, f64)> {
        let along = move |axis: usize, pixel: usize| {
            let [low, high] = self.extent[axis];
            low + (high - low) * (pixel as f64 + 0.5) / self.size[axis] as f64
        };
        (0..self.len())
            .map(move |k| (along(0, k % self.size[0]), along(1, self.size[1] - 1 - k / self.size[0])))
    }
}

/// A field in colour, with a colour bar.
#[derive(Clone, Debug)]
pub struct Map {
    title: String,
    names: [String; 2],
    raster: Raster,
    /// NaN where there is no value.
    values: Vec<f64>,
    markers: Vec<[f64; 2]>,
    spots: Vec<([f64; 2], f64)>,
    /// The pieces of a mesh's edges, cut to the extent.
    segments: Vec<Segment>,
    range: Option<[f64; 2]>,
    is_log: bool,
    /// How much of each pixel's colour shows. It is empty if all do in full.
    pub(super) strengths: Vec<f64>,
}

impl Map {
    /// Samples `value` over the ranges `x` and `y`. It is `None` outside the domain.
    pub fn new(title: &str, x: [f64; 2], y: [f64; 2], value: impl Fn(f64, f64) -> Option<f64>) -> Self {
        Self::sampled(title, Raster::new([x, y]), value)
    }

    /// The same in a square, for axes with different units, such as space and time.
    pub fn square(title: &str, x: [f64; 2], y: [f64; 2], value: impl Fn(f64, f64) -> Option<f64>) -> Self {
        Self::sampled(title, Raster { extent: [x, y], size: [SIDE as usize; 2] }, value)
    }

    fn sampled(title: &str, raster: Raster, value: impl Fn(f64, f64) -> Option<f64>) -> Self {
        Self::of(title, raster, raster.centres().map(|(x, y)| value(x, y).unwrap_or(f64::NAN)).collect())
    }

    /// The map of `spots` alone, over the ranges `x` and `y`. It is drawn twice as wide if it is long.
    pub fn scatter(
        title: &str,
        x: [f64; 2],
        y: [f64; 2],
        spots: impl IntoIterator<Item = ([f64; 2], f64)>,
    ) -> Self {
        let raster = Raster::wide([x, y]);
        Self::of(title, raster, vec![f64::NAN; raster.len()]).spots(spots)
    }

    pub(super) fn of(title: &str, raster: Raster, values: Vec<f64>) -> Self {
        let names = ["x".into(), "y".into()];
        Self {
            title: title.into(),
            names,
            raster,
            values,
            markers: Vec::new(),
            spots: Vec::new(),
            segments: Vec::new(),
            range: None,
            is_log: false,
            strengths: Vec::new(),
        }
    }

    /// Names the axes, which are x and y by default.
    pub fn axes(self, x: &str, y: &str) -> Self {
        Self { names: [x.into(), y.into()], ..self }
    }

    /// Marks positions, such as sensors. Of a crowd, some stand for the rest.
    pub fn markers(self, positions: impl IntoIterator<Item = [f64; 2]>) -> Self {
        Self { markers: positions.into_iter().collect(), ..self }
    }

    /// Adds values at separate positions, in the map's colours. Earlier ones lie on top.
    pub fn spots(self, spots: impl IntoIterator<Item = ([f64; 2], f64)>) -> Self {
        Self { spots: spots.into_iter().collect(), ..self }
    }

    /// Draws the edges of a mesh in the plane over the colours, as curves if they are curved.
    #[cfg(feature = "fields")]
    pub fn mesh(mut self, mesh: &invero_mesh::Mesh) -> Self {
        let pieces = if mesh.degree() > 1 { 8 } else { 1 };
        let inner = mesh.interior().into_iter().map(|facet| facet.near);
        for facet in inner.chain(mesh.exterior().iter().copied()) {
            let point = |k: u32| {
                let local = mesh.shape().on_side(facet.side, [f64::from(k) / f64::from(pieces), 0.0, 0.0]);
                let [x, y, _] = mesh.position(facet.cell, local);
                [x, y]
            };
            let extent = self.raster.extent;
            self.segments.extend((0..pieces).filter_map(|k| clipped([point(k), point(k + 1)], extent)));
        }
        self
    }

    /// Fixes the ends of the colour scale, so that maps can be compared.
    pub fn range(self, low: f64, high: f64) -> Self {
        Self { range: Some([low, high]), ..self }
    }

    /// Takes the values, the spots and the range as natural logarithms, and labels the colours with the numbers themselves.
    pub fn exponentiated(self) -> Self {
        Self { is_log: true, ..self }
    }

    /// Draws the map.
    pub fn draw(&self) -> Panel {
        let Raster { extent, size } = self.raster;
        let left = LEFT;
        let top = (HEIGHT - 14.0 - size[1] as f64) / 2.0;
        let right = left + size[0] as f64;
        let bottom = top + size[1] as f64;
        let x = Axis::over(extent[0].into_iter(), false, 0.0, [left, right]);
        let y = Axis::over(extent[1].into_iter(), false, 0.0, [bottom, top]);
        let scale = match self.range {
            Some(range) => Axis::over(range.into_iter(), false, 0.0, [bottom, top]),
            None => Axis::over(
                self.values.iter().copied().chain(self.spots.iter().map(|spot| spot.1)),
                false,
                0.0,
                [bottom, top],
            ),
        };

        let mut svg = image(self.values.iter().map(|&value| scale.fraction(value)), size, left, top);
        if !self.strengths.is_empty() {
            svg += &veil(&self.strengths, size, left, top);
        }
        let place = |&[a, b]: &[f64; 2]| (x.place(a), y.place(b));
        if !self.segments.is_empty() {
            svg += r##"<path fill="none" stroke="#f4683c" stroke-width="0.55" d=""##;
            let point = |(x, y): (f64, f64)| format!("{x:.1} {y:.1}");
            let mut pen = String::new();
            for segment in &self.segments {
                let [from, to] = segment.map(|end| point(place(&end)));
                if from != pen {
                    svg += &format!("M{from}");
                }
                svg += &format!("L{to}");
                pen = to;
            }
            svg += r#""/>"#;
        }
        let circle = |(x, y): (f64, f64), radius: f64, [r, g, b, _]: [u8; 4]| {
            format!(r##"<circle cx="{x:.1}" cy="{y:.1}" r="{radius}" fill="#{r:02x}{g:02x}{b:02x}"/>"##)
        };
        let spots = thinned(self.spots.clone(), MOST_SPOTS, |spot| place(&spot.0));
        svg.extend(
            spots.iter().rev().map(|spot| circle(place(&spot.0), 4.5, colour(scale.fraction(spot.1)))),
        );
        svg += r#"<g stroke="black" stroke-width="0.7">"#;
        svg.extend(
            thinned(self.markers.clone(), MOST_MARKERS, place)
                .iter()
                .map(|marker| circle(place(marker), 2.2, [255; 4])),
        );
        svg += "</g>";
        let bar = right + 12.0;
        let rows = size[1];
        svg += &image(
            (0..rows).rev().flat_map(|row| [row as f64 / (rows - 1) as f64; 12]),
            [12, rows],
            bar,
            top,
        );
        let labelled = if self.is_log { scale.exponentiated() } else { scale };
        labelled.ticks().iter().for_each(|(at, text)| svg += &label(bar + 16.0, at + 4.0, "start", text));
        let content = svg + &frame(&self.title, [&self.names[0], &self.names[1]], &x, &y, top);
        Panel { content, width: if size[0] as f64 > SIDE { 2.0 * WIDTH } else { WIDTH } }
    }
}

fn colour(fraction: f64) -> [u8; 4] {
    let position = fraction.clamp(0.0, 1.0) * (VIRIDIS.len() - 1) as f64;
    let below = (position as usize).min(VIRIDIS.len() - 2);
    let blend = |k: usize| {
        f64::from(VIRIDIS[below][k])
            + (position - below as f64) * (f64::from(VIRIDIS[below + 1][k]) - f64::from(VIRIDIS[below][k]))
    };
    match fraction {
        BACKGROUND => [232, 232, 232, 255],
        _ if fraction.is_nan() => [0; 4],
        _ => [blend(0) as u8, blend(1) as u8, blend(2) as u8, 255],
    }
}

fn image(fractions: impl Iterator<Item = f64>, size: [usize; 2], x: f64, y: f64) -> String {
    let index = |fraction: f64| match fraction {
        BACKGROUND => 1,
        _ if fraction.is_nan() => 0,
        _ => 2 + (fraction.clamp(0.0, 1.0) * f64::from(SHADES) + 0.5) as u8,
    };
    let shades = (0..=SHADES).map(|shade| f64::from(shade) / f64::from(SHADES));
    let palette = [f64::NAN, BACKGROUND].into_iter().chain(shades).map(colour);
    let pixels: Vec<u8> = fractions.map(index).collect();
    indexed_image(&pixels, palette.flat_map(|[r, g, b, _]| [r, g, b]).collect(), vec![0], size, (x, y))
}

/// White, through which each pixel below shows by its strength, from 0 to 1.
fn veil(strengths: &[f64], size: [usize; 2], x: f64, y: f64) -> String {
    let pixels: Vec<u8> = strengths.iter().map(|strength| (255.0 * (1.0 - strength)) as u8).collect();
    indexed_image(&pixels, vec![255; 3 * 256], (0..=255).collect(), size, (x, y))
}

fn indexed_image(
    pixels: &[u8],
    palette: Vec<u8>,
    opacities: Vec<u8>,
    [width, height]: [usize; 2],
    (x, y): (f64, f64),
) -> String {
    let mut bytes = Vec::new();
    let mut encoder = png::Encoder::new(&mut bytes, width as u32, height as u32);
    encoder.set_color(png::ColorType::Indexed);
    encoder.set_palette(palette);
    encoder.set_trns(opacities);
    encoder
        .write_header()
        .and_then(|mut writer| writer.write_image_data(pixels))
        .expect("the pixels fill the image");
    format!(
        r#"<image x="{x:.1}" y="{y:.1}" width="{width}" height="{height}" href="data:image/png;base64,{}"/>"#,
        BASE64_STANDARD.encode(bytes)
    )
}

/// The two ends of a straight line.
type Segment = [[f64; 2]; 2];

/// The part of a segment that lies within the ranges of x and y, by Liang and Barsky's method.
#[cfg(feature = "fields")]
fn clipped([from, to]: Segment, extent: [[f64; 2]; 2]) -> Option<Segment> {
    let mut enters: f64 = 0.0;
    let mut leaves: f64 = 1.0;
    for axis in 0..2 {
        // A line that runs along a limit gives NaN, and counts as inside.
        let [first, second] = extent[axis].map(|limit| (limit - from[axis]) / (to[axis] - from[axis]));
        if !first.is_nan() && !second.is_nan() {
            enters = enters.max(first.min(second));
            leaves = leaves.min(first.max(second));
        }
    }
    let at = |fraction: f64| [0, 1].map(|axis| from[axis] + fraction * (to[axis] - from[axis]));
    (enters < leaves).then(|| [at(enters), at(leaves)])
}
