//! The course of a run's minimizations, and the checkpoint from which a later run goes on.

use std::ops::ControlFlow;
use std::time::Instant;

use invero_io::saved::Checkpoint;
use invero_optim::{Progress, Report};
use invero_solvers::Vector;

use crate::build::{Resolution, Tuning};
use crate::context::{Context, Event};
use crate::error::{Blame, Result};
use crate::folder::{CHECKPOINT, Folder};

/// The checkpoint that the run is to go on from, if there is one.
pub fn checkpoint_to_resume(context: &Context) -> Result<Option<Checkpoint>> {
    let path = context.checkpoints().filter(|_| context.resumes()).map(|folder| folder.join(CHECKPOINT));
    path.filter(|path| path.exists()).map(|path| Checkpoint::read(&path)).transpose().within("cannot resume")
}

/// Watches minimizations: tells the observer of each iteration, and replaces the checkpoint.
pub struct Recorder<'a> {
    context: &'a Context,
    folder: Option<Folder>,
    /// The iterations of the runs and the minimizations before this one, whose last is where it starts.
    earlier: Vec<Progress>,
    current: Vec<Progress>,
    /// What the checkpoint holds besides the iterate and the history.
    pub resolution: Resolution,
    pub tuning: Tuning,
    pub sigma: Option<f64>,
    pub weight: Option<f64>,
    /// The least time from one checkpoint to the next, in seconds.
    pub interval: f64,
    last_written: Instant,
    /// The time spent on writing.
    pub seconds: f64,
    /// The solves of a coarse model on which early steps were taken.
    pub coarse_solves: usize,
    has_warned: bool,
}

impl<'a> Recorder<'a> {
    /// Sets aside any checkpoint that the run does not resume.
    pub fn new(context: &'a Context, folder: Option<Folder>, resumed: Option<&Checkpoint>) -> Result<Self> {
        let earlier = resumed.map_or(Vec::new(), |checkpoint| checkpoint.history.clone());
        if let Some(last) = earlier.last() {
            context.tell(Event::Note(&format!("resuming after iteration {}", last.iterations)))?;
        } else if resumed.is_none() && context.resumes() {
            context.tell(Event::Note("there is no checkpoint, so the estimate starts afresh"))?;
        } else if let Some(name) =
            folder.as_ref().filter(|_| resumed.is_none()).and_then(|own| own.set_aside(CHECKPOINT))
        {
            let warning =
                format!("--resume would have gone on from an unfinished run; its checkpoint is now {name}");
            context.tell(Event::Warning(&warning))?;
        }
        folder.iter().try_for_each(Folder::meet)?;
        Ok(Self {
            context,
            folder,
            earlier,
            current: Vec::new(),
            resolution: Resolution::default(),
            tuning: Tuning::default(),
            sigma: None,
            weight: None,
            interval: 0.0,
            last_written: Instant::now(),
            seconds: 0.0,
            coarse_solves: 0,
            has_warned: false,
        })
    }

    /// The iterations before this minimization.
    pub fn earlier_iterations(&self) -> usize {
        self.earlier.len().saturating_sub(1)
    }

    /// The norm of the gradient at the start of the first minimization, if this is a later one.
    pub fn first_gradient(&self) -> Option<f64> {
        self.earlier.first().map(|at| at.gradient_norm)
    }

    /// The history of all minimizations, if that of this one is `own`.
    fn history_with(&self, own: &[Progress]) -> Vec<Progress> {
        let base = self.earlier.last().copied().unwrap_or_default();
        let continued = own.iter().map(|&own| {
            let mut at = own;
            at.iterations += base.iterations;
            at.cg_iterations += base.cg_iterations;
            at
        });
        self.earlier[..self.earlier_iterations()].iter().copied().chain(continued).collect()
    }

    /// Takes in an iterate. One that has made no iteration starts the minimization anew.
    pub fn record(&mut self, progress: &Progress, parameter: &Vector) -> ControlFlow<()> {
        self.current.truncate(progress.iterations);
        self.current.push(*progress);
        let history = self.history_with(&self.current);
        let flow = self.context.observe(Event::Iteration(history[history.len() - 1]));
        if flow.is_break() || self.last_written.elapsed().as_secs_f64() >= self.interval {
            self.write(parameter, history);
        }
        flow
    }

    /// Ends a minimization, and returns its report with the earlier history in front.
    pub fn finish(&mut self, mut report: Report) -> Report {
        self.earlier = self.history_with(&report.history);
        report.history.clone_from(&self.earlier);
        report
    }

    /// Writes the checkpoint of the last minimization that ended, which reached `parameter`.
    pub fn write_last(&mut self, parameter: &Vector) {
        self.write(parameter, self.earlier.clone());
    }

    fn write(&mut self, parameter: &Vector, history: Vec<Progress>) {
        let Some(folder) = &self.folder else { return };
        let clock = Instant::now();
        let mut checkpoint = Checkpoint::default();
        checkpoint.parameter = parameter.clone();
        checkpoint.history = history;
        checkpoint.log_scales = self.tuning.0;
        checkpoint.sigma = self.sigma;
        checkpoint.weight = self.weight;
        checkpoint.refinements = [self.resolution.steps, self.resolution.cells, self.resolution.far];
        // The results may still fit where a checkpoint did not, so the run goes on.
        if let Err(error) = folder.keep(CHECKPOINT, |out| checkpoint.write(out))
            && !std::mem::replace(&mut self.has_warned, true)
        {
            _ = self.context.observe(Event::Warning(&format!("cannot write a checkpoint: {error}")));
        }
        self.seconds += clock.elapsed().as_secs_f64();
        self.last_written = Instant::now();
    }
}
