"""One timed piece of work per process, so that each has its own peak memory. `speed.py` calls this.

A task prepares its input, which is not timed, and returns the work, which is.
"""

import pickle
import sys
import time
import warnings
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from pathlib import Path
from unittest import mock

import numpy as np
import pandas as pd
from sklearn.base import BaseEstimator

import klic_nb as kl
from klic_nb.solver import alternation
from klic_nb.solver.weights import solve_with_cvxpy
from klic_nb.support.types import Array


@dataclass(frozen=True)
class Answer:
    labels: Array
    objective: Array = field(default_factory=lambda: np.empty(0))  # by round
    truth: Array | None = None


Work = Callable[[], Answer]


def mkl(kernels: list[Array], k: int, solver: str, max_iter: int = 100) -> Work:
    """The multiple-kernel step. With a cvxpy solver it is the same alternation, but for the weight step."""
    weight_step = "native" if solver == "native" else "cvxpy"
    model = kl.MultipleKernelKMeans(k, solver=weight_step, max_iter=max_iter, random_state=0)

    def work() -> Answer:
        with mock.patch.object(alternation, "solve_with_cvxpy", partial(solve_with_cvxpy, solver=solver)):
            model.fit(kernels)
        return Answer(model.labels_, model.objective_)

    return work


def estimator(model: BaseEstimator, views: object, truth: Array | None = None) -> Work:
    model.set_params(random_state=0, progress=False)
    return lambda: Answer(model.fit(views).labels_, truth=truth)


def simulated(model: BaseEstimator, n: int) -> Work:
    """Three views of six clusters, with two informative features in 50."""
    data = kl.datasets.simulate([1, 2, 3], n_samples=n, n_noise=48, random_state=0)
    views = data["view2"] if isinstance(model, kl.ConsensusClustering) else data
    return estimator(model, views, data.obs["truth"].to_numpy())


def raw_cells(method: str, n: int) -> Work:
    """From sparse counts of 14,000 genes to clusters. Compiling is in nobody's time."""
    from cell_peers import scanpy_labels
    from scenarios import cell_counts

    counts, truth = cell_counts(n, 14_000, np.random.default_rng(0))

    def cluster(rows: slice) -> Array:
        if method == "scanpy":
            return scanpy_labels(counts[rows], 0)
        return kl.Subtypes(random_state=0, progress=False).fit(counts[rows]).labels_

    cluster(slice(9000))  # scanpy changes to an approximate search above 8,192 cells
    return lambda: Answer(cluster(slice(None)), truth=truth)


def batched_cells(n: int) -> Work:
    """Twelve types in 50 features, and eight batches that shift each type differently."""
    rng = np.random.default_rng(0)
    truth = rng.integers(12, size=n)
    batch = rng.integers(8, size=n)
    shifts = rng.normal(0, 0.7, (8, 1, 50)) + rng.normal(0, 0.3, (8, 12, 50))
    values = rng.normal(size=(12, 50))[truth] + shifts[batch, truth] + rng.normal(size=(n, 50))
    model = kl.Subtypes(covariates=pd.Series(batch, name="batch").astype(str), random_state=0, progress=False)
    return estimator(model, values, truth)


def snfpy(views: dict[str, pd.DataFrame], k: int) -> Work:
    import snf
    from sklearn.cluster import spectral_clustering

    snf.compute.check_array = lambda array, **_: np.array(array)  # its own passes an argument that no longer exists

    def work() -> Answer:
        affinities = snf.make_affinity([view.to_numpy() for view in views.values()], K=20, mu=0.5)
        fused = snf.snf(affinities, K=20)
        return Answer(spectral_clustering(fused, n_clusters=k, random_state=0))

    return work


def main(job: Path) -> None:
    """Read a task from the file, and replace it with the answer and the best time."""
    warnings.simplefilter("ignore")
    task, repeats = pickle.loads(job.read_bytes())
    work = task()
    seconds = []
    for _ in range(repeats):
        start = time.perf_counter()
        answer = work()
        seconds.append(time.perf_counter() - start)
    job.write_bytes(pickle.dumps((answer, min(seconds))))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
