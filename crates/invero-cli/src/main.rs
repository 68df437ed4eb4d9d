//! The `invero` command.

use std::alloc::System;
use std::process::ExitCode;

#[global_allocator]
static ALLOCATOR: invero_cli::Watched<System> = invero_cli::Watched(System);

fn main() -> ExitCode {
    invero_cli::run(std::env::args_os()).into()
}
