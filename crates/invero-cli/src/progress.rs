//! What the user sees while a run goes on.

use std::io::Write;
use std::time::Duration;

use indicatif::{ProgressBar, ProgressStyle};
use invero::optim::Progress;

use crate::ranks;

/// A status line, shown only on a terminal.
pub struct Status(ProgressBar);

impl Status {
    pub fn new() -> Self {
        let bar = if ranks::is_first() { ProgressBar::new_spinner() } else { ProgressBar::hidden() };
        if !bar.is_hidden() {
            bar.set_style(
                ProgressStyle::with_template("{spinner} {elapsed:>3} {wide_msg}")
                    .unwrap_or_else(|_| ProgressStyle::default_spinner()),
            );
            bar.enable_steady_tick(Duration::from_millis(100));
        }
        Self(bar)
    }

    pub fn phase(&self, name: &str) {
        self.0.set_message(name.to_owned());
    }

    pub fn iteration(&self, progress: &Progress) {
        let Progress { iterations, cg_iterations, cost, gradient_norm, .. } = progress;
        self.0.set_message(format!("estimate: iteration {iterations}, {cg_iterations} CG, cost {cost:.6e}, gradient {gradient_norm:.2e}"));
    }

    /// Prints a line that stays. A closed pipe does not end the run, whose results go to files.
    pub fn say(&self, line: impl std::fmt::Display) {
        if ranks::is_first() {
            self.0.suspend(|| _ = writeln!(std::io::stdout(), "{line}"));
        }
    }

    pub fn warn(&self, line: impl std::fmt::Display) {
        if ranks::is_first() {
            self.0.suspend(|| _ = writeln!(std::io::stderr(), "warning: {line}"));
        }
    }
}

impl Drop for Status {
    fn drop(&mut self) {
        self.0.finish_and_clear();
    }
}
