//! What the examples share: their options, their pictures and their output folder.

pub mod airfoil;
pub mod design;
pub mod foil;
pub mod glacier;
pub mod membrane;
pub mod systems;
pub mod tank;
pub mod thermal;
pub mod timing;
pub mod vessel;

use std::io::Write;
use std::path::PathBuf;
use std::process::ExitCode;

use clap::{Args, Parser};
use invero::io::plot::{Chart, Map, Panel, page};
use invero::io::{self, Staged};
use invero::prelude::*;
pub use serde_json::json;

/// Prints a line. Unlike `println!` it does not panic on a closed pipe, and the results still reach their files.
#[macro_export]
macro_rules! say {
    ($($line:tt)*) => {{
        use std::io::Write as _;
        _ = writeln!(std::io::stdout(), $($line)*);
    }};
}

/// A result with any error.
pub type Result<T = ()> = std::result::Result<T, Box<dyn std::error::Error>>;

/// An example of Invero. Its data are synthetic.
#[derive(Parser)]
pub struct Example {
    /// Run at a small size
    #[arg(long)]
    quick: bool,
    /// The folder for summary.json and the pictures [default: results/NAME]
    #[arg(long, value_name = "DIR")]
    out: Option<PathBuf>,
    #[arg(skip)]
    name: &'static str,
}

impl Example {
    /// Reads the command line.
    pub fn new(name: &'static str) -> Self {
        Self { name, ..Self::parse() }
    }

    /// Reads the command line of an example that has options of its own.
    pub fn with_options<O: Args>(name: &'static str) -> (Self, O) {
        #[derive(Parser)]
        #[command(about = "An example of Invero")]
        struct Both<O: Args> {
            #[command(flatten)]
            own: O,
            #[command(flatten)]
            example: Example,
        }
        let Both { example, own } = Both::parse();
        (Self { name, ..example }, own)
    }

    fn folder(&self) -> PathBuf {
        self.out.clone().unwrap_or_else(|| PathBuf::from("results").join(self.name))
    }

    /// Writes a file into the example's folder.
    pub fn write(&self, name: &str, content: impl FnOnce(&mut dyn Write) -> io::Result<()>) -> Result {
        std::fs::create_dir_all(self.folder())?;
        Ok(Staged::new(&self.folder().join(name), content)?.commit()?)
    }

    /// Chooses between the full and the quick size.
    pub fn size<T>(&self, full: T, quick: T) -> T {
        if self.quick { quick } else { full }
    }

    /// Writes the summary and the pictures, and then prints the summary's numbers.
    pub fn finish(&self, summary: serde_json::Value, panels: &[Panel]) -> Result {
        let mut stored = summary.clone();
        stored["format_version"] = 1.into();
        let pictures = page(panels, if panels.len() == 4 { 2 } else { 3 });
        self.write(&format!("{}.svg", self.name), |out| Ok(out.write_all(pictures.as_bytes())?))?;
        self.write("summary.json", |out| Ok(writeln!(out, "{stored:#}")?))?;
        for (key, value) in summary.as_object().into_iter().flatten().filter(|entry| entry.1.is_number()) {
            match value.as_f64().filter(|_| value.is_f64()) {
                Some(number) => say!("{key:<28}{number:>12.4e}"),
                None => say!("{key:<28}{:>12}", value.to_string()),
            }
        }
        say!("results are in {}", self.folder().display());
        Ok(())
    }
}

/// Prints the error of an example that reads a user's files. The status is 3 for a solve that did not
/// converge, and 2 for anything else.
pub fn exit_code(result: Result) -> ExitCode {
    let Err(error) = result else { return ExitCode::SUCCESS };
    _ = writeln!(std::io::stderr(), "error: {error}");
    let residuals = error.downcast_ref::<invero::solvers::Error>().and_then(|error| error.residuals());
    let is_untracked = matches!(error.downcast_ref(), Some(invero::tracking::Error::NotConverged(_)));
    let is_unfinished = matches!(error.downcast_ref(), Some(invero::optim::Error::NotConverged { .. }));
    ExitCode::from(if residuals.is_some() || is_untracked || is_unfinished { 3 } else { 2 })
}

/// The map of a field on a two-dimensional mesh, with its sensors marked.
pub fn field(title: &str, space: &Space, values: &[f64], sensors: &[Position]) -> Map {
    let [low, high] = space.mesh().bounds();
    let map =
        Map::new(title, [low[0], high[0]], [low[1], high[1]], |x, y| space.value_at(values, [x, y, 0.0]));
    map.markers(sensors.iter().map(|sensor| [sensor[0], sensor[1]]))
}

/// The chart of some spectra, against the level 1 above which the data outweigh the prior.
pub fn spectra(series: &[(&str, &Vector)]) -> Chart {
    let chart = Chart::new("Spectrum", "number", "eigenvalue").log_y().level(1.0);
    series.iter().fold(chart, |chart, (name, values)| chart.dots(name, numbered(values.as_slice())))
}

/// Each value beside its number, counted from 1.
pub fn numbered(values: &[f64]) -> impl Iterator<Item = (f64, f64)> + '_ {
    (1..).map(f64::from).zip(values.iter().copied())
}

/// The centres of `count` by `count` tiles of the unit square.
pub fn grid(count: usize) -> Vec<Position> {
    let centre = |k: usize| (k as f64 + 0.5) / count as f64;
    (0..count * count).map(|k| [centre(k % count), centre(k / count), 0.0]).collect()
}
