//! Charts and maps of fields, as self-contained SVG.
//!
//! ```
//! use invero_io::plot::{Chart, Map, page};
//!
//! let chart = Chart::new("Spectrum", "number", "eigenvalue").log_y().line("λ", [(1.0, 50.0), (2.0, 0.3)]);
//! let map = Map::new("Field", [0.0, 1.0], [0.0, 1.0], |x, y| Some(x * y));
//! assert!(page(&[chart.draw(), map.draw()], 2).starts_with("<svg"));
//! ```

mod axis;
mod chart;
mod map;

pub use chart::Chart;
pub use map::Map;

const WIDTH: f64 = 460.0;
const HEIGHT: f64 = 380.0;

/// One drawn picture.
#[derive(Clone, Debug)]
pub struct Panel(String);

/// An SVG document with the panels in rows of `columns`.
pub fn page(panels: &[Panel], columns: usize) -> String {
    let columns = columns.clamp(1, panels.len().max(1));
    let (width, height) = (WIDTH * columns as f64, HEIGHT * panels.len().div_ceil(columns) as f64);
    let mut svg = format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{height}" viewBox="0 0 {width} {height}" font-family="sans-serif" font-size="12"><rect width="100%" height="100%" fill="white"/>"#
    );
    for (k, panel) in panels.iter().enumerate() {
        let (x, y) = (WIDTH * (k % columns) as f64, HEIGHT * (k / columns) as f64);
        svg += &format!("\n<g transform=\"translate({x} {y})\">{}</g>", panel.0);
    }
    svg + "\n</svg>\n"
}

/// Text anchored at its "start", "middle" or "end".
fn label(x: f64, y: f64, anchor: &str, text: &str) -> String {
    format!(r#"<text x="{x:.1}" y="{y:.1}" text-anchor="{anchor}">{}</text>"#, crate::text::escape(text))
}

fn segment(from: (f64, f64), to: (f64, f64), colour: &str) -> String {
    format!(r#"<path d="M{:.1} {:.1}L{:.1} {:.1}" stroke="{colour}"/>"#, from.0, from.1, to.0, to.1)
}
