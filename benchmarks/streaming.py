"""Label samples from zarr on a local Dask cluster of two workers, and print what it took as JSON.

python benchmarks/streaming.py [SAMPLES]
"""

import json
import resource
import sys
import tempfile
import time
import warnings
from pathlib import Path

import joblib
import numpy as np
import zarr
from distributed import Client
from scenarios import rare_groups
from sklearn.metrics import adjusted_rand_score
from zarr.types import AnyArray

import klic_nb as kl
from klic_nb.support.types import Array

CHUNK = 100_000
FITTED = 200_000  # the samples that the model learns from
COMPARED = 500_000  # and those that are also labelled in memory, without Dask


def write_cohort(folder: Path, n: int) -> tuple[dict[str, AnyArray], Array]:
    """Two views of nine groups, a chunk at a time. Each chunk has the same centres, and its own order and noise."""
    views, groups = rare_groups(CHUNK, np.random.default_rng(0))
    rng = np.random.default_rng(1)
    truth = rng.choice(groups, n).astype(np.int8)
    arrays = {}
    for name, view in zip("ab", views):
        centres = np.array([view[groups == group].mean(axis=0) for group in range(groups.max() + 1)])
        width = view.shape[1]
        arrays[name] = zarr.create_array(folder / name, shape=(n, width), chunks=(CHUNK, width), dtype="float32")
        for start in range(0, n, CHUNK):
            means = centres[truth[start : start + CHUNK]]
            arrays[name][start : start + CHUNK] = means + rng.standard_normal(means.shape, np.float32)
    return arrays, truth


def peak_gb() -> float:
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss * 1024 / 1e9


def main(n: int) -> None:
    warnings.simplefilter("ignore")
    with tempfile.TemporaryDirectory() as folder:
        arrays, truth = write_cohort(Path(folder), n)
        model = kl.Subtypes(random_state=0, progress=False).fit({name: a[:FITTED] for name, a in arrays.items()})
        start = time.perf_counter()
        in_memory = model.predict({name: array[:COMPARED] for name, array in arrays.items()})
        memory_seconds = time.perf_counter() - start
        memory_gb = peak_gb()
        with Client(n_workers=2, threads_per_worker=1, dashboard_address=None, host="127.0.0.1") as client:
            start = time.perf_counter()
            with joblib.parallel_config(backend="dask"):
                labels = model.predict(arrays)
            seconds = time.perf_counter() - start
            peaks = [peak_gb(), *client.run(peak_gb).values()]
    measured = {
        "seconds": seconds,
        "gb": max(peaks),
        "memory_seconds": memory_seconds,
        "memory_gb": memory_gb,
        "same": bool(labels.iloc[:COMPARED].equals(in_memory)),
        "ari": adjusted_rand_score(truth, labels),
    }
    print(json.dumps(measured))


if __name__ == "__main__":
    main(int(sys.argv[1]) if len(sys.argv) > 1 else 10**7)
