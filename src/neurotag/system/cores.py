"""How many cores this process may use, in a container too. It imports no torch."""

import math
import os
from collections.abc import Iterator
from pathlib import Path, PurePosixPath

_PROCESS = Path("/proc/self")


def usable_cores() -> int:
    """Count the cores that this process may use. OMP_NUM_THREADS lowers the number."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count()
    cores = within_quota(cores or 1)
    limit = os.environ.get("OMP_NUM_THREADS", "")
    return max(min(cores, int(limit)), 1) if limit.isdecimal() else cores


def within_quota(cores: int) -> int:
    """Lower a number of cores to this process's CPU quota, rounded up, if it has one.

    A container sees all of its host's cores, and is paused whenever it has used its quota.
    """
    quotas = [_quota(group) for group in _control_groups()]
    return min([cores, *(math.ceil(quota) for quota in quotas if quota is not None)])


def _control_groups() -> Iterator[Path]:
    """Yield the folders of this process's cgroups for the CPU, and those of all their parents."""
    paths = {}  # by the type of file system
    for line in _read(_PROCESS / "cgroup").splitlines():
        _, controllers, name = line.split(":", 2)
        if not controllers:
            paths["cgroup2"] = PurePosixPath(name)
        elif "cpu" in controllers.split(","):
            paths["cgroup"] = PurePosixPath(name)
    for line in _read(_PROCESS / "mountinfo").splitlines():
        mount, _, file_system = line.partition(" - ")
        kind, options = file_system.split(" ")[0], file_system.split(" ")[-1].split(",")
        if kind not in paths or (kind == "cgroup" and "cpu" not in options):
            continue
        root, folder = mount.split(" ")[3:5]
        # A container may mount its own group as the root, and still name it by the host's path.
        path = paths[kind]
        inner = path.relative_to(root) if path.is_relative_to(root) else PurePosixPath()
        for group in (inner, *inner.parents):
            yield Path(folder, group)


def _quota(group: Path) -> float | None:
    """Give the number of cores that a cgroup of version 2 or 1 allows, or None for any number."""
    numbers = _read(group / "cpu.max").split()
    if not numbers:
        numbers = [_read(group / "cpu.cfs_quota_us"), _read(group / "cpu.cfs_period_us")]
    if not all(number.isdecimal() for number in numbers):  # no limit is "max", or -1
        return None
    quota, period = map(int, numbers)
    return quota / period


def _read(path: Path) -> str:
    """Give a file's text, or none where the system has no such file."""
    try:
        return os.fsdecode(path.read_bytes()).strip()
    except OSError:
        return ""
