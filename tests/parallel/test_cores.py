"""The cores that are used keep within a container's CPU quota."""

import builtins
import io
import os

import pytest

from cbmfit.parallel.threads import core_count

V2, V1 = "/sys/fs/cgroup/cpu.max", "/sys/fs/cgroup/cpu/cpu.cfs_{}_us"


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({}, 16),
        ({V2: "max 100000\n"}, 16),
        ({V2: "100000 100000\n"}, 1),
        ({V2: "250000 100000\n"}, 3),
        ({V2: "10000 100000\n"}, 1),
        ({V2: ""}, 16),
        ({V1.format("quota"): "400000\n", V1.format("period"): "100000\n"}, 4),
        ({V1.format("quota"): "-1\n", V1.format("period"): "100000\n"}, 16),
    ],
)
def test_the_quota_of_a_container_on_a_host_of_16_cores_is_kept(files, cores, monkeypatch):
    exists, real_open = os.path.exists, open
    monkeypatch.delenv("LOKY_MAX_CPU_COUNT", raising=False)
    monkeypatch.setattr(os, "cpu_count", lambda: 16)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: set(range(16)), raising=False)
    monkeypatch.setattr(os.path, "exists", lambda path: path in files if "/cgroup/" in str(path) else exists(path))
    monkeypatch.setattr(
        builtins, "open", lambda path, *a, **k: io.StringIO(files[path]) if path in files else real_open(path, *a, **k)
    )
    assert (core_count(None), core_count(64), core_count(2)) == (cores, cores, min(2, cores))
