"""Carry subtypes from one cohort to another, both ways, beside the nearest centroid on z-scores.

    python benchmarks/pairs.py FOLDER... [--out FILE]

Each folder is a pair: `first` and `second`, as labelled.py lays them out. One is fitted at its true K, and the other is
labelled. That one is then cut down until six samples in seven are of one cluster, for each cluster in turn, and is
labelled again; `kept` is the share that keep their cluster. `ari` is with the published labels, and takes a flagged
sample's nearest cluster.
"""

import argparse
import warnings
from collections.abc import Callable, Iterator
from functools import partial
from pathlib import Path

import numpy as np
import pandas as pd
from labelled import LabelledSet, Row, by_sample, fit_subtypes, read_set
from scipy import stats

import klic_nb as kl
from klic_nb.support.types import Array

MAJORITY = 6  # for each other sample
FEWEST = 18  # in the majority


def z_scores(table: pd.DataFrame) -> pd.DataFrame:
    """Of the logs, if the values are skewed amounts. A gap is 0."""
    values = table.to_numpy(float)
    if np.nanmin(values) >= 0 and stats.skew(values, axis=None, nan_policy="omit") > 2:
        table = np.log(table + np.quantile(values[values > 0], 0.1))
    return ((table - table.mean()) / table.std()).fillna(0)


def nearest_centroid(first: LabelledSet, clusters: Array, second: LabelledSet) -> Array:
    """The cluster whose centroid each sample correlates with best, on the shared features."""
    fitted, new = (
        pd.concat({name: z_scores(own) for name, own in data.views.items()}, axis=1) for data in (first, second)
    )
    shared = fitted.columns.intersection(new.columns)
    centroids = fitted[shared].groupby(clusters).mean()
    standard = [stats.zscore(table.to_numpy(), axis=1) for table in (new[shared], centroids)]
    return centroids.index[(standard[0] @ standard[1].T).argmax(axis=1)].to_numpy()


def aligned(model: kl.Subtypes, second: LabelledSet) -> Array:
    return model.predict(second.views, align=True)[second.samples.index].to_numpy()


def kept_when_lopsided(label: Callable[[LabelledSet], Array], second: LabelledSet, labels: Array) -> float:
    rng = np.random.default_rng(0)
    shares = []
    for cluster in np.unique(labels):
        others = np.flatnonzero(labels != cluster)
        members = np.flatnonzero(labels == cluster)[: MAJORITY * len(others)]
        if len(members) >= FEWEST:
            rows = np.sort([*members, *rng.choice(others, len(members) // MAJORITY, replace=False)])
            shares.append(np.mean(label(second.among(second.samples.index[rows])) == labels[rows]))
    return float(np.mean(shares)) if shares else np.nan


def measure(first: LabelledSet, second: LabelledSet) -> Iterator[Row]:
    model = fit_subtypes(first, first.true_k, 0)
    found = model.assess(second.views, align=True)
    own = {
        "flagged": found["unfamiliar"].mean(),
        "shared_structure": pd.Series(found.attrs["shared_structure"]).mean(),
        "flagged_alone": model.assess(second.views)["unfamiliar"].mean(),
    }
    methods = {
        "Subtypes": partial(aligned, model),
        "Nearest centroid": partial(nearest_centroid, first, by_sample(model, first)),
    }
    for method, label in methods.items():
        labels = label(second)
        row = {"set": first.name, "method": method, "ari": second.score(labels)[0]}
        yield row | {"kept": kept_when_lopsided(label, second, labels)} | (own if method == "Subtypes" else {})


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter)
    parser.add_argument("folders", nargs="+", type=Path, help="pairs of cohorts")
    parser.add_argument("--out", type=Path, help="a CSV file for the rows")
    arguments = parser.parse_args()
    rows: list[Row] = []
    for folder in arguments.folders:
        first, second = (read_set(folder / half).complete() for half in ("first", "second"))
        rows += [*measure(first, second), *measure(second, first)]
    table = pd.DataFrame(rows)
    print(table.round(2).to_string(index=False))
    if arguments.out:
        table.to_csv(arguments.out, index=False, float_format="%.4g")


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    main()
