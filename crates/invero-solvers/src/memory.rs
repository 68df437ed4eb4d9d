//! Finds out whether a large allocation would fit, before it is made.

use std::path::Path;

use sysinfo::System;

use crate::{Error, Result};

/// Less than this is not worth asking the system about.
const SMALL: usize = 64 << 20;

/// What launchers call the number of ranks on this machine.
const LOCAL_RANKS: [&str; 3] = ["OMPI_COMM_WORLD_LOCAL_SIZE", "MPI_LOCALNRANKS", "SLURM_STEP_TASKS_PER_NODE"];

/// The bytes that are free now, within the limits of the process's control groups. Ranks on one machine share them.
pub(crate) fn available() -> usize {
    let mut system = System::new();
    system.refresh_memory();
    let free = Some(system.available_memory()).filter(|&bytes| bytes > 0).unwrap_or(u64::MAX);
    let allowed = cgroup_room(&|path| std::fs::read_to_string(path).ok()).unwrap_or(u64::MAX);
    let ranks = LOCAL_RANKS.iter().find_map(|name| leading_number(&std::env::var(name).ok()?));
    usize::try_from(free.min(allowed) / ranks.unwrap_or(1).max(1)).unwrap_or(usize::MAX)
}

fn leading_number(text: &str) -> Option<u64> {
    text.trim_start().split(|c: char| !c.is_ascii_digit()).next()?.parse().ok()
}

/// The least room under the limits of the process's Linux control group and of those above it, in version 1 or 2.
///
/// Only anonymous memory counts as used, since the file cache gives way.
fn cgroup_room(read: &dyn Fn(&Path) -> Option<String>) -> Option<u64> {
    let memberships = read(Path::new("/proc/self/cgroup"))?;
    let mut rooms = Vec::new();
    for line in memberships.lines() {
        let [_, controllers, group] = line.splitn(3, ':').collect::<Vec<_>>()[..] else { continue };
        let (root, limit_file, used_key) = match controllers {
            "" => ("/sys/fs/cgroup", "memory.max", "anon "),
            _ if controllers.split(',').any(|own| own == "memory") => {
                ("/sys/fs/cgroup/memory", "memory.limit_in_bytes", "total_rss ")
            }
            _ => continue,
        };
        for ancestor in Path::new(group.trim_start_matches('/')).ancestors() {
            let folder = Path::new(root).join(ancestor);
            let Some(limit) = read(&folder.join(limit_file)).as_deref().and_then(leading_number) else {
                continue;
            };
            let statistics = read(&folder.join("memory.stat")).unwrap_or_default();
            let used = statistics.lines().find_map(|line| leading_number(line.strip_prefix(used_key)?));
            rooms.push(limit.saturating_sub(used.unwrap_or(0)));
        }
    }
    rooms.into_iter().min()
}

/// Checks that `what`, of `needed` bytes, would fit: in the free memory, the process's control groups and its address space.
///
/// # Errors
/// `OutOfMemory`, with the bytes that can be used.
pub fn check_memory(what: &'static str, needed: usize) -> Result<()> {
    check(what, needed, usize::MAX)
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
    let asked = needed.min(available);
    if asked >= SMALL && refused(asked) {
        let smaller = std::iter::successors(Some(asked), |bytes| Some(bytes / 16 * 15));
        available = smaller.take_while(|&bytes| bytes > 0).find(|&bytes| !refused(bytes)).unwrap_or(0);
    }
    if needed > available { Err(Error::OutOfMemory { what, needed, available }) } else { Ok(()) }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn room(files: &[(&str, &str)]) -> Option<u64> {
        cgroup_room(&|path| files.iter().find(|file| Path::new(file.0) == path).map(|file| file.1.to_owned()))
    }

    #[test]
    fn the_tightest_group_on_the_way_to_the_root_counts() {
        let nested = [
            ("/proc/self/cgroup", "0::/jobs/17/step\n"),
            ("/sys/fs/cgroup/jobs/17/step/memory.max", "max\n"),
            ("/sys/fs/cgroup/jobs/17/memory.max", "4000\n"),
            ("/sys/fs/cgroup/jobs/17/memory.stat", "anon 1500\nfile 2000\n"),
            ("/sys/fs/cgroup/jobs/memory.max", "9000\n"),
        ];
        assert_eq!(room(&nested), Some(2500));
        assert_eq!(room(&nested[..2]), None);

        // A container sees its own group as the root.
        let older = [
            ("/proc/self/cgroup", "5:cpu:/\n4:memory:/docker/abc\n"),
            ("/sys/fs/cgroup/memory/memory.limit_in_bytes", "800\n"),
            ("/sys/fs/cgroup/memory/memory.stat", "rss 1\ntotal_rss 100\n"),
        ];
        assert_eq!(room(&older), Some(700));
    }
}
