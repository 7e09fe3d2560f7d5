"""Score Subtypes, on unprepared views, beside SNF, NEMO, MOFA and PCA on prepared ones.

    python benchmarks/cohorts.py FOLDER... [--seeds N] [--out FILE]

labelled.py describes the layout of a folder. All methods get the samples that have every view.
"""

import warnings
from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd
from cohort_peers import PEERS, prepared
from labelled import LabelledSet, Row, by_sample, fit_subtypes, run_command, scored
from scipy.optimize import linear_sum_assignment
from sklearn.metrics import adjusted_rand_score, roc_auc_score

import klic_nb as kl
from klic_nb.support.types import Array

REFITS = 4  # for each seed


def survival_p(data: LabelledSet, labels: Array) -> float:
    """The log-rank p-value; NaN if survival is not known, and 1 for a single cluster."""
    if "time" not in data.samples or data.samples["time"].isna().all():
        return np.nan
    if len(np.unique(labels)) == 1:
        return 1.0
    clusters = pd.Series(labels, data.samples.index)
    return float(kl.evaluate.logrank(clusters, data.samples["time"], data.samples["event"])["p_value"])


def stayed(first: Array, second: Array) -> Array:
    """Which samples are in the cluster of `second` that is matched, one to one, with theirs in `first`."""
    shared = pd.crosstab(first, second)
    ours, theirs = linear_sum_assignment(shared, maximize=True)
    partners = dict(zip(shared.index[ours], shared.columns[theirs]))
    return pd.Series(first).map(partners).to_numpy() == second


def steadiness(data: LabelledSet, model: kl.Subtypes, seed: int) -> Row:
    """How the fit compares with refits on nine-tenths of the samples, each with another seed and its own K."""
    rng = np.random.default_rng(seed)
    agreements = []
    confidences = []
    stays = []
    for _ in range(REFITS):
        part = data.nine_tenths(rng)
        first = by_sample(model, part)
        second = by_sample(fit_subtypes(part, None, int(rng.integers(1000, 10**6))), part)
        agreements.append(adjusted_rand_score(first, second))
        confidences.append(by_sample(model, part, "confidence_"))
        stays.append(stayed(first, second))
    confidence = np.concatenate(confidences)
    stay = np.concatenate(stays)
    auc = roc_auc_score(stay, confidence) if 0 < stay.mean() < 1 else np.nan
    return {"refit": np.mean(agreements), "confidence": confidence.mean(), "stayed": stay.mean(), "auc": auc}


def subtypes_row(data: LabelledSet, seed: int) -> Row:
    model = fit_subtypes(data, None, seed)
    own = by_sample(model, data)
    at_true_k = by_sample(fit_subtypes(data, data.true_k, seed), data)
    row = scored(data, own, at_true_k) | {"survival_p": survival_p(data, own), "verdict": model.verdict_}
    return row | steadiness(data, model, seed)


def measure(whole: LabelledSet, seeds: Sequence[int]) -> Iterator[Row]:
    data = whole.complete()
    views = [prepared(table) for table in data.views.values()]
    for seed in seeds:
        shared: Row = {"seed": seed, "samples": len(data.samples), "true_k": data.true_k}
        yield {"method": "Subtypes"} | shared | subtypes_row(data, seed)
        for method, peer in PEERS.items():
            fitted = peer(views, seed)
            own = fitted.labels(fitted.k)
            row = scored(data, own, fitted.labels(data.true_k))
            yield {"method": method} | shared | row | {"survival_p": survival_p(data, own)}


if __name__ == "__main__":
    warnings.simplefilter("ignore")
    run_command(__doc__, measure, seeds=1)
