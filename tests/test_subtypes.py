"""Subtypes on cohorts: what it makes of unprepared views, what it says, and when it refuses."""

import warnings

import mudata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose, assert_array_equal
from scenarios import SCENARIOS, draw_scenario
from scipy import sparse
from scipy.spatial.distance import pdist
from sklearn.base import clone
from sklearn.metrics import adjusted_rand_score as ari

import klic_nb as kl

TRUTH = np.arange(120) % 3
SAMPLES = [f"p{i:03}" for i in range(120)]


def fit(views, k=None, **arguments):
    with warnings.catch_warnings(action="ignore"):
        return kl.Subtypes(k, **{"random_state": 0, "n_jobs": 1} | arguments).fit(views)


def logs(seed, effect=0.6, groups=TRUTH, width=150):
    rng = np.random.default_rng(seed)
    values = rng.normal(4, 1, width) + rng.normal(0, effect, (3, width))[groups] + rng.normal(size=(120, width))
    return pd.DataFrame(values, SAMPLES).add_prefix("f")


@pytest.fixture(scope="module")
def views():
    return {"first": logs(0), "second": logs(1)}


@pytest.fixture(scope="module")
def found(views):
    return fit(views)


@pytest.mark.parametrize(
    ("folder", "files"),
    [
        ("mutation-view-takes-all-weight", ["expression.csv", "mutations.csv"]),
        ("counts-library-size", ["counts.tsv"]),
        ("lfq-zero-means-missing", ["lfq.tsv"]),
    ],
)
def test_the_dull_thing_does_not_take_over(folder, files, reference):
    folder = reference.parent / "files" / folder
    with warnings.catch_warnings(action="ignore"):
        views = kl.read_views([folder / name for name in files], verbose=False)
    truth = pd.read_csv(folder / "truth.csv", index_col=0).iloc[:, 0]
    assert kl.evaluate.agreement(fit(views), truth) >= 0.85


def test_faint_groups_are_neither_denied_nor_claimed(reference):
    table = pd.read_csv(reference.parent / "files/mutation-view-takes-all-weight/expression.csv", index_col=0)
    fits = [fit(table, random_state=seed) for seed in range(3)]
    assert {(model.verdict_, model.n_clusters_) for model in fits} == {("continuum", 3)}
    for model in fits:
        assert ("too faint" in model.summary()) == (model.evidence_["structure_p"] > 0.05)


@pytest.mark.parametrize("name", SCENARIOS)
def test_most_draws_get_the_right_verdict(name):
    verdicts = [fit(draw_scenario(name, seed), [2, 3]).verdict_ for seed in range(500, 505)]
    assert verdicts.count(SCENARIOS[name].verdict) >= 3, verdicts


def test_none_has_one_cluster_unless_k_is_given():
    noise = {"noise": logs(2, effect=0)}
    assert not fit(noise).labels_.any()
    with pytest.warns(UserWarning, match="arbitrary cut"):
        forced = kl.Subtypes(4, random_state=0).fit(noise)
    assert forced.verdict_ == "none"
    assert forced.n_clusters_ == len(set(forced.labels_)) == 4


@pytest.mark.parametrize("k", [1, 2, 3, 7, 40])
def test_a_number_is_obeyed(k, views):
    assert len(set(fit(views, k).labels_)) == k


def test_candidates_below_the_groups_give_the_most():
    data = kl.datasets.simulate([8, 8], n_samples=150, n_clusters=5, random_state=0)
    assert fit(data, [2, 3]).n_clusters_ == 3


def test_the_tree_nests_the_labels(found):
    assert (found.verdict_, found.n_clusters_) == ("clusters", 3)
    assert ari(TRUTH, found.labels_) == 1
    assert_array_equal(found.labels_by_k_[3], found.labels_)
    for row in found.tree_.query("K > 2").itertuples():
        members = found.labels_by_k_[row.K] == row.cluster
        assert row.size == members.sum()
        assert_allclose((found.labels_by_k_[row.K - 1][members] == row.parent).mean(), row.share)


def test_order_and_threads_change_nothing(views, found):
    shuffled = {name: table.sample(frac=1, random_state=1) for name, table in views.items()}
    again = fit(shuffled, n_jobs=2)
    order = again.obs_names_.get_indexer(found.obs_names_)
    assert_array_equal(again.labels_[order], found.labels_)
    assert_array_equal(again.confidence_[order], found.confidence_)
    assert_array_equal(clone(found).fit(views).labels_, found.labels_)


def test_the_views_are_left_as_they_were():
    counts = sparse.csr_array(np.random.default_rng(0).poisson(np.exp(logs(0) - 6)).astype(float))
    gappy = np.exp(logs(1) + 10).mask(logs(3) > 6, 0).to_numpy()
    before = [counts.copy(), gappy.copy()]
    fit([counts, gappy]).predict([counts, gappy])
    assert (counts != before[0]).nnz == 0
    assert_array_equal(gappy, before[1])


def test_prepare_overrides_by_view(views):
    amounts = {name: np.exp(table) for name, table in views.items()}
    kinds = fit(amounts, prepare={"second": None}).preparation_["kind"]
    assert kinds.tolist() == ["amounts", "as it is"]
    assert set(fit(amounts, prepare=None).preparation_["kind"]) == {"as it is"}
    with pytest.raises(ValueError, match="counts"):
        fit(views, prepare="count")


def test_a_sample_with_one_view_is_placed_and_one_with_none_is_not(views):
    holed = {"first": views["first"].iloc[:90].reindex(SAMPLES), "second": views["second"].iloc[30:119]}
    model = fit(holed)
    assert model.labels_[119] == -1
    assert model.confidence_[119] == 0
    assert ari(TRUTH[:119], model.labels_[:119]) > 0.95
    assert (model.weights_["second"].iloc[:30] == 0).all()
    assert_allclose(model.weights_.iloc[:119].sum(axis=1), 1, rtol=1e-5)


def test_a_batch_is_adjusted_for_and_reported():
    batch = np.arange(120) // 60
    table = logs(0) + np.random.default_rng(5).normal(0, 2, (2, 150))[batch]
    assert ari(TRUTH, fit(table).labels_) < 0.7
    clinic = pd.DataFrame({"batch": batch}, SAMPLES)
    adjusted = fit(table, covariates=clinic)
    assert ari(TRUTH, adjusted.labels_) > 0.95
    row = adjusted.explanations_.set_index("explanation").loc["batch"]
    assert row["strength"] < 0.1 < row["adjusted"]
    assert_array_equal(adjusted.predict(table), adjusted.labels_)


@pytest.mark.parametrize("n", [500, 1000, 2000])
@pytest.mark.parametrize("names", [["batch"], ["batch", "site"], ["batch", "again", "date", "same"]])
def test_nested_and_redundant_covariates_remove_only_their_own_effect(n, names):
    rng = np.random.default_rng(n)
    truth = np.arange(n) % 3
    batch = rng.integers(8, size=n)
    table = rng.normal(0, 2, (3, 20))[truth] + rng.normal(0, 3, (8, 20))[batch] + rng.normal(size=(n, 20))
    clinic = pd.DataFrame({"batch": batch, "site": batch // 2, "again": batch, "date": 1.7e9 + 86400.5 * batch})
    model = fit(pd.DataFrame(table), covariates=clinic.assign(same=0.1)[names])
    assert ari(truth, model.labels_) > 0.99
    points = pd.DataFrame(model.embedding_)
    means = (points - points.groupby(truth).transform("mean")).groupby(batch).mean()  # the batches differ in their mix
    assert np.abs(means).max(axis=None) < 0.02 * model.embedding_.std(axis=0).max()


@pytest.mark.parametrize(("prepare", "words"), [("logged", "overall level"), ("amounts", "depth")])
def test_clusters_that_follow_the_amount_of_signal_earn_a_caution(prepare, words):
    amounts = np.exp(logs(0)) * 10.0 ** TRUTH[:, None]
    with pytest.warns(UserWarning, match=words):
        model = kl.Subtypes(3, prepare=prepare, random_state=0).fit(amounts)
    assert any(words in caution and caution in model.summary() for caution in model.cautions_)


def test_clusters_that_follow_a_missing_view_earn_a_caution(views):
    model = fit({"first": views["first"], "second": views["second"][TRUTH > 0]})
    assert any("which samples have view 'second'" in caution for caution in model.cautions_)


@pytest.mark.parametrize(
    "table",
    [
        np.ones((30, 4)),
        np.zeros((30, 200)),
        np.repeat(np.eye(3), 10, axis=0),
        np.arange(5.0)[:, None],
        np.random.default_rng(0).normal(size=(6, 300)),
        np.random.default_rng(0).normal(size=(40, 3)) * 1e150,
        sparse.csr_array(np.eye(40, 100)),
        pd.DataFrame({"stage": list("abc") * 10, "sex": list("mf") * 15}),
        pd.Series(list("abc") * 10),
        kl.Kernel(np.kron(np.eye(3), np.ones((10, 10)))),
    ],
)
def test_odd_tables_get_a_whole_answer(table, tmp_path):
    model = fit(table)
    assert set(model.labels_) == set(range(model.n_clusters_))
    assert ((model.confidence_ >= 0) & (model.confidence_ <= 1 + 1e-9)).all()
    assert np.isfinite(model.embedding_).all()
    model.save(tmp_path / "model.h5")
    assert_array_equal(kl.load(tmp_path / "model.h5").predict({"view0": table}), model.labels_)


def test_too_few_samples_are_refused():
    with pytest.raises(ValueError, match="at least 5 samples"):
        fit(np.eye(4))


def test_tl_stores_what_the_estimator_found(views, found, tmp_path):
    with warnings.catch_warnings(action="ignore"):
        data = mudata.MuData({name: mudata.AnnData(table) for name, table in views.items()})
        data["first"].obs["site"] = np.arange(120) // 60
        kl.tl.subtypes(data, random_state=0)
        kl.tl.subtypes(data, covariates="site", key_added="adjusted", random_state=0)
        data.write(tmp_path / "data.h5mu")
        stored = mudata.read_h5mu(tmp_path / "data.h5mu")
    assert_array_equal(stored.obs["subtypes"].astype(int), found.labels_)
    assert_array_equal(stored.obs["subtypes_confidence"], found.confidence_)
    assert_allclose(pdist(stored.obsm["X_subtypes"]), pdist(found.embedding_), atol=1e-5)
    assert stored.uns["subtypes"]["finding"]["summary"] == found.summary()
    assert "site" in stored.uns["adjusted"]["finding"]["explanations"]["explanation"].tolist()

    kl.tl.klic(stored, n_clusters=3, key_added="subtypes", random_state=0)
    assert "subtypes_confidence" not in stored.obs
    assert "subtypes_connectivities" not in stored.obsp


def test_groups_that_differ_in_their_totals_are_not_taken_for_depth():
    rng = np.random.default_rng(0)
    truth = np.arange(45) % 3
    rates = rng.lognormal(0, 1, 30) * np.where(np.arange(30) % 3 == truth[:, None], 4 + 4 * truth[:, None], 1)
    model = fit(rng.poisson(rates))
    assert model.verdict_ == "clusters"
    assert ari(truth, model.labels_) == 1
