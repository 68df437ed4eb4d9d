//! What the user sees while a command runs.

use std::fmt::Display;
use std::io::Write;
use std::ops::ControlFlow;
use std::sync::{Arc, Mutex, PoisonError};
use std::time::{Duration, Instant};

use indicatif::{ProgressBar, ProgressStyle};
use invero::case::Event;

const LOG_INTERVAL: Duration = Duration::from_secs(30);

/// The lines that stay, and a status line that is shown only on a terminal.
#[derive(Clone)]
pub struct Terminal {
    status: ProgressBar,
    /// Only the first rank speaks.
    is_heard: bool,
    /// When progress was last printed as a line.
    logged: Arc<Mutex<Instant>>,
}

impl Terminal {
    pub fn new(is_heard: bool) -> Self {
        let status = if is_heard { ProgressBar::new_spinner() } else { ProgressBar::hidden() };
        if !status.is_hidden() {
            let style = ProgressStyle::with_template("{spinner} {elapsed:>3} {wide_msg}");
            status.set_style(style.unwrap_or_else(|_| ProgressStyle::default_spinner()));
            status.enable_steady_tick(Duration::from_millis(100));
        }
        Self { status, is_heard, logged: Arc::new(Mutex::new(Instant::now())) }
    }

    pub fn observe(&self, event: &Event<'_>) -> ControlFlow<()> {
        match *event {
            Event::Phase(_) | Event::Iteration(_) => self.phase(event),
            Event::Chains { .. } => self.progress(event.to_string()),
            Event::Note(line) => self.say(line),
            Event::Warning(line) => self.warn(line),
            _ => {}
        }
        ControlFlow::Continue(())
    }

    pub fn phase(&self, name: impl Display) {
        self.status.set_message(name.to_string());
    }

    /// A phase that may last long. With no terminal, as in a batch job, it goes to the log now and then.
    fn progress(&self, line: String) {
        let mut logged = self.logged.lock().unwrap_or_else(PoisonError::into_inner);
        if self.status.is_hidden() && logged.elapsed() >= LOG_INTERVAL {
            *logged = Instant::now();
            self.say(&line);
        }
        self.phase(line);
    }

    /// Prints a line that stays. A closed pipe does not end the run, whose results go to files.
    pub fn say(&self, line: impl Display) {
        if self.is_heard {
            self.status.suspend(|| _ = writeln!(std::io::stdout(), "{line}"));
        }
    }

    pub fn warn(&self, line: impl Display) {
        self.complain(format_args!("warning: {line}"));
    }

    pub fn complain(&self, line: impl Display) {
        if self.is_heard {
            self.status.suspend(|| _ = writeln!(std::io::stderr(), "{line}"));
        }
    }

    /// Takes the status line away.
    pub fn finish(&self) {
        self.status.finish_and_clear();
    }
}
