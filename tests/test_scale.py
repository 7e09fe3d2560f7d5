"""The factored route, and Dask."""

import os
import tracemalloc
from pathlib import Path

import joblib
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn.base import BaseEstimator, ClusterMixin
from sklearn.metrics import adjusted_rand_score as ari
from test_estimators import METHODS, matrix

import klic_nb as kl

ALL = METHODS | {"consensus": kl.ConsensusClustering}
every_method = pytest.mark.parametrize("name", ALL)


def views_for(name, n):
    data = kl.datasets.simulate([1.5, 2, 3], n_samples=n, n_features=4, n_clusters=5, random_state=0)
    blurred, middling, clear = (view.to_df() for view in data.mod.values())
    if name == "consensus":
        return clear, data.obs["truth"]
    return [blurred, middling.sample(frac=0.9, random_state=0), clear], data.obs["truth"]


@every_method
@pytest.mark.parametrize("n", [800, 5400])
def test_the_routes_agree(name, n):
    """Above 5,000 samples the factored route fits a pool and assigns the rest."""
    views, _ = views_for(name, n)
    arguments = {"n_resamples": 100 if n < 1000 else 30, "random_state": 0}
    dense = ALL[name](5, route="dense", **arguments).fit(views)
    factored = ALL[name](5, route="factored", **arguments).fit(views)
    assert (dense.route_, factored.route_) == ("dense", "factored")
    assert ari(dense.labels_, factored.labels_) >= 0.98


@every_method
def test_large_sparse_input_forms_nothing_large(name):
    n = 30_000
    p = 20_000
    rng = np.random.default_rng(0)
    truth = rng.integers(3, size=n)
    columns = np.hstack([10 * truth[:, None] + rng.integers(10, size=(n, 12)), rng.integers(p, size=(n, 5))])
    rows = np.repeat(np.arange(n), columns.shape[1])
    x = sparse.csr_array((np.ones(columns.size, np.float32), (rows, columns.ravel())), (n, p))
    tracemalloc.start()
    model = ALL[name](3, n_resamples=20, random_state=0).fit(x if name == "consensus" else [x])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert model.route_ == "factored"
    assert ari(model.labels_, truth) > 0.98
    assert peak < 4 * n * p / 2  # half of the table made dense, and less than one N x N matrix of any float
    kernel = model.kernel_ if hasattr(model, "kernel_") else model.consensus_
    assert (kernel @ np.ones(n)).min() > 0


def test_other_clusterers_extend_by_their_nearest_sample():
    x, truth = views_for("consensus", 7000)
    model = kl.ConsensusClustering(
        5, clusterer=kl.clusterers.Hierarchical(linkage="ward"), n_resamples=6, random_state=0
    )
    assert ari(model.fit_predict(x), truth) > 0.95


@every_method
def test_a_job_that_cannot_fit_is_refused(name):
    with pytest.raises(MemoryError, match=r'1,000,000 samples needs about [\d,.]+ GB.*route="factored"'):
        ALL[name](3, route="dense").fit(np.zeros((10**6, 1)))


class Fatal(ClusterMixin, BaseEstimator):
    """k-means that logs its process, and ends that process at the 15th fit if the fuse is still there."""

    def __init__(self, n_clusters=None, folder="", random_state=None):
        self.n_clusters = n_clusters
        self.folder = folder
        self.random_state = random_state

    def fit(self, X, y=None):
        log = Path(self.folder, "log")
        with log.open("a") as file:
            print(os.getpid(), file=file)
        if len(log.read_text().split()) >= 15:
            try:
                Path(self.folder, "fuse").unlink()
                os._exit(1)
            except FileNotFoundError:
                pass
        self.labels_ = kl.clusterers.KMeans(self.n_clusters, n_init=1, random_state=self.random_state).fit_predict(X)
        return self


@pytest.fixture(scope="module")
def client():
    from distributed import Client, LocalCluster

    with (
        LocalCluster(n_workers=2, threads_per_worker=1, host="127.0.0.1", dashboard_address=None) as cluster,
        Client(cluster) as client,
    ):
        yield client


@pytest.mark.xdist_group("dask")
@pytest.mark.filterwarnings("ignore:.*largest offered")
@every_method
def test_dask_gives_the_same_result(client, name):
    from distributed import get_task_stream

    views, _ = views_for(name, 200)
    local = ALL[name]([4, 5, 6], n_jobs=1, random_state=0).fit(views)
    with joblib.parallel_config(backend="dask"), get_task_stream(client) as stream:
        spread = ALL[name]([4, 5, 6], random_state=0).fit(views)
    assert stream.data
    assert matrix(spread).equals(matrix(local))
    pd.testing.assert_frame_equal(spread.scores_, local.scores_)


@pytest.mark.xdist_group("dask")
def test_dask_survives_a_lost_worker(client, tmp_path):
    views, _ = views_for("published", 200)
    model = kl.KLIC(5, clusterer=Fatal(folder=str(tmp_path)), n_resamples=40, random_state=0)
    expected = matrix(model.fit(views))
    (tmp_path / "log").unlink()
    (tmp_path / "fuse").touch()
    with joblib.parallel_config(backend="dask"):
        model.fit(views)
    processes = set((tmp_path / "log").read_text().split())
    assert not (tmp_path / "fuse").exists()
    assert len(processes - {str(os.getpid())}) >= 2
    assert matrix(model).equals(expected)


@pytest.mark.parametrize("separations", [[3], [2, 3]])
def test_the_multiscale_graph_holds_together_with_many_samples_per_cluster(separations):
    data = kl.datasets.simulate(separations, n_samples=2000, random_state=0)
    model = kl.KLIC(range(2, 11), recipe="multiscale", n_resamples=30, random_state=0).fit(data)
    assert model.n_clusters_ == 6
    assert ari(model.labels_, data.obs["truth"]) > 0.9


@pytest.mark.xdist_group("dask")
@pytest.mark.filterwarnings("ignore")
def test_subtypes_labels_zarr_on_dask_as_it_does_in_memory(client, tmp_path):
    import zarr
    from distributed import get_task_stream

    rng = np.random.default_rng(0)
    truth = rng.integers(3, size=120_000)
    views = {name: rng.normal(size=(len(truth), 4)) + 5 * np.eye(4)[truth] for name in "ab"}
    for name, values in views.items():
        zarr.save(tmp_path / name, values)
    some = {name: values[:400] for name, values in views.items()}
    local = kl.Subtypes(random_state=0).fit(some)
    with joblib.parallel_config(backend="dask"):
        spread = kl.Subtypes(random_state=0).fit(some)
        with get_task_stream(client) as stream:
            labels = spread.predict({name: zarr.open(tmp_path / name, mode="r") for name in views})
    assert stream.data
    assert labels.equals(local.predict(views))
    assert ari(truth, labels) > 0.99
