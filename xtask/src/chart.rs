//! Draws the first table of `docs/benchmarks.md` as the chart that the README shows.

use std::fmt::Write;

use crate::{Result, root};

const PICTURE: &str = "docs/speed.svg";

/// Where the bars start, their length for a factor of ten, and the height of a row.
const LEFT: f64 = 400.0;
const DECADE: f64 = 190.0;
const ROW: f64 = 30.0;
const TOP: f64 = 56.0;

const SERIES: [(&str, &str); 2] = [("one thread", "#9ecae1"), ("two threads", "#2171b5")];

fn escaped(text: &str) -> String {
    text.replace('`', "").replace('&', "&amp;").replace('<', "&lt;")
}

/// The chart of a page whose first table has a job, a peer, and a ratio for each series. A ratio may be missing.
fn draw(page: &str) -> Result<String> {
    let table =
        page.lines().skip_while(|line| !line.starts_with('|')).take_while(|line| line.starts_with('|'));
    let rows: Vec<Vec<&str>> =
        table.skip(2).map(|line| line.split('|').skip(1).map(str::trim).collect()).collect();
    let bottom = TOP + ROW * rows.len() as f64;
    let height = bottom + 28.0;
    let mut svg = format!(
        "<svg xmlns=\"http://www.w3.org/2000/svg\" width=\"860\" height=\"{height}\" viewBox=\"0 0 860 {height}\" font-family=\"sans-serif\" font-size=\"13\">\n\
         <rect width=\"100%\" height=\"100%\" fill=\"white\"/>\n\
         <text x=\"16\" y=\"30\" font-size=\"17\" font-weight=\"bold\">Times faster than the peer</text>\n"
    );
    for (k, (name, colour)) in SERIES.iter().enumerate() {
        let x = LEFT + 130.0 * k as f64;
        writeln!(svg, "<rect x=\"{x}\" y=\"20\" width=\"18\" height=\"11\" fill=\"{colour}\"/>")?;
        writeln!(svg, "<text x=\"{}\" y=\"30\">{name}</text>", x + 24.0)?;
    }
    for tick in [1.0_f64, 3.0, 10.0, 30.0, 100.0] {
        let x = LEFT + DECADE * tick.log10();
        writeln!(svg, "<path d=\"M{x:.1} {}V{bottom}\" stroke=\"#ddd\"/>", TOP - 6.0)?;
        writeln!(
            svg,
            "<text x=\"{x:.1}\" y=\"{}\" text-anchor=\"middle\" fill=\"#555\">{tick}×</text>",
            bottom + 16.0
        )?;
    }
    for (i, row) in rows.iter().enumerate() {
        let [job, peer, ratios @ ..] = &row[..] else {
            return Err("a row of the first table is too short".into());
        };
        let y = TOP + ROW * i as f64;
        writeln!(svg, "<text x=\"16\" y=\"{}\">{}</text>", y + 16.0, escaped(job))?;
        writeln!(
            svg,
            "<text x=\"{}\" y=\"{}\" text-anchor=\"end\" fill=\"#555\">{}</text>",
            LEFT - 8.0,
            y + 16.0,
            escaped(peer)
        )?;
        for (k, (ratio, (_, colour))) in
            ratios.iter().zip(SERIES).enumerate().filter(|bar| !bar.1.0.is_empty())
        {
            let length = (DECADE * ratio.parse::<f64>()?.log10()).max(0.0);
            let y = y + 12.0 * k as f64;
            writeln!(
                svg,
                "<rect x=\"{LEFT}\" y=\"{y}\" width=\"{length:.1}\" height=\"11\" fill=\"{colour}\"/>"
            )?;
            writeln!(
                svg,
                "<text x=\"{:.1}\" y=\"{}\" font-size=\"11\">{ratio}</text>",
                LEFT + length + 4.0,
                y + 10.0
            )?;
        }
    }
    Ok(svg + "</svg>\n")
}

fn current() -> Result<String> {
    draw(&std::fs::read_to_string(root().join("docs/benchmarks.md"))?)
}

pub fn run() -> Result {
    Ok(std::fs::write(root().join(PICTURE), current()?)?)
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn the_chart_shows_the_table() {
        let stored = std::fs::read_to_string(root().join(PICTURE)).unwrap();
        assert!(stored.lines().eq(current().unwrap().lines()), "run `cargo xtask chart`");
    }
}
