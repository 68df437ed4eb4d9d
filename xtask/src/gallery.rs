//! Remakes the pictures of `docs/gallery.md`, each from a few panels of what its template or example draws.

use std::fs;
use std::path::Path;
use std::process::Command;

use crate::{Result, cargo, output, root};

/// The height of a panel, and the width of an ordinary one.
const HEIGHT: f64 = 380.0;
const WIDTH: f64 = 480.0;

/// A picture has this many ordinary panels in a row, and is drawn at this scale.
const COLUMNS: f64 = 3.0;
const ZOOM: &str = "0.75";

#[derive(Clone, Copy, PartialEq)]
enum Source {
    /// A template, with the command that runs it.
    Template(&'static str),
    Example,
}

const RUN: Source = Source::Template("run");
const SIMULATE: Source = Source::Template("simulate");
const REDUCE: Source = Source::Template("reduce");

/// Each picture, with the start of the title of each of its panels.
const PICTURES: &[(Source, &str, &[&str])] = &[
    (RUN, "aquifer", &["Estimate of m", "Posterior deviation", "Spectrum"]),
    (RUN, "pumping-test", &["P1", "P2"]),
    (RUN, "leaky-pumping-test", &["P1", "P2", "P3"]),
    (RUN, "hydraulic-tomography", &["Estimate", "Posterior deviation", "W2 in test W1"]),
    (RUN, "resistivity", &["Resistivity"]),
    (RUN, "elastography", &["Truth", "Estimate of", "Error"]),
    (RUN, "stokes", &["Estimate of friction", "Solution ux"]),
    (RUN, "two-species", &["Solution a", "Solution b", "x = 0.5"]),
    (RUN, "square", &["Estimate of m", "Posterior deviation", "Spectrum"]),
    (RUN, "cube", &["Estimate", "Estimate", "Estimate"]),
    (RUN, "nonlinear", &["Estimate", "Solution", "Posterior deviation"]),
    (RUN, "plume", &["Estimate", "Solution", "Posterior deviation"]),
    (SIMULATE, "accelerating-shock", &["Start", "Tracked", "Profiles"]),
    (SIMULATE, "shock-tube", &["Start", "Tracked", "Profiles"]),
    (REDUCE, "burgers", &["Singular", "Modes", "Prediction"]),
    (REDUCE, "tower", &["Hankel", "Gain and error", "Output 1"]),
    (REDUCE, "hot-plate", &["Error", "Error", "Error"]),
    (Source::Example, "airfoil_design", &["That of the design", "Sections", "Cost"]),
    (Source::Example, "aligned_reduction", &["Burgers: aligned", "Burgers: a new", "Nozzle: mean"]),
    (Source::Example, "burgers", &["Singular", "Error", "State"]),
    (Source::Example, "burgers_control", &["Optimal", "Controlled", "Convergence"]),
    (Source::Example, "contaminant", &["Wind", "Synthetic", "Estimate"]),
    (Source::Example, "continuation", &["Estimate", "Estimate", "Sensitivity"]),
    (Source::Example, "elastography", &["Synthetic truth", "MAP point", "Standard deviation"]),
    (Source::Example, "energy_harvesting", &["Vorticity", "Harvest", "At the optimum"]),
    (Source::Example, "euler_lift_and_learn", &["Error", "Density"]),
    (Source::Example, "finite_volumes", &["Synthetic truth", "MAP point", "Standard deviation"]),
    (Source::Example, "flapping", &["Vorticity: cambered", "The last stroke", "Least work"]),
    (Source::Example, "flow_imaging", &["Synthetic", "Interpolated", "Fitted"]),
    (Source::Example, "heaving_airfoil", &["Vorticity", "Vorticity", "Loads"]),
    (Source::Example, "ice_bedrock", &["Synthetic", "Estimated", "Change"]),
    (Source::Example, "ice_sheet", &["Surface speed", "Friction", "Posterior"]),
    (Source::Example, "ill_posedness", &["poisson", "initial heat", "initial wave"]),
    (Source::Example, "impedance_tomography", &["1: change", "1: posterior", "1: objects"]),
    (
        Source::Example,
        "joint_inversion",
        &["Log-diffusivity: synthetic", "Log-diffusivity: estimate", "Initial state: estimate"],
    ),
    (Source::Example, "mcmc_benchmark", &["Synthetic", "Posterior mean", "Posterior deviation"]),
    (Source::Example, "multigrid", &["Convergence"]),
    (Source::Example, "poisson", &["Synthetic truth", "MAP point", "Standard deviation"]),
    (Source::Example, "sensor_placement", &["A:", "D:", "goal:"]),
    (Source::Example, "shape_design", &["Temperature", "Temperature", "Half"]),
    (Source::Example, "shock_tracking", &["Cylinder", "Cylinder", "Diamond, density: tracked"]),
    (Source::Example, "step_flow_control", &["Mean velocity", "Mean velocity"]),
    (Source::Example, "thermal_block", &["Greedy", "Tolerance", "Tolerance"]),
    (Source::Example, "total_variation", &["Synthetic", "H¹", "Total variation"]),
    (Source::Example, "trust_region_rb", &["Synthetic", "Reduced parameter and", "Discrepancy"]),
    (Source::Example, "tubular_reactor", &["Damköhler", "Damköhler", "Error, oscillating"]),
    (Source::Example, "waveform", &["Synthetic", "Estimate", "First source"]),
];

#[derive(clap::Args)]
pub struct Options {
    /// The pictures to remake, such as template-aquifer or poisson [default: all]
    names: Vec<String>,
    /// Draw from the results of the last time, and run nothing
    #[arg(long)]
    no_run: bool,
}

fn picture_name(source: Source, name: &str) -> String {
    if source == Source::Example { name.to_owned() } else { format!("template-{name}") }
}

struct Panel<'a> {
    width: f64,
    content: &'a str,
}

impl Panel<'_> {
    fn title(&self) -> &str {
        let heading = self.content.split_once(r#"<g font-size="14">"#).unwrap_or_default().1;
        heading.split(['<', '>']).nth(2).unwrap_or_default()
    }
}

fn number_after(text: &str, start: &str) -> Option<f64> {
    text.split_once(start)?.1.split(['"', ' ']).next()?.parse().ok()
}

/// In a report, each panel is an element of its own.
fn panels_of_report(html: &str) -> Vec<Panel<'_>> {
    let each = html.split("<svg").skip(1).filter_map(|element| {
        let (attributes, content) = element.split_once("</svg>")?.0.split_once('>')?;
        Some(Panel { width: number_after(attributes, "width=\"")?, content })
    });
    each.collect()
}

/// On an example's page, each is a group that starts a line.
fn panels_of_page(svg: &str) -> Vec<Panel<'_>> {
    let body = svg.split("\n<style>").next().unwrap_or_default();
    let each = body.split("\n<g transform=\"translate(").skip(1).filter_map(|group| {
        let content = group.split_once('>')?.1.strip_suffix("</g>")?;
        // A title stands over the middle of its panel.
        let middle = number_after(content.split_once(r#"<g font-size="14">"#)?.1, "x=\"")?;
        Some(Panel { width: if middle > 0.75 * WIDTH { 2.0 * WIDTH } else { WIDTH }, content })
    });
    each.collect()
}

/// The panels with these `titles`, side by side. A title that is given twice takes the next such panel.
fn picture(mut panels: Vec<Panel<'_>>, titles: &[&str]) -> Result<String> {
    let mut groups = String::new();
    let mut width = 0.0;
    for title in titles {
        let Some(place) = panels.iter().position(|panel| panel.title().starts_with(title)) else {
            let known: Vec<&str> = panels.iter().map(Panel::title).collect();
            return Err(format!("there is no panel {title:?} among {known:?}").into());
        };
        let panel = panels.remove(place);
        groups += &format!(r#"<g transform="translate({width} 0)">{}</g>"#, panel.content);
        width += panel.width;
    }
    if width > COLUMNS * WIDTH {
        return Err(format!("the panels {titles:?} are too wide for one row").into());
    }
    Ok(format!(
        r#"<svg xmlns="http://www.w3.org/2000/svg" width="{width}" height="{HEIGHT}" font-family="DejaVu Sans" font-size="11">{groups}</svg>"#
    ))
}

fn run(source: Source, name: &str, folder: &Path) -> Result {
    let programs = root().join("target/release");
    _ = fs::remove_dir_all(folder);
    match source {
        Source::Example => {
            // At their full sizes these take minutes, and their pictures are the same.
            let shorter: &[&str] = match name {
                "ice_sheet" => &["--columns", "0"],
                "shock_tracking" => &["--case", "cylinder,diamond"],
                "step_flow_control" => &["--cells", "24"],
                "trust_region_rb" => &["--cells", "100"],
                _ => &[],
            };
            output(Command::new(programs.join("examples").join(name)).args(shorter).arg("--out").arg(folder))?
        }
        Source::Template(command) => {
            let invero = || Command::new(programs.join("invero"));
            output(invero().args(["new", name]).arg(folder.join("case")))?;
            output(invero().arg(command).arg(folder.join("case/case.toml")).arg("--out").arg(folder))?
        }
    };
    Ok(())
}

fn draw(source: Source, name: &str, titles: &[&str], folder: &Path) -> Result {
    let svg = match source {
        Source::Example => {
            picture(panels_of_page(&fs::read_to_string(folder.join(format!("{name}.svg")))?), titles)?
        }
        Source::Template(_) => {
            picture(panels_of_report(&fs::read_to_string(folder.join("report.html"))?), titles)?
        }
    };
    let chosen = folder.join("chosen.svg");
    let full = folder.join("chosen.png");
    fs::write(&chosen, svg)?;
    output(
        Command::new("rsvg-convert")
            .args(["--background-color=white", "--zoom", ZOOM, "--output"])
            .args([&full, &chosen]),
    )?;
    let small = root().join("docs/gallery").join(picture_name(source, name)).with_extension("png");
    output(
        Command::new("pngquant")
            .args(["128", "--nofs", "--speed=1", "--strip", "--force", "--output"])
            .args([&small, &full]),
    )?;
    Ok(())
}

pub fn remake(options: &Options) -> Result {
    let names: Vec<String> = PICTURES.iter().map(|own| picture_name(own.0, own.1)).collect();
    if let Some(unknown) = options.names.iter().find(|name| !names.contains(name)) {
        return Err(format!("there is no picture {unknown:?}; there are {names:?}").into());
    }
    if !options.no_run {
        output(cargo().args([
            "build",
            "--release",
            "--workspace",
            "--exclude=xtask",
            "--bins",
            "--examples",
        ]))?;
    }
    let mut faults = Vec::new();
    for (&(source, name, titles), picture) in PICTURES.iter().zip(&names) {
        if options.names.is_empty() || options.names.contains(picture) {
            println!("{picture}");
            let folder = root().join("target/gallery").join(picture);
            let ran = if options.no_run { Ok(()) } else { run(source, name, &folder) };
            let drawn = ran.and_then(|()| draw(source, name, titles, &folder));
            faults.extend(drawn.err().map(|error| format!("{picture}: {error}")));
        }
    }
    if faults.is_empty() { Ok(()) } else { Err(faults.join("\n").into()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn every_template_and_example_has_a_small_picture_in_the_gallery() {
        let page = fs::read_to_string(root().join("docs/gallery.md")).unwrap();
        let listed =
            |folder: &str| fs::read_dir(root().join(folder)).unwrap().map(|entry| entry.unwrap().path());
        let templates =
            listed("crates/invero-case/templates").filter(|path| path.is_dir()).map(|path| (RUN, path));
        let examples =
            listed("examples").filter(|path| path.extension().is_some_and(|ending| ending == "rs"));
        for (source, path) in templates.chain(examples.map(|path| (Source::Example, path))) {
            let name = picture_name(source, &path.file_stem().unwrap().to_string_lossy());
            assert!(PICTURES.iter().any(|own| picture_name(own.0, own.1) == name), "{name}");
            assert!(page.contains(&format!("(gallery/{name}.png)")), "{name}");
            assert!(
                fs::metadata(root().join(format!("docs/gallery/{name}.png"))).unwrap().len() < 50_000,
                "{name}"
            );
        }
    }
}
