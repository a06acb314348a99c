from pathlib import Path

import pytest

from bagsim.cluster.slurm.clusterfile import read_cluster
from bagsim.errors import InputError


@pytest.mark.parametrize("name", ["site.toml", "local.toml"])
def test_the_example_files_are_valid(name):
    assert read_cluster(Path(__file__).parents[2] / "slurm" / name).slurm.jobs > 1


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ({"wall_time": "1:00"}, "Did you mean 'slurm.walltime'"),
        ({"partition": "short"}, "Did you mean 'slurm.queue'"),
        ({"cores": None}, "slurm.cores is missing"),
        ({"jobs": 0}, "slurm.jobs = 0"),
        ({"memory": "plenty"}, 'such as "16GB"'),
        ({"memory": "16"}, 'such as "16GB"'),
        ({"memory": 16}, 'such as "16GB"'),
        ({"walltime": "2h"}, 'like "02:00:00"'),
        ({"cores": 4, "processes": 3}, "does not divide"),
        ({"queue": "short\necho more"}, "one line of text"),
        ({"interface": "ib0 eth0"}, "letters, digits"),
        ({"job_extra_directives": ["qos=long"]}, "one sbatch option"),
        ({"job_extra_directives": ["--qos=long\necho more"]}, "one sbatch option"),
        ({"job_extra_directives": ["--qos=long -J mine"]}, "cannot hold -J"),
        ({"job_extra_directives": ["--array=1-4"]}, "cannot hold --array"),
        ({"job_script_prologue": "module load python"}, "a list"),
        ({"scheduler_options.dashboard_address": ":8787"}, "on loopback"),
        ({"scheduler_options.prot": 1}, "'slurm.scheduler_options.port'"),
        ({"scheduler_options": 1}, "should be a table"),
        ({"security": False}, "slurm.security"),
    ],
)
def test_a_fault_is_named_with_its_file(cluster_file, keys, message):
    with pytest.raises(InputError, match=f"cluster.toml: .*{message}"):
        read_cluster(cluster_file(**keys))


def test_a_walltime_without_quotes_is_shown_as_it_was_typed(cluster_file):
    with pytest.raises(InputError, match=r"walltime = 02:00:00 should be .* in quotes"):
        read_cluster(cluster_file("walltime = 02:00:00"))


def test_an_unknown_table_is_named(cluster_file):
    with pytest.raises(InputError, match="Did you mean 'driver'"):
        read_cluster(cluster_file("[drivers]"))


def test_a_file_without_a_slurm_table_is_refused(tmp_path):
    (tmp_path / "site.toml").write_text("cores = 1")
    with pytest.raises(InputError, match=r"no \[slurm\] table"):
        read_cluster(tmp_path / "site.toml")
