//! The module's allocator.

#![allow(unsafe_code, reason = "a foreign call")]

use invero_cli::Watched;
use mimalloc::MiMalloc;

/// The command has glibc keep freed memory, which a library may not ask of its host. This keeps it for our blocks alone.
#[global_allocator]
static ALLOCATOR: Watched<MiMalloc> = Watched(MiMalloc);

/// Gives freed memory back to the system. The allocator would do so only when it is next used.
pub fn release() {
    // SAFETY: it takes no pointer, and may be called on any thread at any time.
    unsafe { libmimalloc_sys::mi_collect(true) }
}
