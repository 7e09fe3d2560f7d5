"""Score Subtypes beside Leiden and WNN, on sets of cells whose views are ready for a neighbour graph.

    python benchmarks/cells.py FOLDER... [--seeds N] [--out FILE]

labelled.py describes the layout of a folder. A peer's own K is that of resolution 1, and its "true" K that of the
resolution which comes nearest.
"""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from cell_peers import joined_graph, leiden, wnn_graph
from labelled import LabelledSet, Row, by_sample, fit_subtypes, run_command, scored
from scenarios import spoilt
from sklearn.metrics import roc_auc_score

import klic_nb as kl

GRAPHS = {"Leiden": joined_graph, "WNN": wnn_graph}


def weight_checks(data: LabelledSet, model: kl.Subtypes, seed: int) -> Row:
    """What happens when the view with most weight is spoilt in a tenth of the cells, or has only noise beside it."""
    rng = np.random.default_rng(seed)
    name = str(model.view_weights_.idxmax())
    table = data.views[name]
    values, is_spoilt = spoilt(table.to_numpy(), rng)
    damaged = data.views | {name: pd.DataFrame(values, table.index, table.columns)}
    refit = kl.Subtypes(random_state=seed, progress=False).fit(damaged)
    truth = data.samples["label"].reindex(refit.obs_names_).to_numpy()
    is_right = pd.crosstab(refit.labels_, truth).idxmax(axis=1)[refit.labels_].to_numpy() == truth

    noise = pd.DataFrame(rng.normal(size=(len(table), 30)), table.index)
    beside_noise = kl.Subtypes(random_state=seed, progress=False).fit({name: table, "noise": noise})
    return {
        "spoilt_auc": roc_auc_score(is_spoilt, -refit.weights_[name]),
        "spoilt_right": is_right[is_spoilt].mean(),
        "others_right": is_right[~is_spoilt].mean(),
        "noise_weight": beside_noise.weights_["noise"].mean(),
    }


def measure(whole: LabelledSet, seeds: Sequence[int]) -> Iterator[Row]:
    data = whole.complete()
    for seed in seeds:
        shared: Row = {"seed": seed, "samples": len(data.samples), "true_k": data.true_k}
        model = fit_subtypes(data, None, seed)
        row = shared | {"verdict": model.verdict_}
        row |= scored(data, by_sample(model, data), by_sample(fit_subtypes(data, data.true_k, seed), data))
        yield {"method": "Subtypes"} | row | weight_checks(data, model, seed)

        for method, graph in GRAPHS.items():
            found = leiden(graph(data.views, seed), seed)
            nearest = min(found.values(), key=lambda labels: abs(labels.max() + 1 - data.true_k))
            yield {"method": method} | shared | scored(data, found[1.0], nearest)


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_command(__doc__, measure, seeds=1)
