//! The file of a resistivity survey, as readings of apparent resistivity.

use std::path::PathBuf;

use invero_fem::Space;
use invero_io::survey::{self as file, Measurement};
use invero_mesh::{Mesh, Position};

use super::job::Job;
use super::places::{bounding_box, distance};
use super::profile::Profile;
use super::quadrupoles::{Quadrupole, uniform_resistances};
use super::quantities::Quantity;
use super::readings::error_model;
use super::rows::{LeftOut, NO_VALUE, NoiseLevel, Readings, Row};
use crate::error::{Blame, Error, Result, positive, refuse};
use crate::schema::NoiseKind;

/// The relative error of a reading for which neither the file nor the case gives one.
const USUAL_ERROR: f64 = 0.03;

/// Over uniform ground, a reading must be above this fraction of the potentials that it is the difference of.
const LEAST_SIGNAL: f64 = 1e-5;

/// The pictures reach this many times the greatest median depth of investigation.
const DEPTH_SHOWN: f64 = 2.0;

/// A survey as it has been read, before there is a mesh.
pub struct Measured {
    path: PathBuf,
    pub profile: Profile,
    readings: Vec<Measurement>,
    left_out: Vec<LeftOut>,
}

/// The electrodes of a survey, and for each reading that is fitted, its own.
pub struct Survey {
    pub profile: Profile,
    pub quadrupoles: Vec<Quadrupole>,
    /// The geometric factors: apparent resistivity over resistance.
    pub factors: Vec<f64>,
}

impl Measured {
    pub fn read(job: &Job<'_>, warnings: &mut Vec<String>) -> Result<Self> {
        let name = &job.keys.observations.file;
        let survey: file::Survey = job.inputs.survey(name)?;
        let path = job.inputs.path(name);
        let profile = Profile::new(&survey, warnings).within(path.display())?;
        let mut left_out = Vec::new();
        let mut readings = Vec::new();
        for mut reading in survey.readings {
            // A scheme of measurements has no values yet.
            let has_value =
                reading.resistance.or(reading.apparent_resistivity).is_some_and(|value| value != 0.0);
            if job.keys.is_simulated && !has_value {
                reading.resistance = None;
                reading.apparent_resistivity = Some(1.0);
            }
            match flaw(&reading, &profile) {
                Some(reason) => left_out.push(LeftOut { line: reading.line, reason }),
                None => readings.push(reading),
            }
        }
        check_any(&path, readings.len(), &left_out)?;
        Ok(Self { path, profile, readings, left_out })
    }

    /// The readings as apparent resistivities. Their geometric factors are exact under a level surface of a generated mesh,
    /// and otherwise come from cubic elements on the first and finest of `meshes`.
    pub fn convert(
        self,
        job: &Job<'_>,
        meshes: &[Mesh],
        warnings: &mut Vec<String>,
    ) -> Result<(Survey, Readings)> {
        let Self { path, profile, readings, mut left_out } = self;
        let keys = &job.keys.observations;
        if meshes[0].dimension() != 2 {
            refuse!("mesh" => "a resistivity survey needs a section, whose axes are x and the elevation y");
        }
        let all: Vec<Quadrupole> = readings.iter().map(|reading| Quadrupole(reading.electrodes)).collect();
        let generated =
            job.keys.mesh.generate.as_ref().filter(|own| own.outline.is_none() && own.holes.is_empty());
        let level = generated.filter(|own| own.water_level.is_none()).and(profile.level());
        let uniform: Vec<f64> = match level {
            Some(level) => all.iter().map(|own| own.half_space(&profile, level)).collect(),
            None => {
                // An error in a factor stays in the fit. With only two generated cells between electrodes it can reach 1%.
                let is_coarse = job.keys.mesh.generate.is_some() && meshes.len() == 1;
                let finer = is_coarse.then(|| meshes[0].refined()).transpose()?;
                let space = Space::new(finer.as_ref().unwrap_or(&meshes[0]), 3)?;
                uniform_resistances(job.summing_team(), &space, &profile, &all)?.as_slice().to_vec()
            }
        };
        if level.is_none()
            && !job.keys.is_simulated
            && readings.iter().any(|reading| reading.resistance.is_none())
        {
            warnings.push(
                "the ground is not level, and the file gives rhoa with no k, r or u and i. Its rhoa is taken to allow for the \
                 topography already; if the instrument computed it for level ground, give the resistances".into(),
            );
        }
        let errors = relative_errors(job, &path, &readings, warnings)?;

        let is_multiplicative = keys.noise == NoiseKind::Multiplicative;
        let mut survey = Survey { profile, quadrupoles: Vec::new(), factors: Vec::new() };
        let mut rows = Vec::new();
        for (k, reading) in readings.iter().enumerate() {
            let factor = uniform[k].recip();
            let value =
                reading.resistance.map(|own| own * factor).or(reading.apparent_resistivity).unwrap_or(0.0);
            let value = if job.keys.is_simulated { 1.0 } else { value };
            let potentials: f64 =
                all[k].couplings(&survey.profile).map(|(a, b, _)| distance(a, b).recip()).sum();
            let line = reading.line;
            if !(uniform[k].abs() * std::f64::consts::TAU > LEAST_SIGNAL * potentials) {
                left_out
                    .push(LeftOut { line, reason: "its electrodes would read nothing over uniform ground" });
            } else if value < 0.0 && is_multiplicative {
                left_out.push(LeftOut { line, reason: "its apparent resistivity is negative, and that sign cannot be fitted in a logarithm" });
            } else {
                let sigma = errors[k] * if is_multiplicative { 1.0 } else { value.abs() };
                let position = all[k].pseudo_position(&survey.profile);
                rows.push(Row {
                    line,
                    name: String::new(),
                    experiment: 0,
                    quantity: 0,
                    position,
                    terms: Vec::new(),
                    time: 0.0,
                    value,
                    sigma,
                });
                survey.quadrupoles.push(all[k]);
                survey.factors.push(factor);
            }
        }
        left_out.sort_by_key(|own| own.line);
        check_any(&path, rows.len(), &left_out)?;
        let readings = Readings::new(path, rows, vec![Quantity::unnamed(job.keys)], NoiseLevel::Stated);
        Ok((survey, Readings { left_out, ..readings }))
    }
}

impl Survey {
    /// The part of the section that its `readings` can say anything of.
    pub fn window(&self, readings: &Readings) -> [Position; 2] {
        let [low, high] = bounding_box(&self.profile.electrodes);
        let depth = DEPTH_SHOWN * readings.rows.iter().map(|row| -row.position[1]).fold(0.0, f64::max);
        let margin = self.profile.spacing.max(0.015 * (high[0] - low[0]));
        [[low[0] - margin, low[1] - depth, 0.0], [high[0] + margin, high[1] + margin, 0.0]]
    }
}

fn check_any(path: &std::path::Path, kept: usize, left_out: &[LeftOut]) -> Result<()> {
    match left_out.first().filter(|_| kept == 0) {
        Some(first) => {
            let problem = format_args!(" is left out, since {}, and so is every other reading", first.reason);
            Err(Error::in_row(path, first.line, problem))
        }
        None => Ok(()),
    }
}

/// Why a reading cannot be fitted, whatever the ground.
fn flaw(reading: &Measurement, profile: &Profile) -> Option<&'static str> {
    let quadrupole = Quadrupole(reading.electrodes);
    let [a, b, m, n] = reading.electrodes;
    let is_shorted =
        quadrupole.couplings(profile).any(|(from, to, _)| distance(from, to) < 0.5 * profile.spacing);
    match reading.resistance.or(reading.apparent_resistivity) {
        _ if !reading.is_valid => Some("the file marks it as not valid"),
        None => Some(NO_VALUE),
        Some(0.0) => Some("its value is zero"),
        Some(_) if a == b || m == n || is_shorted => Some("it has an electrode twice"),
        Some(_) => None,
    }
}

/// Each reading's error as a fraction of it: by the case's error model, or else as the file gives it.
fn relative_errors(
    job: &Job<'_>,
    path: &std::path::Path,
    readings: &[Measurement],
    warnings: &mut Vec<String>,
) -> Result<Vec<f64>> {
    let keys = &job.keys.observations;
    if let Some([relative, absolute]) = error_model(keys)? {
        let error = |reading: &Measurement| match reading.resistance.zip(reading.current) {
            _ if absolute == 0.0 => Ok(relative),
            Some((resistance, current)) if current != 0.0 => {
                Ok(relative + absolute / (resistance * current).abs())
            }
            _ => Err(Error::in_row(
                path,
                reading.line,
                " has no current i, and the absolute error is in volts",
            )
            .at("observations.absolute_error")),
        };
        return readings.iter().map(error).collect();
    }

    let stated: Vec<Option<f64>> =
        readings.iter().map(|own| own.relative_error.filter(|&own| own > 0.0)).collect();
    let count = stated.iter().flatten().count();
    let is_per_cent = 2 * stated.iter().flatten().filter(|&&error| error >= 0.5).count() > count;
    if is_per_cent {
        warnings.push("most errors in the file are 0.5 or more, so they are taken as per cent; `err/%` in its header says so".into());
    }
    if count < readings.len() && keys.sigma.is_none() {
        let some = if count == 0 {
            String::new()
        } else {
            format!(" for {} of its readings", readings.len() - count)
        };
        warnings.push(format!(
            "the file gives no errors{some}, so {}% is taken; set observations.relative_error if you know better",
            100.0 * USUAL_ERROR
        ));
    }
    let usual = positive("observations.sigma", keys.sigma.unwrap_or(USUAL_ERROR))?;
    Ok(stated
        .into_iter()
        .map(|own| own.map_or(usual, |own| if is_per_cent { 0.01 * own } else { own }))
        .collect())
}
