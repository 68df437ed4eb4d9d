//! Images the objects in a tank of water from the voltages on 32 electrodes, with the complete electrode model.
//!
//! `--data DIR` reads the files of the Kuopio Tomography Challenge 2023: `ref.mat` for water alone, and each `dataK.mat`.
//! A `trueK.mat` is read only once its image has been written. Without `--data` the measurements are synthetic, and
//! `--study N` scores the segmentation's level on `N` random tanks.

use std::path::{Path, PathBuf};
use std::process::ExitCode;
use std::time::Instant;

use invero::io::array::write_npy_bytes;
use invero::io::plot::{Chart, Map, Panel};
use invero::prelude::*;
use invero_examples::tank::{
    self, Estimate, Image, Imager, LEVEL, Measurement, PIXELS, Phantom, RADIUS, Simulator,
};
use invero_examples::{Example, Result, exit_code, field, json, say};
use rayon::prelude::*;

#[derive(clap::Args)]
struct Options {
    /// The folder with ref.mat, data1.mat and so on
    #[arg(long, value_name = "DIR")]
    data: Option<PathBuf>,
    /// Score levels of the segmentation on this many simulated tanks
    #[arg(long, value_name = "N", conflicts_with = "data")]
    study: Option<u64>,
}

/// The levels that a study scores.
const LEVELS: [f64; 7] = [0.3, 0.5, 0.75, 1.0, 1.25, 1.5, 2.0];

fn mean(values: &[f64]) -> f64 {
    values.iter().sum::<f64>() / values.len() as f64
}

/// The mean Dice overlap over random tanks, at each level of the sharp estimate and of the smooth one.
fn study(example: &Example, simulator: &Simulator, imager: &Imager, tanks: u64) -> Result {
    let scores = |seed: u64| -> Result<[[f64; LEVELS.len()]; 2]> {
        let phantom = Phantom::random(seed);
        let [smooth, sharp] = imager.estimates(&simulator.measure(Some(&phantom), 1 + seed)?)?;
        let truth = phantom.image();
        let dice = |image: Image| mean(&image.overlaps(&truth).iter().map(|own| own.1).collect::<Vec<_>>());
        let of_smooth = |position| imager.space.value_at(smooth.change.as_slice(), position).unwrap_or(0.0);
        Ok([
            LEVELS
                .map(|level| dice(Image::of_change(|position| imager.sharp_change(&sharp, position), level))),
            LEVELS.map(|level| dice(Image::of_change(of_smooth, level))),
        ])
    };
    let all =
        (0..tanks).into_par_iter().map(|seed| scores(seed).map_err(|error| format!("tank {seed}: {error}")));
    let all = all.collect::<std::result::Result<Vec<_>, _>>()?;
    let [sharp, smooth] = [0, 1].map(|kind| -> Vec<f64> {
        (0..LEVELS.len()).map(|k| mean(&all.iter().map(|own| own[kind][k]).collect::<Vec<_>>())).collect()
    });
    say!("level  {LEVELS:5.2?}\nsharp  {sharp:.3?}\nsmooth {smooth:.3?}");
    let chart = Chart::new("Simulated tanks", "level", "mean Dice overlap")
        .line("sharp", LEVELS.into_iter().zip(sharp.clone()))
        .line("smooth", LEVELS.into_iter().zip(smooth.clone()));
    example.finish(
        json!({ "tanks": tanks, "levels": LEVELS, "sharp": sharp, "smooth": smooth }),
        &[chart.draw()],
    )
}

/// The water of a folder, and each of its targets with its name.
fn read(folder: &Path) -> Result<(Measurement, Vec<(String, Measurement)>)> {
    let water = Measurement::read(&folder.join("ref.mat"), "ref")?;
    let target =
        |(name, path): (String, PathBuf)| Ok((name, water.beside(Measurement::read(&path, "")?, &path)?));
    let targets = tank::targets(folder)?.into_iter().map(target).collect::<Result<_>>()?;
    Ok((water, targets))
}

fn pictures(
    name: &str,
    space: &Space,
    smooth: &Estimate,
    image: &Image,
    truth: Option<&Image>,
) -> Result<[Panel; 3]> {
    let deviation = Prior::variance(&smooth.posterior)?.map(f64::sqrt);
    let labels = |x, y| {
        let own = image.sign(x, y)?;
        Some(truth.and_then(|truth| truth.sign(x, y)).map_or(own, |other| (2.0 * own + other) / 3.0))
    };
    let title = format!("{name}: objects{}", if truth.is_some() { ", over the truth" } else { "" });
    let largest = smooth.change.amax();
    Ok([
        field(&format!("{name}: change of ln conductivity"), space, smooth.change.as_slice(), &[])
            .range(-largest, largest)
            .draw(),
        field(&format!("{name}: posterior deviation"), space, deviation.as_slice(), &[]).draw(),
        Map::new(&title, [-RADIUS, RADIUS], [-RADIUS, RADIUS], labels).range(-1.0, 1.0).draw(),
    ])
}

fn run() -> Result {
    let (example, options) = Example::with_options::<Options>("impedance_tomography");
    let mesh = tank::mesh(2, example.size(0.008, 0.012))?;
    let (water, targets, mut simulated_truth) = match &options.data {
        Some(folder) => read(folder).map(|(water, targets)| (water, targets, None))?,
        None => {
            let simulator = Simulator::new(&tank::mesh(example.size(5, 3), example.size(0.003, 0.005))?)?;
            let water = simulator.measure(None, 0)?;
            if let Some(tanks) = options.study {
                return study(&example, &simulator, &Imager::new(&mesh, &water)?, tanks.max(1));
            }
            let phantom = Phantom::usual();
            (water, vec![("1".to_owned(), simulator.measure(Some(&phantom), 1)?)], Some(phantom.image()))
        }
    };

    let imager = Imager::new(&mesh, &water)?;
    say!("water: conductivity {:.3}, fitted to {:.1}%", imager.log_conductivity.exp(), 100.0 * imager.misfit);

    let mut rows = Vec::new();
    let mut all = Vec::new();
    let mut panels = Vec::new();
    for (name, target) in targets {
        let clock = Instant::now();
        let [smooth, sharp] = imager.estimates(&target)?;
        let image = Image::of_change(|position| imager.sharp_change(&sharp, position), LEVEL);
        let seconds = clock.elapsed().as_secs_f64();
        example
            .write(&format!("segmentation{name}.npy"), |out| write_npy_bytes(out, &[PIXELS; 2], &image.0))?;

        let file = options
            .data
            .as_ref()
            .map(|folder| folder.join(format!("true{name}.mat")))
            .filter(|path| path.exists());
        let truth = file.as_deref().map(Image::read).transpose()?.or(simulated_truth.take());
        let overlaps = truth.as_ref().map_or(Vec::new(), |truth| image.overlaps(truth));
        let listed: String = overlaps.iter().map(|(kind, dice)| format!(", Dice {dice:.3} {kind}")).collect();
        say!(
            "target {name}: {} and {} iterations in {seconds:.1} s{listed}",
            smooth.iterations,
            sharp.iterations
        );
        all.extend(overlaps.iter().map(|overlap| overlap.1));
        panels.extend(pictures(&name, &imager.space, &smooth, &image, truth.as_ref())?);
        rows.push(json!({
            "target": name,
            "seconds": seconds,
            "missing": (&target.voltages + &water.voltages).iter().filter(|voltage| voltage.is_nan()).count(),
            "misfit": sharp.misfit,
            "smooth_scales": smooth.scales,
            "sharp_scales": sharp.scales,
            "dice": overlaps.into_iter().collect::<serde_json::Value>(),
        }));
    }
    let summary = json!({
        "conductivity": imager.log_conductivity.exp(),
        "water_misfit": imager.misfit,
        "relative_error": imager.relative_error,
        "absolute_error": imager.absolute_error,
        "mean_dice": (!all.is_empty()).then(|| mean(&all)),
        "contact_impedances": imager.log_impedances.iter().map(|own| own.exp()).collect::<Vec<_>>(),
        "targets": rows,
    });
    example.finish(summary, &panels)
}

fn main() -> ExitCode {
    exit_code(run())
}
