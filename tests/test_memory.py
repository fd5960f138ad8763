"""The memory limit, on copies of the files that Linux shows a container or a Slurm job."""

import psutil
import pytest

from rkhsmetamod import _memory

JOB, OLD_JOB = "system.slice/slurmstepd.scope/job_7", "memory/slurm/uid_1/job_7"
UNLIMITED = 2**63 - 4096  # as version 1 writes it


@pytest.mark.parametrize(
    ("memberships", "files", "limit"),
    [
        (
            f"0::/{JOB}/step_0/user/task_0",
            {f"{JOB}/memory.max": 4000, f"{JOB}/step_0/user/task_0/memory.max": "max", f"{JOB}0/memory.max": 10},
            4000,
        ),
        (f"0::/{JOB}/step_0", {f"{JOB}/memory.max": 4000, f"{JOB}/step_0/memory.max": 1000}, 1000),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_1/job_7/step_0\n1:name=systemd:/a:b\n0::/",
            {f"{OLD_JOB}/memory.limit_in_bytes": 6000, "memory/memory.limit_in_bytes": UNLIMITED},
            6000,
        ),
        ("0::/", {"memory.max": 8000}, 8000),
        ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": 2000}, 2000),  # it sees its own group as the root
        ("0::/user.slice", {"user.slice/memory.max": "max"}, None),
        (None, {}, None),
    ],
)
def test_the_tightest_limit_above_the_process_counts(monkeypatch, tmp_path, memberships, files, limit):
    for name, content in {**files, **({"cgroup": memberships} if memberships else {})}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{content}\n")
    monkeypatch.setattr(_memory, "_MEMBERSHIPS", tmp_path / "cgroup")
    monkeypatch.setattr(_memory, "_CGROUPS", tmp_path)
    assert _memory.memory_limit.__wrapped__() == (limit or psutil.virtual_memory().total) // 2
