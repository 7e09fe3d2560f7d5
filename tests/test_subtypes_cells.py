"""Subtypes on many samples: rare groups, odd shapes, sparse counts and spoilt views."""

import tracemalloc
import warnings

import anndata
import mudata
import numpy as np
import pandas as pd
import pytest
from labelled import best_f1
from scenarios import rare_groups, spoilt
from scipy import sparse
from sklearn.datasets import make_circles, make_moons
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.metrics import roc_auc_score

import klic_nb as kl

pytestmark = pytest.mark.filterwarnings("ignore")


def fit(views, **arguments):
    return kl.Subtypes(random_state=0, progress=False, **arguments).fit(views)


def cell_types(n, rng):
    truth = np.arange(n) % 6
    return [rng.normal(0, 1.5, (6, 12))[truth] + rng.normal(size=(n, 12)) for _ in range(2)], truth


def test_groups_of_a_hundred_are_found_in_a_hundred_thousand():
    views, truth = rare_groups(100_000, np.random.default_rng(0))
    model = fit(views)
    assert best_f1(truth, model.labels_).min() >= 0.8
    assert model.clusters_["distinct"].all()


@pytest.mark.parametrize("n", [600, 3000])
@pytest.mark.parametrize("shape", ["moons", "rings"])
def test_shapes_that_are_not_blobs(shape, n):
    if shape == "moons":
        points, truth = make_moons(n, noise=0.08, random_state=1)
    else:
        points, truth = make_circles(n, noise=0.06, factor=0.4, random_state=1)
    assert ari(truth, fit(points).labels_) > 0.95


@pytest.mark.parametrize("width", [5, 30, 300])
def test_noise_beside_one_real_view_gets_little_weight(width):
    rng = np.random.default_rng(0)
    views, _ = cell_types(2000, rng)
    model = fit({"real": views[0], "noise": rng.normal(0, 10, (2000, width))})
    assert model.view_weights_["noise"] <= 0.1
    assert model.weights_["noise"].mean() <= 0.1


def test_spoilt_cells_are_found_and_still_labelled():
    rng = np.random.default_rng(0)
    views, truth = cell_types(3000, rng)
    noisy, is_spoilt = spoilt(views[1], rng)
    model = fit([views[0], noisy])
    assert roc_auc_score(is_spoilt, -model.weights_["view1"]) >= 0.85
    named = pd.crosstab(model.labels_, truth).idxmax(axis=1)[model.labels_].to_numpy()
    assert np.mean(named[is_spoilt] == truth[is_spoilt]) >= 0.85


def sparse_counts(truth, width, rng):
    rates = rng.lognormal(0, 1.5, width) * rng.lognormal(0, 0.8, (truth.max() + 1, width))
    rates /= rates.sum(axis=1, keepdims=True)
    reads = [rng.choice(width, int(rng.lognormal(5.5, 0.5)), p=rates[kind]) for kind in truth]
    cells = np.repeat(np.arange(len(truth)), [len(own) for own in reads])
    return sparse.csr_matrix((np.ones(len(cells), np.float32), (cells, np.concatenate(reads))), (len(truth), width))


def test_sparse_counts_are_never_made_dense():
    rng = np.random.default_rng(0)
    truth = np.arange(3000) % 5
    views = {"rna": sparse_counts(truth, 20_000, rng), "atac": sparse_counts(truth, 40_000, rng)}
    fit({name: table[:200] for name, table in views.items()})  # compiles
    tracemalloc.start()
    model = fit(views, n_jobs=1)
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert peak < 3000 * 20_000 * 4
    assert model.preparation_["kind"].tolist() == ["counts", "peaks"]
    assert ari(truth, model.labels_) > 0.95


def test_ready_components_are_taken_as_they_are():
    views, truth = cell_types(400, np.random.default_rng(0))
    with warnings.catch_warnings(action="ignore"):
        modalities = {name: anndata.AnnData(np.zeros((400, 1)), obsm={"X_pca": v}) for name, v in zip("ab", views)}
        data = mudata.MuData(modalities)
    kl.tl.subtypes(data, use_rep="X_pca", random_state=0)
    assert set(data.uns["subtypes"]["finding"]["preparation"]["kind"]) == {"components"}
    assert ari(truth, data.obs["subtypes"]) > 0.95
