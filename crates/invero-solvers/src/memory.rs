//! Finds out whether a large allocation would fit, before it is made.

use sysinfo::System;

use crate::{Error, Result};

/// Less than this is not worth asking the system about.
const SMALL: usize = 64 << 20;

/// The bytes that are free now, within the limit of the container if there is one.
pub(crate) fn available() -> usize {
    let mut system = System::new();
    system.refresh_memory();
    // A container's own figure for free memory counts the file cache as used.
    let allowed =
        system.cgroup_limits().map_or(u64::MAX, |limits| limits.total_memory.saturating_sub(limits.rss));
    let free = Some(system.available_memory()).filter(|&bytes| bytes > 0).unwrap_or(u64::MAX);
    usize::try_from(free.min(allowed)).unwrap_or(usize::MAX)
}

/// Checks that `what`, of `needed` bytes, is within `limit` and the free memory.
pub(crate) fn check(what: &'static str, needed: usize, limit: usize) -> Result<()> {
    let mut available = if needed < SMALL { limit } else { available().min(limit) };
    // Reserving touches nothing, and shows a limit on the address space.
    let refused = |bytes: usize| {
        let mut probe = Vec::<u8>::new();
        let refused = probe.try_reserve_exact(bytes).is_err();
        std::hint::black_box(probe);
        refused
    };
    if (SMALL..=available).contains(&needed) && refused(needed) {
        available =
            (1..16).rev().map(|share| needed / 16 * share).find(|&bytes| !refused(bytes)).unwrap_or(0);
    }
    if needed > available { Err(Error::OutOfMemory { what, needed, available }) } else { Ok(()) }
}
