"""One timed piece of work per process, so that each has its own peak memory. `speed.py` calls this."""

import pickle
import sys
import time
import warnings
from collections.abc import Callable
from functools import partial
from pathlib import Path
from typing import Any
from unittest import mock

import numpy as np

import klic_nb as kl
from klic_nb.solver import alternation
from klic_nb.solver.weights import solve_with_cvxpy

Work = Callable[[], dict[str, Any]]
QUIET: dict[str, Any] = {"random_state": 0, "progress": False}


def mkl(kernels: Any, observed: Any, k: int, solver: str, max_iter: int = 100) -> Work:
    """The multiple-kernel step. With a cvxpy solver it is the same alternation, but for the weight step."""

    def work() -> dict[str, Any]:
        model = kl.MultipleKernelKMeans(
            k, solver="native" if solver == "native" else "cvxpy", max_iter=max_iter, random_state=0
        )
        with mock.patch.object(alternation, "solve_with_cvxpy", partial(solve_with_cvxpy, solver=solver)):
            model.fit(kernels, observed)
        return {"objective": model.objective_, "labels": model.labels_}

    return work


def estimator(model: Any, views: Any) -> Work:
    return lambda: {
        "labels": model.set_params(**QUIET).fit(views).labels_,
        "consensus": getattr(model, "consensus_", None),
    }


def simulated(model: Any, n: int) -> Work:
    """Three views of six clusters, with two informative features in 50. The score is the ARI with the truth."""
    data = kl.datasets.simulate([1, 2, 3], n_samples=n, n_noise=48, random_state=0)
    views = data["view2"] if isinstance(model, kl.ConsensusClustering) else data
    return lambda: {"ari": kl.evaluate.agreement(model.set_params(**QUIET).fit(views), data.obs["truth"])}


def snfpy(views: dict[str, Any], k: int) -> Work:
    import snf
    from sklearn.cluster import spectral_clustering

    snf.compute.check_array = lambda array, **_: np.array(array)  # its own passes an argument that no longer exists

    def work() -> dict[str, Any]:
        fused = snf.snf(snf.make_affinity([view.to_numpy() for view in views.values()], K=20, mu=0.5), K=20)
        return {"labels": spectral_clustering(fused, n_clusters=k, random_state=0)}

    return work


def main(job: Path) -> None:
    warnings.simplefilter("ignore")
    name, arguments, repeats = pickle.loads(job.read_bytes())
    work, seconds = globals()[name](*arguments), []
    for _ in range(repeats):
        start = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - start)
    job.write_bytes(pickle.dumps(result | {"seconds": min(seconds)}))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
