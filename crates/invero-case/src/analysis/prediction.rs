//! The `[prediction]` table: quantities of interest under the posterior.

use std::sync::Arc;

use invero_adjoint::Forward;
use invero_bayes::{Laplace, Prediction, Predictor};
use invero_fem::{Domain, Points};
use invero_solvers::SparseMatrix;

use crate::build::{Job, Probe, Setup, Wanted, onto_mesh};
use crate::error::{Blame, Error, Result, count, refuse};
use crate::schema::{Keys, PredictionKeys, QuantityKeys};

const MOST_SAMPLES: usize = 10_000_000;

/// Whether the chains record something of this name themselves.
pub fn is_reserved(keys: &Keys, name: &str) -> bool {
    let is_mean = keys.system.fields.iter().any(|field| name.strip_prefix("mean_of_") == Some(&field.name));
    is_mean || ["misfit", "mean_of_m", "chain", "draw"].contains(&name) || name.starts_with("eigenvector_")
}

pub struct Quantities {
    pub names: Vec<String>,
    /// It has a reading for each name.
    pub forward: Arc<dyn Forward>,
    predictor: Predictor,
    warnings: Vec<String>,
}

/// The quantity whose table is at `key`.
fn observe(
    job: &Job<'_>,
    key: &str,
    keys: &QuantityKeys,
    setup: &Setup,
    warnings: &mut Vec<String>,
) -> Result<Probe> {
    let mesh = setup.geometry.mesh();
    let degree = job.keys.system.states.iter().map(|state| 2 * state.degree).fold(4, usize::max);
    let over = |domain: Domain| setup.geometry.quadrature(job.keys, &domain, degree);
    let points = match (&keys.at, &keys.region, &keys.boundary) {
        (Some(at), None, None) if at.len() == mesh.dimension() => {
            let mut position = [0, 1, 2].map(|axis| at.get(axis).copied().unwrap_or(0.0));
            if let Some(distance) = onto_mesh(setup.geometry.coarsest(), &mut position) {
                warnings.push(format!(
                    "{key}.at lies just outside the mesh, and was moved onto its boundary by {distance:.2e}"
                ));
            }
            Points::at(mesh, &[position]).at(format_args!("{key}.at"))?
        }
        (Some(at), None, None) => {
            refuse!(format_args!("{key}.at") => "`at` has {} coordinates, but the mesh has {} axes", at.len(), mesh.dimension())
        }
        (None, region, None) => {
            over(region.as_ref().map_or(Domain::Cells, Domain::region)).at(format_args!("{key}.region"))?
        }
        (None, None, Some(boundary)) => {
            over(Domain::boundary(boundary)).at(format_args!("{key}.boundary"))?
        }
        _ => refuse!(key => "give only one of `at`, `region` and `boundary`"),
    };
    let weights = points.weights();
    let whole = if keys.average { weights.iter().sum() } else { 1.0 };
    let sum = SparseMatrix::from_rows(1, weights.len(), |_, row| {
        row.extend(weights.iter().map(|weight| weight / whole).enumerate())
    })?;
    let probe = Probe { formula: Some(keys.formula.clone()), points, mixing: Some(sum) };
    setup.model.equations.groups[0].observation(&setup.geometry, &probe).at(format_args!("{key}.formula"))?;
    Ok(probe)
}

impl Quantities {
    pub fn new(job: &Job<'_>, keys: &PredictionKeys, setup: &Setup) -> Result<Self> {
        let mut predictor = Predictor::default();
        predictor.rank = count("prediction.rank", keys.rank, 1, usize::MAX)?;
        predictor.samples =
            count("prediction.samples", keys.samples, if keys.samples == 0 { 0 } else { 2 }, MOST_SAMPLES)?;
        predictor.seed = keys.seed;

        let mut names = Vec::new();
        let mut warnings = Vec::new();
        let mut probes = Vec::new();
        let mut wanted = Vec::new();
        for (k, own) in keys.quantities.iter().enumerate() {
            let key = format!("prediction.quantities[{k}]");
            let name = &own.name;
            if name.trim().is_empty()
                || names.contains(name)
                || is_reserved(job.keys, name)
                || job.keys.unknowns.contains_key(name)
            {
                refuse!(format_args!("{key}.name") => "the name {name:?} is empty, or already in use");
            }
            let time = match (own.t, setup.timeline()) {
                (Some(_), None) => {
                    refuse!(format_args!("{key}.t") => "{name:?} has a `t`, but the case has no [time]")
                }
                (Some(time), Some(timeline)) if !timeline.contains(time) => {
                    return Err(Error::out_of_range(
                        format_args!("{key}.t"),
                        time,
                        "in the time window, from 0 to time.end",
                    ));
                }
                (time, timeline) => time.or(timeline.map(|timeline| timeline.end())).unwrap_or(0.0),
            };
            probes.push(observe(job, &key, own, setup, &mut warnings).within(format_args!("{name:?}"))?);
            let experiments = &setup.geometry.vocabulary.experiments;
            let experiment = match &own.experiment {
                Some(_) if !experiments.are_named() => {
                    refuse!(format_args!("{key}.experiment") => "{name:?} has an `experiment`, but the case has no [experiments]")
                }
                Some(own) => {
                    experiments.find(own).map_err(Error::invalid).at(format_args!("{key}.experiment"))?
                }
                None if experiments.count() == 1 => 0,
                None => {
                    refuse!(format_args!("{key}.experiment") => "say in which `experiment` {name:?} is predicted")
                }
            };
            wanted.push(Wanted { output: k, experiment, time });
            names.push(name.clone());
        }
        if probes.is_empty() {
            refuse!("there is nothing to predict; add a [[prediction.quantities]] table");
        }
        Ok(Self {
            names,
            forward: setup.model.equations.observing(
                job,
                &setup.geometry,
                &probes,
                setup.timeline(),
                &wanted,
            )?,
            predictor,
            warnings,
        })
    }

    pub fn predict(
        &self,
        laplace: &Laplace,
        warnings: &mut Vec<String>,
    ) -> Result<Vec<(String, Prediction)>> {
        warnings.extend_from_slice(&self.warnings);
        let predictions = self.predictor.predict(&*self.forward, laplace)?;
        let all = self.predictor.samples;
        let failed = all - predictions[0].samples.len();
        if failed > 0 {
            warnings.push(format!("the solve failed for {failed} of the {all} samples of the prediction, which were left out and may bias it"));
        }
        Ok(self.names.iter().cloned().zip(predictions).collect())
    }
}
