"""The paper's results, from its own data."""

from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from sklearn.metrics import adjusted_rand_score as ari

import klic_nb as kl
from klic_nb.clusterers import distances

pytestmark = pytest.mark.filterwarnings("ignore:.*indefinite")


@pytest.fixture(scope="module")
def published(cache):
    kernels, labels = kl.datasets.yeast_published()
    return SimpleNamespace(kernels=kernels, labels=labels)


def yeast_kernels(published, chip):
    return {"expression": kl.Kernel(published.kernels["expression_pam"]), "chip": kl.Kernel(published.kernels[chip])}


@pytest.mark.parametrize(
    ("chip", "k", "weight", "labels"),
    [
        ("chip_bhc", 4, 0.419, "klic_4clusters_BHC"),
        ("chip_pam", 3, 0.777, "klic_3clusters_PAMgowers"),
        ("chip_gbnp", 5, 0.593, "klic_5clusters_GBNP"),
    ],
)
def test_yeast_from_the_authors_kernels(published, chip, k, weight, labels):
    model = kl.KLIC(k, shift=1.01, random_state=0).fit(yeast_kernels(published, chip))
    assert model.weights_["chip"].mean() == pytest.approx(weight, abs=0.002)
    assert ari(model.labels_, published.labels[labels]) == 1


def test_yeast_chooses_four_clusters(published):
    assert kl.KLIC(range(2, 21), shift=1.01, random_state=0).fit(yeast_kernels(published, "chip_bhc")).n_clusters_ == 4


def test_yeast_cophenetic_correlations(published):
    expected = {"expression_pam": 0.971, "chip_bhc": 0.103, "chip_pam": 0.996, "chip_gbnp": 0.931}
    found = {name: kl.cophenetic_correlation(matrix) for name, matrix in published.kernels.items()}
    assert found == pytest.approx(expected, abs=0.0005)


def test_pam_gives_the_authors_expression_clusters(yeast, published):
    labels = kl.clusterers.PAM(4, metric="correlation").fit_predict(yeast["expression"])
    assert ari(labels, published.labels["marina_4clusters_PAMcorrelation"]) == 1


def test_goto(published, reference):
    annotations = kl.datasets.yeast_go()
    expected = pd.read_csv(reference / "yeast-goto.csv", index_col=0)[["bp", "mf", "cc"]]
    assert_allclose(
        [kl.evaluate.goto(published.labels[name], annotations) for name in expected.index], expected, atol=0.001
    )


def test_coca_reproduces_hoadley(pancancer):
    model = kl.COCA(13, random_state=0).fit(dict(pancancer.obs.filter(like="published_")))
    assert model.moc_.shape == (3527, 66)
    assert kl.evaluate.agreement(model, pancancer.obs["subtype"]) >= 0.95


@pytest.mark.parametrize("seed", [0, 1])
def test_coca_does_not_depend_on_the_last_digit_of_a_distance(seed, monkeypatch):
    rng = np.random.default_rng(seed)
    truth = rng.integers(6, size=150)
    partitions = {name: pd.Series(np.where(rng.random(150) < 0.6, truth, rng.integers(6, size=150))) for name in "abcd"}
    partitions = {name: labels.astype("category") for name, labels in partitions.items()}
    expected = kl.COCA(9, random_state=0).fit(partitions)
    measure = distances._measured_distances

    def perturbed(x, y, metric):
        measured = measure(x, y, metric)
        errors = rng.integers(-1, 2, measured.shape) * np.finfo(float).eps * (metric == "correlation")
        return measured + (errors + errors.T if y is None else errors)

    monkeypatch.setattr(distances, "_measured_distances", perturbed)
    found = kl.COCA(9, random_state=0).fit(partitions)
    assert_array_equal(found.consensus_, expected.consensus_)
    assert_array_equal(found.labels_, expected.labels_)

    monkeypatch.setattr(distances, "_ROUNDER", 0.0)  # without the rounding, these errors do decide ties
    assert not np.array_equal(kl.COCA(9, random_state=0).fit(partitions).consensus_, expected.consensus_)


def test_klic_on_the_whole_pancancer_cohort(pancancer):
    with pytest.warns(UserWarning, match="no data in any view"):
        result = kl.tl.klic(pancancer, n_clusters=10, random_state=0, copy=True)
    weights = result.obsm["klic_weights"]
    observed = result.obsm["klic_observed"]
    assert result.n_obs == 3527
    assert observed.sum().tolist() == [2421, 2421, 2421, 2747, 3317]
    assert result.obs["klic"].notna().equals(observed.any(axis=1))
    assert result.obs["klic"].count() == 3525
    assert not weights.to_numpy()[~observed].any()
    assert_allclose(weights.sum(axis=1), observed.any(axis=1))
    assert kl.evaluate.agreement(result.obs["klic"], result.obs["tissue"]) > 0.5
