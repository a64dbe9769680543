import pytest


@pytest.fixture
def radar(tmp_path):
    return tmp_path / "radar"


@pytest.fixture
def store(tmp_path):
    return tmp_path / "habits.zarr"


@pytest.fixture(scope="session")
def cluster_client():
    """Two worker processes, shared by the tests since starting them takes seconds."""
    from distributed import Client, LocalCluster

    addresses = {"dashboard_address": "127.0.0.1:0", "worker_dashboard_address": "127.0.0.1:0"}
    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", **addresses) as cluster,
        Client(cluster, set_as_default=False) as client,
    ):
        yield client
