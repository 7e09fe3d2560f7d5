"""Criteria, hooks and reference distributions inside a fit."""

import numpy as np
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import silhouette_score

import klic_nb as kl

pytestmark = pytest.mark.filterwarnings("ignore:.*(largest offered|No K does better)")


@pytest.fixture(scope="module")
def corners():
    truth = np.repeat(np.arange(4), 25)
    return np.random.default_rng(0).normal(size=(100, 4)) + 9 * np.eye(4)[truth], truth


@pytest.mark.parametrize(
    "criterion", ["silhouette", "widest_gap", "dunn", "dunn2", "cophenetic", "pac", "eigengap", "gap", "p_value"]
)
def test_each_criterion_finds_four_clean_clusters(corners, criterion):
    model = kl.ConsensusClustering(
        range(2, 7), clusterer=kl.clusterers.KMeans(n_init=5), n_resamples=30, criterion=criterion, random_state=0
    )
    assert model.fit(corners[0]).n_clusters_ == 4 and model.criterion_ == criterion


def test_scores_are_those_of_the_kept_matrix(corners):
    model = kl.ConsensusClustering(6, random_state=0).fit(corners[0])
    assert model.scores_.loc[6, "silhouette"] == pytest.approx(
        silhouette_score(1 - model.consensus_, model.labels_, metric="precomputed")
    )
    members = np.flatnonzero(model.labels_ == 0)
    block = model.consensus_[np.ix_(members, members)]
    assert_allclose(model.sample_consensus_.loc[members, 0], (block.sum(axis=1) - 1) / (len(members) - 1))
    assert model.cluster_consensus_[0] == pytest.approx(block[np.triu_indices(len(members), 1)].mean())


@pytest.mark.parametrize("estimator", [kl.KLIC, kl.COCA])
def test_a_hook_can_choose(tables, estimator):
    views, truth = tables
    scorers = {
        "ari": lambda labels: kl.evaluate.agreement(labels, truth),
        "size": lambda labels: {"most": labels.value_counts().max()},
    }
    model = estimator(
        range(2, 7), clusterer=kl.clusterers.KMeans(4), scorers=scorers, criterion="ari", random_state=0
    ).fit(views)
    assert model.n_clusters_ == 4 and model.scores_.loc[4, "size_most"] == np.bincount(model.labels_).max()


def test_the_largest_k_gives_a_warning(corners):
    with pytest.warns(UserWarning, match="K = 4 .* largest offered"):
        kl.ConsensusClustering([2, 3, 4], random_state=0).fit(corners[0])


def test_the_null_finds_nothing_in_correlated_gaussians():
    found = []
    for seed in range(30):
        rng = np.random.default_rng(seed)
        x = rng.normal(size=(80, 3)) @ rng.normal(size=(3, 10)) + 0.5 * rng.normal(size=(80, 10))
        model = kl.ConsensusClustering(
            range(2, 6), n_resamples=20, criterion="p_value", n_jobs=1, random_state=seed
        ).fit(x)
        found.append(model.n_clusters_ == 1 and not model.labels_.any())
    assert np.mean(found) >= 0.9


@pytest.mark.parametrize("method", ["consensus", "published", "multiscale"])
def test_the_null_finds_the_papers_clusters(method):
    data = kl.datasets.simulate([3], random_state=0)
    arguments = {"n_clusters": range(2, 9), "n_resamples": 40, "criterion": "p_value", "n_jobs": 1, "random_state": 0}
    model = (
        kl.ConsensusClustering(**arguments)
        if method == "consensus"
        else kl.KLIC(
            recipe=method, clusterer=kl.clusterers.KMeans(6 if method == "published" else None, n_init=1), **arguments
        )
    )
    assert model.fit(data).n_clusters_ == 6 and model.scores_.loc[6, "p_adjusted"] <= 0.05


def test_coca_imputes_missing_labels(tables):
    views, truth = tables
    model = kl.COCA(4, impute=True, random_state=0).fit({"a": views["view1"], "b": views["view2"][::2], "c": truth})
    assert model.imputation_.loc["b", "imputed"] == 40 and model.imputation_.loc["b", "accuracy"] > 0.9
    assert (model.moc_.sum(axis=1) == 3).all() and model.view_labels_["b"].count() == 40
