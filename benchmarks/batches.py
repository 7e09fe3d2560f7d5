"""Score Subtypes beside Leiden on raw tables of cells, with no covariates.

    python benchmarks/batches.py FOLDER... [--seeds N] [--out FILE]

labelled.py describes the layout of a folder. Leiden gets the preparation of scanpy's and muon's tutorials.
"""

import warnings
from collections.abc import Iterator, Sequence

from cell_peers import counts_graph, leiden_labels
from labelled import LabelledSet, Row, by_sample, fit_subtypes, run_command


def measure(whole: LabelledSet, seeds: Sequence[int]) -> Iterator[Row]:
    data = whole.complete()
    for seed in seeds:
        ours = by_sample(fit_subtypes(data, None, seed), data)
        theirs = leiden_labels(counts_graph(data.views, seed), 1.0, seed)
        for method, labels in {"Subtypes": ours, "Leiden": theirs}.items():
            ari, f1 = data.score(labels)
            yield {
                "method": method,
                "seed": seed,
                "true_k": data.true_k,
                "k": labels.max() + 1,
                "own": ari,
                "own_f1": f1,
            }


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_command(__doc__, measure, seeds=1)
