"""SNF and NEMO, and the preparation that an expert would give their views."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np
import pandas as pd
import snf
from scipy import stats
from sklearn.cluster import spectral_clustering

from klic_nb.support.types import Array

snf.compute.check_array = lambda array, **_: np.array(array)  # its own passes an argument that no longer exists


def prepared(table: pd.DataFrame) -> Array:
    """Drop features that are over 30% missing and give other gaps the median; log skewed amounts; z-score the 2,000
    most variable features, and clip them at 5."""
    table = table.loc[:, table.isna().mean() <= 0.3]
    values = table.fillna(table.median()).to_numpy(float)
    values = values[:, np.ptp(values, axis=0) > 0]
    are_calls = len(np.unique(values)) <= 5
    if values.min() >= 0 and not are_calls and np.median(stats.skew(values)) > 1:
        values = np.log1p(values if values.max() > 100 else values / np.quantile(values[values > 0], 0.05))
    values = values[:, np.argsort(-values.var(axis=0), kind="stable")[:2000]]
    return np.clip(stats.zscore(values), -5, 5)


class Network(NamedTuple):
    """What a peer cuts, and the number of clusters that it would choose."""

    affinity: Array
    k: int

    def labels(self, k: int, seed: int) -> Array:
        return spectral_clustering(self.affinity, n_clusters=k, random_state=seed)


def snf_network(views: Iterable[Array]) -> Network:
    """snfpy with 20 neighbours and mu 0.5, and K from 2 to 10 by its eigengap."""
    fused = snf.snf(snf.make_affinity(list(views), K=20, mu=0.5, metric="euclidean", normalize=False), K=20)
    return Network(fused, int(snf.get_n_clusters(fused, range(2, 11))[0]))


def _relative_similarity(view: Array, k: int) -> Array:
    """SNF's affinity to each sample's `k` nearest, as shares of their sum, made symmetric."""
    similarity = snf.make_affinity(view, K=k, mu=0.5, metric="sqeuclidean", normalize=False)
    np.fill_diagonal(similarity, 0)
    nearest = np.argsort(-similarity, axis=1)[:, :k]
    kept = np.zeros_like(similarity)
    np.put_along_axis(kept, nearest, np.take_along_axis(similarity, nearest, axis=1), axis=1)
    kept /= kept.sum(axis=1, keepdims=True)
    return kept + kept.T


def nemo_network(views: Iterable[Array]) -> Network:
    """NEMO (Rappoport and Shamir 2019): the mean of the views' relative similarities among a sixth of the samples,
    and the K from 2 to 10 at which the eigengap times K is largest. It was not checked against the R package."""
    affinity = np.mean([_relative_similarity(view, len(view) // 6) for view in views], axis=0)
    roots = np.sqrt(affinity.sum(axis=1))
    values = np.linalg.eigvalsh(affinity / roots / roots[:, None])[::-1]
    ks = np.arange(2, 11)
    return Network(affinity, int(ks[np.argmax((values[ks - 1] - values[ks]) * ks)]))
