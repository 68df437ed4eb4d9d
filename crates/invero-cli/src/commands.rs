//! Each command: a call of the library, and what is printed of its result.

use std::path::Path;

use invero::case::{self, Case, RunError, Samples, Template};

use crate::arguments::{Command, Draw, Input, listing};
use crate::failure::{Failure, Kind};
use crate::shell::{Outcome, Shell};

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

    fn new_case(&self, name: &str, folder: &Path) -> Outcome {
        let template = Template::named(name)
            .map_err(|error| Failure::new(Kind::BadInput, format_args!("{error}\n{}", listing())))?;
        if self.is_first {
            let path = template.write(folder)?;
            let case = Case::read(&path)?;
            let is_reduced = case.is_reduction() || case.has_system() || case.has_ranges();
            let command = match is_reduced {
                true => "reduce",
                false if case.has_shocks() => "simulate",
                false => "run",
            };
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
        let (inference, outcome) = even_if_unconverged(case.run(&context))?;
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
        if case.has_shocks() {
            let (flow, outcome) = even_if_unconverged(case.track(&context))?;
            self.write(|| flow.write(out))?;
            self.announce(&flow, flow.warnings(), out);
            return outcome;
        }
        let simulation = case.simulate(&context)?;
        self.write(|| simulation.write(out))?;
        self.announce(&simulation, simulation.warnings(), out);
        Ok(())
    }

    fn announce(&self, results: impl std::fmt::Display, warnings: &[String], out: &Path) {
        self.terminal.say(results);
        self.terminal.say(format_args!("results are in {}: open report.html", out.display()));
        warnings.iter().for_each(|warning| self.terminal.warn(warning));
    }

    fn sample(&self, path: &Path, draw: &Draw, out: &Path) -> Outcome {
        self.terminal.phase("reading");
        let context = self.ranks.context();
        let mut posterior = Samples::read(path, &context)?;
        posterior.seed = draw.seed.unwrap_or(posterior.seed);
        let first = draw.first.map_or(posterior.samples_drawn, |first| first as usize - 1);
        let last = first.saturating_add(draw.count);
        self.terminal.phase("samples");
        let samples = Samples::draw(&posterior, first..last, &context)?;
        self.write(|| samples.write(out))?;
        self.terminal.say(format_args!("samples {} to {last} are in {}", first + 1, out.display()));
        Ok(())
    }
}

/// The results of a run, which may be those of its last iterate, and how the command then ends.
fn even_if_unconverged<T>(run: Result<T, RunError<T>>) -> Result<(T, Outcome), Failure> {
    match run {
        Ok(results) => Ok((results, Ok(()))),
        Err(RunError::NotConverged { reason, last, .. }) => {
            Ok((*last, Err(Failure::new(Kind::NotConverged, reason))))
        }
        Err(error) => Err(case::Error::from(error).into()),
    }
}
