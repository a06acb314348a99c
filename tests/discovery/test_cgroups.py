import pytest

from bagsim.discovery.memory import cgroup_limits

JOB = "system.slice/slurmstepd.scope/job_7"


@pytest.mark.parametrize(
    ("own", "files"),
    [
        (
            f"0::/{JOB}/step_batch/user/task_0",
            {f"{JOB}/memory.max": 2000, f"{JOB}/step_batch/user/task_0/memory.max": "max"},
        ),
        (
            "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_1/job_7/step_batch\n0::/",
            {"memory/slurm/uid_1/job_7/memory.limit_in_bytes": 2000, "memory/other/memory.max": 1},
        ),
        ("4:memory:/docker/abc", {"memory/memory.limit_in_bytes": 2000}),
        ("0::/", {"memory.max": 2000, "another_job/memory.max": 1}),
    ],
    ids=["version 2", "version 1", "container 1", "container 2"],
)
def test_a_limit_anywhere_above_the_process_is_found(tmp_path, own, files):
    paths = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
    for name, text in (paths | {"proc/self/cgroup": own}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(f"{text}\n")
    assert min(cgroup_limits(tmp_path)) == 2000
