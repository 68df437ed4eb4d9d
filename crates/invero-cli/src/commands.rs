//! Each command: a call of the library, and what is printed of its result.

use std::path::Path;
use std::sync::{Arc, Mutex, PoisonError};

use invero::case::{self, Case, Context, Forecast, Posterior, ReducedModel, RunError, Samples, Template};
use invero::rom::Integrator;

use crate::arguments::{Command, Draw, Input, IntegratorKind, Scenario, listing};
use crate::failure::{Failure, Kind};
use crate::ranks::Ranks;
use crate::terminal::Terminal;

type Outcome = Result<(), Failure>;

/// What the commands run in.
pub struct Shell {
    pub terminal: Terminal,
    pub ranks: Ranks,
    pub is_first: bool,
    /// Held while results are written, so that Ctrl-C cannot leave some of them new and others old.
    pub writing: Arc<Mutex<()>>,
}

impl Shell {
    pub fn execute(&mut self, command: &Command) -> Outcome {
        match command {
            Command::New { name, folder } => self.new_case(name, folder),
            Command::Check { input } => self.check(input),
            Command::Run { input, resume, out } => self.run(input, *resume, out),
            Command::Simulate { input, at, out } => self.simulate(input, at.as_deref(), out),
            Command::Sample { posterior, out, draw } => self.sample(posterior, draw, out),
            Command::Reduce { input, out } => self.reduce(input, out),
            Command::Predict { model, out, scenario } => self.predict(model, scenario, out),
        }
    }

    /// The case with its replaced keys, and the context for it.
    fn open(&mut self, input: &Input) -> Result<(Case, Context), Failure> {
        let mut case = Case::read(&input.case)?;
        for assignment in &input.set {
            let malformed = || {
                Failure::new(
                    Kind::BadInput,
                    format_args!("--set {assignment}: it must have the form KEY=VALUE"),
                )
            };
            let (key, value) = assignment.split_once('=').ok_or_else(malformed)?;
            case.set(key, value)?;
        }
        if case.needs_mpi() {
            self.ranks.start()?;
        }
        let is_shared = self.ranks.size() > 1;
        if is_shared && case.needs_mpi() && input.threads > Some(1) {
            return Err(Failure::new(
                Kind::BadInput,
                "with MUMPS or hypre each rank has one thread; start more ranks instead",
            ));
        }
        let terminal = self.terminal.clone();
        let threads = input.threads.map_or(usize::from(is_shared), usize::from);
        Ok((
            case,
            self.ranks.context().with_threads(threads)?.with_observer(move |event| terminal.observe(event)),
        ))
    }

    fn write(&self, write: impl FnOnce() -> case::Result<()>) -> Outcome {
        self.terminal.phase("writing");
        let _whole = self.writing.lock().unwrap_or_else(PoisonError::into_inner);
        Ok(write()?)
    }

    fn new_case(&self, name: &str, folder: &Path) -> Outcome {
        let template = Template::named(name)
            .map_err(|error| Failure::new(Kind::BadInput, format_args!("{error}\n{}", listing())))?;
        if self.is_first {
            let path = template.write(folder)?;
            let command = if Case::read(&path)?.is_reduction() { "reduce" } else { "run" };
            self.terminal.say(format_args!(
                "wrote {0}; run it with\n  invero {command} {0} --out results",
                path.display()
            ));
        }
        Ok(())
    }

    fn check(&mut self, input: &Input) -> Outcome {
        let (case, context) = self.open(input)?;
        let checked = case.check(&context)?;
        checked.warnings.iter().for_each(|warning| self.terminal.warn(warning));
        let Some(derivatives) = &checked.derivatives else {
            self.terminal.say("the case is valid");
            return Ok(());
        };
        self.terminal.say(derivatives);
        if !derivatives.passed() {
            let message =
                "the Taylor remainders do not fall at orders 2 and 3; is a formula not smooth at the start?";
            return Err(Failure::new(Kind::NotConverged, message));
        }
        self.terminal.say("the case is valid, and its derivatives pass");
        Ok(())
    }

    fn run(&mut self, input: &Input, resume: bool, out: &Path) -> Outcome {
        let (case, context) = self.open(input)?;
        // It holds the folder until the results are written.
        let context = context.with_checkpoints(out).resuming(resume);
        let (inference, outcome) = match case.run(&context) {
            Ok(inference) => (inference, Ok(())),
            Err(RunError::NotConverged { reason, last, .. }) => {
                (*last, Err(Failure::new(Kind::NotConverged, reason)))
            }
            Err(error) => return Err(case::Error::from(error).into()),
        };
        self.write(|| inference.write(out))?;
        self.terminal.say(&inference);
        self.terminal.say(format_args!(
            "{:.2} s; results are in {}: open report.html",
            inference.seconds(),
            out.display()
        ));
        inference.warnings().iter().for_each(|warning| self.terminal.warn(warning));
        outcome
    }

    fn simulate(&mut self, input: &Input, at: Option<&Path>, out: &Path) -> Outcome {
        let (mut case, context) = self.open(input)?;
        at.into_iter().try_for_each(|table| case.observe_at(table.to_owned()))?;
        let simulation = case.simulate(&context)?;
        self.write(|| simulation.write(out))?;
        self.terminal.say(&simulation);
        self.terminal.say(format_args!("results are in {}: open report.html", out.display()));
        simulation.warnings().iter().for_each(|warning| self.terminal.warn(warning));
        Ok(())
    }

    fn sample(&self, path: &Path, draw: &Draw, out: &Path) -> Outcome {
        self.terminal.phase("reading");
        let mut posterior = Posterior::read(path)?;
        posterior.seed = draw.seed.unwrap_or(posterior.seed);
        let first = draw.first.map_or(posterior.samples_drawn, |first| first as usize - 1);
        let last = first.saturating_add(draw.count);
        self.terminal.phase("samples");
        let samples = Samples::draw(&posterior, first..last, &self.ranks.context())?;
        self.write(|| samples.write(out))?;
        self.terminal.say(format_args!("samples {} to {last} are in {}", first + 1, out.display()));
        Ok(())
    }

    fn reduce(&mut self, input: &Input, out: &Path) -> Outcome {
        let (case, context) = self.open(input)?;
        let context = context.with_checkpoints(out);
        let reduction = case.reduce(&context)?;
        self.write(|| reduction.write(out))?;
        self.terminal.say(&reduction);
        self.terminal.say(format_args!("results are in {}: open report.html", out.display()));
        reduction.warnings().iter().for_each(|warning| self.terminal.warn(warning));
        Ok(())
    }

    fn predict(&self, path: &Path, scenario: &Scenario, out: &Path) -> Outcome {
        let model = ReducedModel::read(path)?;
        let mut forecast = Forecast::new().with_integrator(match scenario.integrator {
            IntegratorKind::Automatic => Integrator::Automatic,
            IntegratorKind::Explicit => Integrator::Explicit,
            IntegratorKind::Stiff => Integrator::Stiff,
        });
        if let Some(end) = scenario.end {
            forecast = forecast.until(end);
        }
        if let Some(file) = &scenario.initial {
            forecast = forecast.starting_from(file.clone());
        }
        if let Some(file) = &scenario.inputs {
            forecast = forecast.with_inputs(file.clone());
        }
        if let Some(parameters) = &scenario.parameters {
            forecast = forecast.with_parameters(parameters);
        }
        let predicted = forecast.run(&model, &self.ranks.context())?;
        self.write(|| predicted.write(out))?;
        if let Some(error) = predicted.initial_error() {
            self.terminal.say(format_args!(
                "the modes reproduce the initial state to a relative error of {error:.2e}"
            ));
        }
        predicted.warnings().iter().for_each(|warning| self.terminal.warn(warning));
        let steps = predicted.coordinates().ncols() - 1;
        self.terminal.say(format_args!(
            "{steps} steps of {} modes; results are in {}",
            model.basis.rank(),
            out.display()
        ));
        Ok(())
    }
}
