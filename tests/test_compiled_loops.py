"""The shortcuts of the hot loops give what the plain formulas give."""

import numpy as np
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scipy.spatial.distance import cdist

from klic_nb.clusterers import KMeans
from klic_nb.clusterers.hierarchical import join_tree
from klic_nb.data.features import as_features
from klic_nb.kernels.consensus import consensus_matrix
from klic_nb.kernels.ensemble import NOISE, UNDRAWN, Ensemble


@pytest.mark.parametrize(("n_resamples", "n_samples"), [(3, 70), (70_000, 4)])
def test_consensus_counts_noise_and_undrawn_samples(n_resamples, n_samples):
    """With 70,000 resamples the counts outgrow 16 bits."""
    rng = np.random.default_rng(0)
    labels = rng.choice([NOISE, UNDRAWN, 0, 1, 2], size=(n_resamples, n_samples)).astype(np.int16)
    first = labels[:, :, None]
    second = labels[:, None, :]
    together = ((first == second) & (first >= 0)).sum(axis=0)
    met = ((first != UNDRAWN) & (second != UNDRAWN)).sum(axis=0)
    expected = together / np.maximum(met, 1)
    np.fill_diagonal(expected, 1)
    ensemble = Ensemble(as_features(np.zeros((n_samples, 1))), labels, "centres")
    assert_array_equal(consensus_matrix(ensemble), expected)


@pytest.mark.parametrize("scale", [1e-30, 1e-8, 1, 1e12, 1e30])
def test_kmeans_keeps_the_ratios_of_a_tall_table_at_any_scale(scale):
    x = np.random.default_rng(0).normal(size=(1009, 3))
    expected = cdist(x, x, "sqeuclidean")
    squares = KMeans().dissimilarities(as_features(scale * x))
    assert_allclose(squares / squares.max(), expected / expected.max(), rtol=1e-6)


def test_kmeans_skips_a_blank_cell_of_a_tall_table():
    x = np.random.default_rng(0).normal(size=(1009, 3))
    x[0, 0] = np.nan
    squares = KMeans().dissimilarities(as_features(x))
    assert squares[0, 1] == pytest.approx(3 / 2 * np.nansum((x[0] - x[1]) ** 2))


def test_average_linkage_rounds_as_numpy_does():
    """A fused multiply-add, which only some processors have, would break tied distances in another way."""
    points = np.random.default_rng(0).integers(3, size=(60, 7))
    distances = cdist(points, points, "hamming")
    pairs, heights = join_tree(distances, "average")
    sizes = np.ones(60)
    for (a, b), height in zip(pairs, heights):
        assert height == distances[a, b]
        distances[a] = distances[:, a] = (sizes[a] * distances[a] + sizes[b] * distances[b]) / (sizes[a] + sizes[b])
        sizes[a] += sizes[b]
