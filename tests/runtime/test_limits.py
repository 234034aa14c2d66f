import math

import pytest

from st_solvers.runtime.limits import group_limits, slurm_limit


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        ("0::/slurm/job_7/step_0", {"slurm/job_7/step_0/memory.max": "max", "slurm/job_7/memory.max": 4096}),
        ("3:cpu:/other\n2:blkio,memory:/job", {"memory/job/memory.limit_in_bytes": 4096, "other/memory.max": 1}),
        ("0::/hidden/by/a/container", {"memory.max": 4096}),
    ],
)
def test_the_least_limit_of_the_groups_above_holds(membership, files, tmp_path):
    for name, text in {"proc/self/cgroup": membership, **{f"sys/fs/cgroup/{k}": v for k, v in files.items()}}.items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert min(group_limits(tmp_path)) == 4096


@pytest.mark.parametrize(
    ("variables", "expected"),
    [
        ({}, math.inf),
        ({"SLURM_MEM_PER_NODE": "0"}, math.inf),
        ({"SLURM_MEM_PER_NODE": "2048"}, 2**31),
        ({"SLURM_MEM_PER_CPU": "512", "SLURM_CPUS_ON_NODE": "4"}, 2**31),
    ],
)
def test_slurms_grant(variables, expected):
    assert slurm_limit(variables) == expected
