"""SNF, NEMO, MOFA and PCA, and the preparation that an expert would give their views.

SNF and NEMO give the values of their R packages, as tests/test_peers.py checks.
"""

import io
import warnings
from collections.abc import Callable, Sequence
from contextlib import redirect_stdout
from dataclasses import dataclass
from typing import Protocol

import numpy as np
import pandas as pd
from scipy import stats
from scipy.spatial.distance import pdist, squareform
from sklearn.cluster import KMeans
from sklearn.decomposition import PCA
from sklearn.metrics import silhouette_score

from klic_nb.support.types import Array

CANDIDATE_KS = np.arange(2, 11)  # the same for every peer that chooses K
BANDWIDTH = 0.5  # SNFtool's default sigma, which NEMO also uses
SNF_NEIGHBOURS = 20  # SNFtool's default
SNF_ROUNDS = 20  # SNFtool's default
SAMPLES_PER_SNF_NEIGHBOUR = 3  # in a small cohort, 20 neighbours would span the clusters
SAMPLES_PER_NEMO_NEIGHBOUR = 6  # NEMO's default
ROTATION_ROUNDS = 20  # SNFtool's limit
FACTORS = 10  # mofapy2's default; PCA keeps as many
PCA_K = 3  # the baseline makes no choice
KMEANS_STARTS = 10  # so that a poor start does not count against a peer
EPSILON = np.finfo(float).eps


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


class Peer(Protocol):
    """A fitted method."""

    @property
    def k(self) -> int:
        """The number of clusters that it would choose."""

    def labels(self, k: int) -> Array:
        """Its clusters, when told their number."""


@dataclass(frozen=True)
class Network:
    """Affinities between samples, cut by SNFtool's spectral clustering, which is deterministic."""

    affinity: Array
    k: int

    def labels(self, k: int) -> Array:
        _, vectors = np.linalg.eigh(_degree_normalised(self.affinity))
        leading = vectors[:, -k:]
        lengths = np.linalg.norm(leading, axis=1, keepdims=True)
        return _discretised(leading / np.maximum(lengths, EPSILON))


@dataclass(frozen=True)
class Embedding:
    """Scores of the samples on a few factors, cut by k-means."""

    scores: Array
    k: int
    seed: int

    def labels(self, k: int) -> Array:
        return _kmeans(self.scores, k, self.seed)


def _kmeans(scores: Array, k: int, seed: int) -> Array:
    return KMeans(k, n_init=KMEANS_STARTS, random_state=seed).fit_predict(scores)


def _degree_normalised(affinity: Array) -> Array:
    roots = np.sqrt(np.maximum(affinity.sum(axis=1), EPSILON))
    return affinity / np.outer(roots, roots)


def _discretised(directions: Array) -> Array:
    """Rotate unit rows towards the axes, and label each by its nearest axis (Yu and Shi 2003)."""
    n, k = directions.shape
    axes = [directions[round(n / 2) - 1]]  # SNFtool starts from the middle sample
    while len(axes) < k:
        overlap = np.abs(directions @ np.transpose(axes)).sum(axis=1)
        axes.append(directions[overlap.argmin()])
    labels = (directions @ np.transpose(axes)).argmax(axis=1)
    for _ in range(ROTATION_ROUNDS - 1):
        left, _, right = np.linalg.svd(directions.T @ np.eye(k)[labels])
        labels = (directions @ left @ right).argmax(axis=1)
    return labels


def _eigengaps(affinity: Array) -> Array:
    """The eigengap at each candidate K. Both R packages leave the diagonal out."""
    values = np.linalg.eigvalsh(_degree_normalised(_off_diagonal(affinity)))[::-1]
    return values[CANDIDATE_KS - 1] - values[CANDIDATE_KS]


def _off_diagonal(matrix: Array) -> Array:
    return matrix - np.diag(np.diag(matrix))


def _local_affinity(view: Array, neighbours: int) -> Array:
    """A normal density of each squared distance, with a width set by that distance and the two neighbourhoods."""
    distances = squareform(pdist(view, "sqeuclidean"))
    radii = np.sort(distances, axis=1)[:, 1 : neighbours + 1].mean(axis=1)
    widths = (radii[:, None] + radii + distances) / 3 + EPSILON
    return stats.norm.pdf(distances, scale=BANDWIDTH * widths)


def _shares(affinity: Array, is_kept: Array) -> Array:
    kept = np.where(is_kept, affinity, 0)
    return kept / kept.sum(axis=1, keepdims=True)


def _snf_normalised(affinity: Array) -> Array:
    """Give each sample half of its row's weight and the others the rest, then make the matrix symmetric."""
    others = _off_diagonal(affinity)
    totals = others.sum(axis=1, keepdims=True)
    transitions = (others / np.where(totals > 0, totals, 1) + np.eye(len(others))) / 2
    return (transitions + transitions.T) / 2


def _snf_neighbourhoods(network: Array, neighbours: int) -> Array:
    """Each row's largest entries as shares of their sum. Of tied entries, SNFtool keeps the last."""
    ranks = stats.rankdata(network, method="ordinal", axis=1)
    return _shares(network, ranks > len(network) - neighbours)


def snf(views: Sequence[Array], seed: int) -> Network:
    """Similarity network fusion (Wang et al. 2014) on squared distances, with K by the eigengap."""
    neighbours = min(SNF_NEIGHBOURS, len(views[0]) // SAMPLES_PER_SNF_NEIGHBOUR)
    networks = [_snf_normalised(_local_affinity(view, neighbours)) for view in views]
    neighbourhoods = [_snf_neighbourhoods(network, neighbours) for network in networks]
    rounds = SNF_ROUNDS if len(views) > 1 else 0  # one view has nothing to fuse with
    for _ in range(rounds):
        total = np.sum(networks, axis=0)
        others = [(total - network) / (len(views) - 1) for network in networks]
        networks = [_snf_normalised(local @ other @ local.T) for local, other in zip(neighbourhoods, others)]
    fused = _snf_normalised(np.mean(networks, axis=0))
    return Network(fused, int(CANDIDATE_KS[_eigengaps(fused).argmax()]))


def _relative_similarity(view: Array, neighbours: int) -> Array:
    """Each row's largest affinities as shares of their sum, plus the transpose. NEMO keeps all tied entries."""
    affinity = _local_affinity(view, neighbours)
    least = np.sort(affinity, axis=1)[:, [-neighbours]]
    shares = _shares(affinity, affinity >= least)
    return shares + shares.T


def nemo(views: Sequence[Array], seed: int) -> Network:
    """NEMO (Rappoport and Shamir 2019): the mean of the views' relative similarities, with K by the eigengap times K.
    A sample counts among its own neighbours."""
    neighbours = round(len(views[0]) / SAMPLES_PER_NEMO_NEIGHBOUR)
    affinity = np.mean([_relative_similarity(view, neighbours) for view in views], axis=0)
    return Network(affinity, int(CANDIDATE_KS[(_eigengaps(affinity) * CANDIDATE_KS).argmax()]))


def _mofa_factors(views: Sequence[Array], seed: int) -> Array:
    # mofapy2 prints even when told to be quiet, and importing it turns off every warning of the process.
    with redirect_stdout(io.StringIO()), warnings.catch_warnings(action="ignore"):
        from mofapy2.run.entry_point import entry_point

        model = entry_point()
        model.set_data_options()
        model.set_data_matrix([[view.copy()] for view in views], likelihoods=["gaussian"] * len(views))
        model.set_model_options(factors=FACTORS)
        model.set_train_options(seed=seed, quiet=True)
        model.build()
        model.run()
    return model.model.nodes["Z"].getExpectation()


def mofa(views: Sequence[Array], seed: int) -> Embedding:
    """The factors of MOFA (Argelaguet et al. 2018), with K by the silhouette."""
    scores = _mofa_factors(views, seed)
    silhouettes = [silhouette_score(scores, _kmeans(scores, int(k), seed)) for k in CANDIDATE_KS]
    return Embedding(scores, int(CANDIDATE_KS[np.argmax(silhouettes)]), seed)


def pca(views: Sequence[Array], seed: int) -> Embedding:
    """Principal components of the views side by side, each over the root of its width."""
    joined = np.hstack([view / np.sqrt(view.shape[1]) for view in views])
    scores = PCA(min(FACTORS, *joined.shape), random_state=seed).fit_transform(joined)
    return Embedding(scores, PCA_K, seed)


PEERS: dict[str, Callable[[Sequence[Array], int], Peer]] = {"SNF": snf, "NEMO": nemo, "MOFA": mofa, "PCA": pca}
