"""Score and time Subtypes beside Harmony with Leiden, and Leiden alone, on raw tables of cells in batches.

    python benchmarks/batches.py FOLDER... [--seeds N] [--out FILE]

labelled.py describes the layout of a folder; its samples.csv also needs `batch`. The peers get the preparation of
scanpy's and muon's tutorials. Each method first runs once on a few cells, so that no time is spent compiling.
"""

import time
import warnings
from collections.abc import Callable, Iterator, Sequence

import numpy as np
from cell_peers import counts_graph, leiden_labels
from labelled import LabelledSet, Row, by_sample, run_command

import klic_nb as kl
from klic_nb.support.types import Array

WARM_UP_CELLS = 5000  # enough for scanpy to take its approximate search, which has to be compiled


def subtypes(data: LabelledSet, seed: int) -> Array:
    model = kl.Subtypes(covariates=data.samples[["batch"]], random_state=seed, progress=False)
    return by_sample(model.fit(data.views), data)


METHODS: dict[str, Callable[[LabelledSet, int], Array]] = {
    "Subtypes": subtypes,
    "Harmony": lambda data, seed: leiden_labels(counts_graph(data.views, seed, data.samples[["batch"]]), 1.0, seed),
    "Leiden": lambda data, seed: leiden_labels(counts_graph(data.views, seed), 1.0, seed),
}


def measure(whole: LabelledSet, seeds: Sequence[int]) -> Iterator[Row]:
    data = whole.complete()
    few = data.among(
        data.samples.index[np.sort(np.random.default_rng(0).permutation(len(data.samples))[:WARM_UP_CELLS])]
    )
    for method, cluster in METHODS.items():
        cluster(few, 0)
        for seed in seeds:
            start = time.perf_counter()
            labels = cluster(data, seed)
            seconds = time.perf_counter() - start
            ari, f1 = data.score(labels)
            found = {"k": labels.max() + 1, "own": ari, "own_f1": f1, "seconds": seconds}
            yield {"method": method, "seed": seed, "samples": len(labels), "true_k": data.true_k, **found}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_command(__doc__, measure, seeds=3)
