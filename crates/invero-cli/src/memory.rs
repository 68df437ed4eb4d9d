//! The command's dealings with the allocator.

#![allow(unsafe_code, reason = "foreign calls")]

use std::alloc::{GlobalAlloc, Layout};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Has glibc keep freed memory. By default it returns each large block to the system, and the page
/// faults of asking again slow a large run by a tenth or more.
pub fn keep_freed() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    for (setting, value) in
        [(libc::M_MMAP_MAX, 0), (libc::M_ARENA_MAX, 1), (libc::M_TRIM_THRESHOLD, i32::MAX)]
    {
        // SAFETY: `mallopt` takes plain numbers, and no other thread is at work yet.
        unsafe { libc::mallopt(setting, value) };
    }
}

/// An allocator that remembers whether it has had to refuse, so that the command can name that as the cause of its end.
pub struct Watched<A>(pub A);

static HAS_REFUSED: AtomicBool = AtomicBool::new(false);

fn noted(block: *mut u8) -> *mut u8 {
    if block.is_null() {
        HAS_REFUSED.store(true, Relaxed);
    }
    block
}

// SAFETY: every call is passed on unchanged to the allocator within.
unsafe impl<A: GlobalAlloc> GlobalAlloc for Watched<A> {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are those that it needs.
        noted(unsafe { self.0.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        noted(unsafe { self.0.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        noted(unsafe { self.0.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { self.0.dealloc(block, layout) }
    }
}

/// The library estimates its memory beforehand, and errs on the low side. If an allocation fails all the same, Rust
/// aborts; this makes that a sentence and the status 2.
pub fn explain_exhaustion() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    {
        extern "C" fn on_abort(_: libc::c_int) {
            const MESSAGE: &[u8] =
                b"error: the case needs more memory than can be used; make it smaller, or raise the limit\n";
            if HAS_REFUSED.load(Relaxed) {
                // SAFETY: both may be called in a signal handler, and the message has the stated length.
                unsafe {
                    libc::write(libc::STDERR_FILENO, MESSAGE.as_ptr().cast(), MESSAGE.len());
                    libc::_exit(2);
                }
            }
        }
        // SAFETY: the handler has the type that `signal` expects. If it returns, the abort goes on.
        unsafe { libc::signal(libc::SIGABRT, on_abort as *const () as libc::sighandler_t) };
    }
}
