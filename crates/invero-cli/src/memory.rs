//! The command's dealings with the allocator.

#![allow(unsafe_code, reason = "foreign calls")]

use std::alloc::{GlobalAlloc, Layout, System};
use std::sync::atomic::{AtomicBool, Ordering::Relaxed};

/// Has glibc keep freed memory. By default it returns each large block to the system, and the page
/// faults of asking again slow a large run by a tenth or more.
pub fn keep_freed() {
    #[cfg(all(target_os = "linux", target_env = "gnu"))]
    for (setting, value) in
        [(libc::M_MMAP_MAX, 0), (libc::M_ARENA_MAX, 1), (libc::M_TRIM_THRESHOLD, i32::MAX)]
    {
        // SAFETY: `mallopt` takes plain numbers, and no other thread is running yet.
        unsafe { libc::mallopt(setting, value) };
    }
}

/// The system's allocator, which remembers whether it has had to refuse.
struct Watched(AtomicBool);

#[global_allocator]
static ALLOCATOR: Watched = Watched(AtomicBool::new(false));

impl Watched {
    fn note(&self, block: *mut u8) -> *mut u8 {
        if block.is_null() {
            self.0.store(true, Relaxed);
        }
        block
    }
}

// SAFETY: every call is passed on unchanged to the system's allocator.
unsafe impl GlobalAlloc for Watched {
    unsafe fn alloc(&self, layout: Layout) -> *mut u8 {
        // SAFETY: the caller's promises are those that it needs.
        self.note(unsafe { System.alloc(layout) })
    }

    unsafe fn alloc_zeroed(&self, layout: Layout) -> *mut u8 {
        // SAFETY: as above.
        self.note(unsafe { System.alloc_zeroed(layout) })
    }

    unsafe fn realloc(&self, block: *mut u8, layout: Layout, size: usize) -> *mut u8 {
        // SAFETY: as above.
        self.note(unsafe { System.realloc(block, layout, size) })
    }

    unsafe fn dealloc(&self, block: *mut u8, layout: Layout) {
        // SAFETY: as above.
        unsafe { System.dealloc(block, layout) }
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
            if ALLOCATOR.0.load(Relaxed) {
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
