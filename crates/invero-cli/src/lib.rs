//! The `invero` command: from a mesh and measurements to a field with error bars, and from snapshots to
//! a reduced model.
//!
//! It has only the arguments, the terminal, the signals and the exit status. All else is [`invero::case`].
//! It is a library so that the Python package can hold it too.
//!
//! ```text
//! invero new aquifer study
//! invero run study/case.toml --out results
//! ```

mod arguments;
mod commands;
mod failure;
mod memory;
mod ranks;
mod reduce;
mod shell;
mod terminal;

use std::ffi::OsString;
use std::sync::Arc;
use std::time::Duration;

use arguments::{Cli, Command};
use clap::Parser;
pub use memory::Watched;
use ranks::Ranks;
use shell::Shell;
use terminal::Terminal;

/// Has Ctrl-C end the program with status 130, but not while it writes its results.
fn handle_interrupts(shell: &Shell, command: &Command) {
    let advice = if matches!(command, Command::Run { .. }) {
        "; add --resume to go on from the last iteration"
    } else {
        ""
    };
    let terminal = shell.terminal.clone();
    let writing = shell.writing.clone();
    // Without a handler the program would still end, and its checkpoint would still be there.
    _ = ctrlc::set_handler(move || {
        let _whole = writing.lock();
        terminal.finish();
        terminal.complain(format_args!("\ninterrupted{advice}"));
        std::process::exit(130);
    });
}

/// Runs the command with these `arguments`, of which the first is its name, and returns its exit status.
///
/// It takes the process over: it sets signal handlers and the allocator's options, and may exit.
pub fn run(arguments: impl IntoIterator<Item = OsString>) -> u8 {
    memory::keep_freed();
    memory::explain_exhaustion();
    let command = Cli::parse_from(arguments).command;
    let launch = ranks::launch();
    let is_first = launch.is_none_or(|launch| launch.rank == 0);
    let mut shell = Shell {
        terminal: Terminal::new(is_first),
        ranks: Ranks::default(),
        is_first,
        writing: Arc::default(),
    };
    handle_interrupts(&shell, &command);

    let started = if launch.is_some() { shell.ranks.start() } else { Ok(()) };
    if cfg!(feature = "mpi") && started.is_err() {
        // Ranks that have not met cannot leave the speaking to the first.
        shell.terminal = Terminal::new(true);
    }
    let outcome = started.and_then(|()| shell.execute(&command));
    shell.terminal.finish();
    let Err(failure) = shell.ranks.finish(outcome) else { return 0 };
    shell.terminal.complain(format_args!("error: {}", failure.message));
    if !is_first {
        // A launcher ends all ranks as soon as one fails, which must not be before the first has spoken.
        std::thread::sleep(Duration::from_secs(1));
    }
    failure.status()
}
