//! How much memory this process can still have.

use std::fs::read_to_string;
use std::path::Path;

use sysinfo::{MemoryRefreshKind, RefreshKind, System};

use crate::allocation::try_with_capacity;

/// The least of what the machine, the container and the allocator will give, up to `wanted`.
pub(super) fn available_memory(wanted: usize) -> usize {
    let mut bytes = wanted.min(free_memory());
    // Only trying shows a limit on the address space.
    while try_with_capacity::<u8>(bytes).map(std::hint::black_box).is_err() {
        bytes -= bytes.div_ceil(8);
    }
    bytes
}

/// What the machine and the container have free, which other processes may want too.
pub(super) fn free_memory() -> usize {
    [free_on_machine(), room_in_control_groups(Path::new("/"))].into_iter().flatten().min().unwrap_or(usize::MAX)
}

/// The number after a name, in a file with one of each on a line.
fn field(file: &Path, name: &str) -> Option<usize> {
    let text = read_to_string(file).ok()?;
    text.lines()
        .map(str::split_whitespace)
        .find_map(|mut words| (words.next() == Some(name)).then(|| words.next()?.parse().ok())?)
}

fn free_on_machine() -> Option<usize> {
    let system =
        System::new_with_specifics(RefreshKind::nothing().with_memory(MemoryRefreshKind::nothing().with_ram()));
    // What macOS calls available includes the pages that other programs are using.
    let free = system.available_memory().min(system.total_memory().saturating_sub(system.used_memory()));
    (system.total_memory() > 0).then(|| free.try_into().unwrap_or(usize::MAX))
}

/// Containers and batch systems set a limit on the process's group, or on any that holds it. `sysinfo` reads
/// only one group, and counts its cached files as used.
fn room_in_control_groups(root: &Path) -> Option<usize> {
    let memberships = read_to_string(root.join("proc/self/cgroup")).ok()?;
    let room = |line: &str| {
        let (controllers, group) = line.split_once(':')?.1.split_once(':')?;
        let (mount, [limit, usage, prefix]) = match controllers {
            "" => ("sys/fs/cgroup", ["memory.max", "memory.current", ""]),
            _ if controllers.split(',').any(|name| name == "memory") => {
                ("sys/fs/cgroup/memory", ["memory.limit_in_bytes", "memory.usage_in_bytes", "total_"])
            }
            _ => return None,
        };
        let room_in = |group: &Path| {
            let folder = root.join(mount).join(group);
            let number = |name| read_to_string(folder.join(name)).ok()?.trim().parse::<usize>().ok();
            // Cached files count as used, but give way, whether or not they have been read lately.
            let cached = |list| field(&folder.join("memory.stat"), &format!("{prefix}{list}_file")).unwrap_or(0);
            let used = number(usage)?.saturating_sub(cached("active")).saturating_sub(cached("inactive"));
            Some(number(limit)?.saturating_sub(used))
        };
        Path::new(group.trim_start_matches('/')).ancestors().filter_map(room_in).min()
    };
    memberships.lines().filter_map(room).min()
}

#[cfg(test)]
mod tests {
    use super::*;

    fn machine(files: &[(&str, &str)]) -> tempfile::TempDir {
        let root = tempfile::tempdir().unwrap();
        for (name, text) in files {
            let path = root.path().join(name);
            std::fs::create_dir_all(path.parent().unwrap()).unwrap();
            std::fs::write(path, text).unwrap();
        }
        root
    }

    #[test]
    fn the_tightest_limit_counts() {
        let batch_job = machine(&[
            ("proc/self/cgroup", "0::/job/step\n"),
            ("sys/fs/cgroup/job/step/memory.max", "max\n"),
            ("sys/fs/cgroup/job/step/memory.current", "100\n"),
            ("sys/fs/cgroup/job/memory.max", "5000\n"),
            ("sys/fs/cgroup/job/memory.current", "3000\n"),
            ("sys/fs/cgroup/job/memory.stat", "active_file 7\ninactive_file 500\n"),
        ]);
        assert_eq!(room_in_control_groups(batch_job.path()), Some(2507));

        // Inside a container the group's own folder is mounted as the root.
        let container = machine(&[
            ("proc/self/cgroup", "5:cpu:/a\n4:memory:/docker/1f\n0::/\n"),
            ("sys/fs/cgroup/memory/memory.limit_in_bytes", "800\n"),
            ("sys/fs/cgroup/memory/memory.usage_in_bytes", "50\n"),
            ("sys/fs/cgroup/memory/memory.stat", "active_file 1\ntotal_active_file 20\ntotal_inactive_file 4\n"),
        ]);
        assert_eq!(room_in_control_groups(container.path()), Some(774));
        assert_eq!(room_in_control_groups(machine(&[]).path()), None);
    }
}
