//! The inverse problem of a case.

use std::fmt;
use std::sync::Arc;
use std::time::{Duration, Instant};

use invero_adjoint::{Forward, Noise, Problem, Timeline};
use invero_bayes::{Joint, ModelError, Prior, Trend};
use invero_fem::Space;
use invero_io::saved::{Constant, Unknowns};
use invero_mesh::Position;
use invero_optim::{Bounds, LeastSquares, Norm, Regularization};
use invero_solvers::{Block, Vector, dense};

use super::field::Part;
use super::geometry::Geometry;
use super::job::{Job, Resolution};
use super::model::Model;
use super::observations::with_loss;
use super::penalty;
use super::prior::{self, FieldsAndTrend};
use super::rows::NO_VALUE;
use super::solver::PriorSolver;
use super::tuning::Tuning;
use super::unknowns::{Flat, Unknown};
use crate::error::{Cause, Result, refuse};
use crate::schema::{Keys, NoiseKind, Scale};

/// A sigma that is estimated starts as this fraction of the readings' spread.
const FIRST_SIGMA: f64 = 0.1;

/// What keeps the field from following the noise.
enum Penalty {
    /// There is no field.
    None,
    Prior(FieldsAndTrend),
    Norm(Arc<Norm>),
}

/// The problem, prior and spaces of a case, for a method of your own. Printing it gives its sizes.
///
/// The parameter is the nodes of each field, followed by the unknowns in the order of the case.
/// An unknown with `log = true` stands there as its natural logarithm.
pub struct Setup {
    problem: Problem,
    penalty: Penalty,
    prior_solver: PriorSolver,
    bounds: Option<Bounds>,
    pub(crate) tuning: Tuning,
    /// Whether the readings come from time steps.
    is_stepped: bool,
    pub(crate) geometry: Geometry,
    pub(crate) model: Model,
    /// The error that has been folded into the problem's data and noise.
    pub(crate) model_error: Option<ModelError>,
    /// The time that it took, without that for reading files.
    pub(crate) elapsed: Duration,
    warnings: Vec<String>,
    axes: [&'static str; 3],
}

impl Setup {
    pub(crate) fn new(job: &Job<'_>, resolution: Resolution) -> Result<Self> {
        Self::build(job, resolution).map_err(|error| {
            // A name that is missing, or a sensor that is outside, may be the fault of how the mesh was saved.
            let is_of_mesh = matches!(error.cause(), Cause::Mesh(_) | Cause::Row { .. });
            let file = job.keys.mesh.file.as_ref().filter(|_| is_of_mesh);
            match file.and_then(|file| job.inputs.mesh(file).ok()?.1.pop()) {
                Some(doubt) => error.with_advice(doubt),
                None => error,
            }
        })
    }

    fn build(job: &Job<'_>, resolution: Resolution) -> Result<Self> {
        let keys = job.keys;
        if keys.prior.is_some() && !keys.is_bayesian() {
            let table = if keys.regularization.is_some() { "regularization" } else { "identification" };
            refuse!(table => "it takes the place of [prior]; give only one of them");
        }
        let geometry = Geometry::new(job, resolution)?;
        let clock = Instant::now();
        let prior_solver = PriorSolver::new(job);
        let penalty = || -> Result<Penalty> {
            let has_priors =
                keys.is_simulated || keys.system.fields.iter().all(|field| field.prior.is_some());
            Ok(match keys.has_field() {
                false => Penalty::None,
                true if has_priors && keys.is_bayesian() => {
                    Penalty::Prior(prior::build(keys, &geometry, Tuning::default(), &prior_solver)?)
                }
                true => Penalty::Norm(penalty::build(keys, &geometry)?),
            })
        };
        let (model, penalty) = rayon::join(|| Model::new(job, &geometry, 0), penalty);
        let model = model?;
        let penalty = penalty?;

        let unknowns = &geometry.vocabulary.unknowns;
        let guesses: Vec<f64> = unknowns.iter().map(|unknown| unknown.guess).collect();
        let sigma = geometry.is_sigma_estimated().then(|| first_sigma(keys, &model.observed.data));
        Ok(Self {
            problem: problem(keys, &model, sigma, 1.0, regularization(&penalty, unknowns, &guesses)?)?,
            tuning: Tuning::default(),
            model_error: None,
            warnings: Vec::new(),
            axes: keys.mesh.axes(),
            is_stepped: !keys.is_laplace(),
            bounds: bounds(geometry.nodes(), unknowns)?,
            elapsed: geometry.elapsed + clock.elapsed(),
            penalty,
            prior_solver,
            geometry,
            model,
        })
    }

    /// The same with this error of the model in its data and noise.
    pub(super) fn folding(mut self, keys: &Keys, error: ModelError) -> Result<Self> {
        self.model_error = Some(error);
        self.problem = self.problem_with(keys, None, self.start())?;
        Ok(self)
    }

    /// The same with the warnings for a caller who will not run the case.
    pub(crate) fn with_warnings(mut self, keys: &Keys) -> Self {
        self.warnings.clone_from(&self.geometry.warnings);
        if let Some(sigma) = self.first_sigma(keys) {
            self.warnings.push(format!(
                "the case gives no sigma, which only a run estimates; this problem has the guess {sigma:.3e}"
            ));
        }
        if keys.evidence.is_some() {
            self.warnings.push(
                "only a run lets the evidence choose scales; this problem has those that it starts from"
                    .into(),
            );
        }
        if !keys.is_bayesian() {
            self.warnings.push("only a run weights the regularization; this problem has a quadratic one of weight 1, and no bounds on a field".into());
        }
        self
    }

    /// What to know before using a problem from [`Case::build`](crate::Case::build), such as a sigma that is only a guess.
    pub fn warnings(&self) -> &[String] {
        &self.warnings
    }

    /// The cost to minimize, with its forward map, data and noise.
    ///
    /// An unknown with no `sigma` adds nothing to it. If the case leaves the noise to be estimated, its sigma here is
    /// a tenth of the spread of the readings, or 10% for multiplicative noise. Steps, cells and scales that the case
    /// leaves to the run are as it first chooses them. With `[model_error]`, its data are the readings less the mean error.
    pub fn problem(&self) -> &Problem {
        &self.problem
    }

    /// Where a minimization starts: the prior's mean, and the guesses.
    pub fn start(&self) -> &Vector {
        self.problem.penalty().mean()
    }

    /// The prior of the whole parameter, if every field and unknown have one.
    pub fn prior(&self) -> Option<Arc<dyn Prior>> {
        let moments = self.unknowns().iter().map(|unknown| Some([unknown.guess, unknown.sigma?]));
        let moments =
            moments.collect::<Option<Vec<_>>>().filter(|_| !matches!(self.penalty, Penalty::Norm(_)))?;
        self.with_priors(&moments).prior().ok()
    }

    /// The bounds of the parameter, if an unknown has any.
    pub fn bounds(&self) -> Option<&Bounds> {
        self.bounds.as_ref()
    }

    /// The space of the state, or of the first of several.
    pub fn state_space(&self) -> &Space {
        &self.model.states[0].space
    }

    /// Each scalar state and each component of a vector. After them, the state has a multiplier for each mean or
    /// reference point.
    pub fn states(&self) -> &[Part] {
        &self.model.states
    }

    /// The space of the field, or of the first of several, if the case has one.
    pub fn parameter_space(&self) -> Option<&Space> {
        self.fields().first().map(|field| &field.space)
    }

    /// The unknown fields, which are the first entries of the parameter.
    pub fn fields(&self) -> &[Part] {
        &self.geometry.fields.estimated
    }

    /// The names of the unknowns, which are the last entries of the parameter.
    pub fn unknown_names(&self) -> Vec<&str> {
        self.unknowns().iter().map(|unknown| unknown.name.as_str()).collect()
    }

    /// For each unknown, whether its entry of the parameter is its logarithm.
    pub fn unknown_logarithms(&self) -> Vec<bool> {
        self.unknowns().iter().map(|unknown| unknown.is_log).collect()
    }

    /// What the case calls its coordinates, such as `r` and `z`.
    pub fn axes(&self) -> &[&'static str] {
        &self.axes[..self.geometry.mesh().dimension()]
    }

    /// The lowest and the highest corner of the box that is of interest, if the mesh reaches far beyond the sensors.
    pub fn window(&self) -> Option<[Position; 2]> {
        self.geometry.window
    }

    /// The time steps, if the case has any.
    pub fn timeline(&self) -> Option<&Timeline> {
        self.geometry.timeline()
    }

    pub(crate) fn unknowns(&self) -> &[Unknown] {
        &self.geometry.vocabulary.unknowns
    }

    /// The entries of the parameter for those nodes of a field that are in the window, or for all if it has none.
    pub(crate) fn nodes_of_interest(&self, field: &Part) -> Vec<usize> {
        let nodes = field.range.clone().zip(field.space.nodes());
        let shown: Vec<usize> =
            nodes.filter(|own| self.geometry.is_of_interest(*own.1)).map(|own| own.0).collect();
        if shown.is_empty() { field.range.clone().collect() } else { shown }
    }

    /// The constants' entries of a parameter.
    pub(crate) fn entries<'a>(&self, parameter: &'a Vector) -> &'a [f64] {
        &parameter.as_slice()[self.geometry.nodes()..]
    }

    /// The sigma to start from, if it is estimated.
    pub(crate) fn first_sigma(&self, keys: &Keys) -> Option<f64> {
        self.geometry.is_sigma_estimated().then(|| first_sigma(keys, self.problem.data()))
    }

    /// The problem with another estimate of `sigma`, and with the constants scaled as they are `near`.
    pub(crate) fn problem_with(&self, keys: &Keys, sigma: Option<f64>, near: &Vector) -> Result<Problem> {
        let regularization = regularization(&self.penalty, self.unknowns(), self.entries(near))?;
        let Some(error) = &self.model_error else {
            return problem(keys, &self.model, sigma, self.tuning[Scale::Noise].exp(), regularization);
        };
        let (data, noise) = error.fold(&self.model.observed.data, &self.model.observed.noise)?;
        self.model.problem(data, noise, regularization)
    }

    /// The problem with another map to the same readings.
    pub(crate) fn problem_through(&self, keys: &Keys, forward: Arc<dyn Forward>) -> Result<Problem> {
        let regularization = regularization(&self.penalty, self.unknowns(), self.entries(self.start()))?;
        let noise = noise(keys, &self.model, self.first_sigma(keys), 1.0)?;
        Ok(Problem::new(forward, self.problem.data().clone(), noise, regularization)?)
    }

    /// The problem with other data and noise.
    pub(crate) fn problem_of(&self, data: Vector, noise: Noise) -> Result<Problem> {
        let regularization = regularization(&self.penalty, self.unknowns(), self.entries(self.start()))?;
        self.model.problem(data, noise, regularization)
    }

    /// The priors of the fields under another tuning, if they have any.
    pub(crate) fn field_priors(&self, keys: &Keys, tuning: Tuning) -> Result<Option<FieldsAndTrend>> {
        let Penalty::Prior(own) = &self.penalty else { return Ok(None) };
        let mut priors = own.clone();
        let tuned = keys.tuned_field();
        priors.fields[tuned] = prior::of_field(keys, tuned, &self.geometry, tuning, &self.prior_solver)?.0;
        Ok(Some(priors))
    }

    /// The same case with other scales of the prior and of stated errors.
    pub(crate) fn tuned(mut self, keys: &Keys, tuning: Tuning) -> Result<Self> {
        if tuning != self.tuning {
            self.penalty = self.field_priors(keys, tuning)?.map_or(self.penalty, Penalty::Prior);
            self.tuning = tuning;
            self.problem = self.problem_with(keys, self.first_sigma(keys), self.start())?;
        }
        Ok(self)
    }

    /// Gives `unknowns` the fields with these priors.
    pub(crate) fn put_priors(&self, priors: &FieldsAndTrend, unknowns: &mut Unknowns) {
        let mut fields =
            self.fields().iter().map(|field| field.space.clone()).zip(priors.fields.iter().cloned());
        unknowns.field = fields.next();
        unknowns.further_fields = fields.collect();
        unknowns.trend.clone_from(&priors.trend);
        if !self.is_only_m() {
            unknowns.field_names = self.fields().iter().map(|field| field.name.clone()).collect();
        }
    }

    /// Whether it has no other field than `m`, which the outputs then leave unnamed.
    pub(crate) fn is_only_m(&self) -> bool {
        self.fields().iter().all(|field| field.name == "m")
    }

    /// The parameter's parts with their priors, given the mean and the deviation for each constant's entry.
    pub(crate) fn with_priors(&self, moments: &[[f64; 2]]) -> Unknowns {
        let mut unknowns = Unknowns::default();
        if let Penalty::Prior(priors) = &self.penalty {
            self.put_priors(priors, &mut unknowns);
        }
        let constant =
            |(own, &[mean, std]): (&Unknown, &[f64; 2])| Constant::new(&own.name, own.is_log, mean, std);
        unknowns.constants = self.unknowns().iter().zip(moments).map(constant).collect();
        unknowns
    }

    /// For each constant, the change of the parameter for a unit of its entry, with the field following its mean.
    pub(crate) fn constant_directions(&self) -> Block {
        let count = self.unknowns().len();
        let trend = if let Penalty::Prior(prior) = &self.penalty { prior.trend.clone() } else { None };
        dense::stacked(vec![
            trend.unwrap_or_else(|| dense::zeros(self.geometry.nodes(), count)),
            Block::identity(count, count),
        ])
    }

    /// A parameter of `other`, which is this case at another resolution, as one of this.
    pub(crate) fn transfer(&self, other: &Self, parameter: &Vector) -> Vector {
        let mut moved = self.start().clone();
        moved.as_mut_slice()[self.geometry.nodes()..].copy_from_slice(other.entries(parameter));
        for (own, theirs) in self.fields().iter().zip(other.fields()) {
            let field = &parameter.as_slice()[theirs.range.clone()];
            let entries = &mut moved.as_mut_slice()[own.range.clone()];
            if own.space.mesh().same_cells(theirs.space.mesh()) {
                entries.copy_from_slice(field);
                continue;
            }
            for (entry, &node) in entries.iter_mut().zip(own.space.nodes()) {
                *entry = theirs.space.value_at(field, node).unwrap_or(*entry);
            }
        }
        moved
    }
}

fn first_sigma(keys: &Keys, data: &Vector) -> f64 {
    let scales = [data.variance().sqrt(), data.amax(), 1.0];
    let spread = scales.into_iter().find(|&scale| scale > 1e-9 * data.amax()).unwrap_or(1.0);
    FIRST_SIGMA * if keys.observations.noise == NoiseKind::Multiplicative { 1.0 } else { spread }
}

fn regularization(penalty: &Penalty, unknowns: &[Unknown], near: &[f64]) -> Result<Arc<dyn Regularization>> {
    let constants = Arc::new(Flat::new(unknowns, near));
    Ok(match penalty {
        Penalty::None => constants,
        Penalty::Norm(norm) => norm.clone(),
        Penalty::Prior(FieldsAndTrend { fields, trend }) => {
            let mut each: Vec<Arc<dyn Prior>> = fields.iter().map(|field| field.clone() as _).collect();
            let fields = if each.len() > 1 { Joint::new(each) } else { each.swap_remove(0) };
            if unknowns.is_empty() {
                return Ok(fields);
            }
            let shapes = trend.clone().unwrap_or_else(|| dense::zeros(fields.mean().len(), unknowns.len()));
            Trend::new(fields, constants, shapes)?
        }
    })
}

fn noise(keys: &Keys, model: &Model, sigma: Option<f64>, factor: f64) -> Result<Noise> {
    match sigma {
        Some(sigma) => with_loss(&keys.observations, Noise::uniform(sigma, model.observed.data.len())?),
        None => Ok(model.observed.noise.clone().scaled(factor)?),
    }
}

fn problem(
    keys: &Keys,
    model: &Model,
    sigma: Option<f64>,
    noise_factor: f64,
    regularization: Arc<dyn Regularization>,
) -> Result<Problem> {
    let noise = noise(keys, model, sigma, noise_factor)?;
    model.problem(model.observed.data.clone(), noise, regularization)
}

/// Those of the unknowns, after `nodes` free entries.
pub fn bounds(nodes: usize, unknowns: &[Unknown]) -> Result<Option<Bounds>> {
    if unknowns.iter().all(|unknown| unknown.bounds.iter().all(|bound| bound.is_infinite())) {
        return Ok(None);
    }
    let side = |side: usize, free: f64| {
        let entries =
            std::iter::repeat_n(free, nodes).chain(unknowns.iter().map(|unknown| unknown.bounds[side]));
        Vector::from_iterator(nodes + unknowns.len(), entries)
    };
    Ok(Some(Bounds::new(side(0, f64::NEG_INFINITY), side(1, f64::INFINITY))?))
}

impl fmt::Display for Setup {
    fn fmt(&self, out: &mut fmt::Formatter<'_>) -> fmt::Result {
        write!(out, "{} cells, {} state unknowns, ", self.geometry.mesh().cell_count(), self.model.size())?;
        let experiments = self.geometry.vocabulary.experiments.count();
        if experiments > 1 {
            write!(out, "{experiments} experiments, ")?;
        }
        if let Some(survey) = &self.geometry.survey {
            write!(out, "{} electrodes, ", survey.profile.electrodes.len())?;
        }
        if let Some(timeline) = self.timeline().filter(|_| self.is_stepped) {
            write!(out, "{} time steps, ", timeline.steps())?;
        }
        let table = &self.geometry.table;
        write!(out, "{} parameters", self.start().len())?;
        if table.path.as_os_str().is_empty() {
            return Ok(());
        }
        write!(out, ", {} readings", self.problem.data().len())?;
        match table.left_out.len() {
            0 => {}
            count if table.left_out.iter().all(|own| own.reason == NO_VALUE) => {
                write!(out, " ({count} empty ones skipped)")?
            }
            count => write!(out, " ({count} more left out)")?,
        }
        if !table.ignored_columns.is_empty() {
            write!(out, "; columns ignored: {:?}", table.ignored_columns)?;
        }
        Ok(())
    }
}
