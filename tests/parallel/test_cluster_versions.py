"""Software that differs between this process and a Dask cluster on loopback is named, also on the command line."""

import pickle
import warnings
from importlib import metadata

import pytest
from fleets import fleet
from typer.testing import CliRunner

import cbmfit
from cbmfit.cli.main import app
from cbmfit.parallel import cluster as clusters
from cbmfit.parallel import versions
from cbmfit.parallel.cluster import use_cluster
from cbmfit.parallel.tasks import map_tasks

distributed = pytest.importorskip("distributed")


@pytest.fixture
def cluster():
    """Its worker is a thread of this process, so a test can change what it reports."""
    with distributed.LocalCluster(
        n_workers=1, processes=False, protocol="tcp", host="127.0.0.1", dashboard_address="127.0.0.1:0", silence_logs=50
    ) as own:
        yield own


def warnings_of_a_run(cluster):
    with warnings.catch_warnings(record=True, action="always") as caught, use_cluster(cluster.scheduler_address):
        assert list(map_tasks(abs, [-1, -2, -3], None)) == [1, 2, 3]
    return [str(each.message) for each in caught if each.category is cbmfit.CbmfitWarning]


def test_the_same_versions_get_no_warning(cluster):
    assert warnings_of_a_run(cluster) == []


def test_the_mismatch_that_dask_finds_reaches_the_command_line(cluster, tmp_path):
    (worker,) = cluster.scheduler.workers.values()
    worker.versions["packages"]["tornado"] = "1.2.3"
    fleet(["north"]).drop(columns="site").to_csv(tmp_path / "data.csv", index=False)
    flags = "--noise none --trend linear --no-log --no-onset --no-unit-variation --scheduler"
    words = ["compare", str(tmp_path / "data.csv"), *flags.split(), cluster.scheduler_address]
    done, ours = CliRunner().invoke(app, words), metadata.version("tornado")
    (line,) = (line for line in done.stderr.splitlines() if "mismatched versions" in line)
    assert done.exit_code == 0 and line.startswith("Warning:")
    assert f"tornado is {ours} here, {ours} on the scheduler and 1.2.3 on the workers" in line


def test_a_worker_with_another_scipy_is_named_once(cluster, monkeypatch):
    monkeypatch.setattr(clusters, "numerical_versions", lambda: versions.numerical_versions() | {"scipy": "0.9"})
    (message,) = warnings_of_a_run(cluster)
    assert f"other versions: scipy 0.9 (here {metadata.version('scipy')})." in message


def test_a_worker_with_another_cbmfit_says_which(monkeypatch):
    call = pickle.dumps(clusters._Call(pickle.dumps((abs, -1))))
    monkeypatch.setattr(clusters, "code_fingerprint", lambda: "another release")
    monkeypatch.setattr(versions, "__version__", "7.0")
    with pytest.raises(ImportError, match=r"cbmfit 7\.0 on Python 3\."):
        pickle.loads(call)
