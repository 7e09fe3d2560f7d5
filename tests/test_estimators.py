"""The contract and the invariants of the estimators."""

import anndata
import mudata
import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from numpy.testing import assert_allclose, assert_array_equal
from scipy import sparse
from sklearn import cluster, decomposition, mixture, pipeline
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.utils.estimator_checks import parametrize_with_checks

import klic_nb as kl
from klic_nb import clusterers as cl

pytestmark = pytest.mark.filterwarnings("ignore:.*(largest offered|are not tried|never drawn)")

METHODS = {
    "published": lambda k, **settings: kl.KLIC(k, **settings),
    "multiscale": lambda k, **settings: kl.KLIC(k, recipe="multiscale", **settings),
    "coca": lambda k, **settings: kl.COCA(k, **settings),
}
methods = pytest.mark.parametrize("make", METHODS.values(), ids=METHODS)


def by_name(model):
    return pd.Series(model.labels_, model.obs_names_).sort_index()


def matrix(model):
    values = model.kernel_ if hasattr(model, "kernel_") else model.consensus_
    return pd.DataFrame(values, model.obs_names_, model.obs_names_).sort_index().sort_index(axis=1)


def cannot_apply(estimator):
    """These checks feed in a table that is not of the estimator's kind at all."""
    if isinstance(estimator, kl.KernelKMeans):
        return {"check_clustering": "passes features, not a kernel"}
    if isinstance(estimator, cl.BHC | cl.GreedyDP):
        return {"check_clustering": "passes continuous features, not categories"}
    return {}


@parametrize_with_checks(
    [
        *(cl.KMeans(), cl.PAM(), cl.Hierarchical(), cl.BHC(), cl.GreedyDP()),
        *(cl.SparseKMeans(n_permutations=2), cl.SparseHierarchical(n_permutations=2)),
        *(kl.KernelKMeans(), kl.ConsensusClustering((2, 3), n_resamples=20, n_jobs=1)),
    ],
    expected_failed_checks=cannot_apply,
)
def test_scikit_learn_contract(estimator, check):
    check(estimator)


@methods
def test_shuffling_rows_changes_nothing(make, tables):
    views, truth = tables
    views = {"a": views["view0"][5:], "b": views["view1"][:-9], "c": truth[::2], "d": kl.rbf_kernel(views["view2"])}
    rng = np.random.default_rng(0)
    shuffled = {name: views[name].sample(frac=1, random_state=rng) for name in "abc"}
    shuffled["d"] = kl.Kernel(
        views["d"].matrix.sample(frac=1, random_state=rng).sample(frac=1, axis=1, random_state=rng)
    )
    first, second = (make(range(3, 6), random_state=1).fit(given) for given in (views, shuffled))
    assert by_name(first).equals(by_name(second)) and matrix(first).equals(matrix(second))
    assert second.obs_names_[:75].equals(shuffled["a"].index)


@pytest.mark.parametrize("make", [*METHODS.values(), kl.ConsensusClustering], ids=[*METHODS, "consensus"])
def test_one_seed_gives_one_result(make):
    data = kl.datasets.simulate([1.5] if make is kl.ConsensusClustering else [1, 2], n_samples=1050, random_state=0)
    state = np.random.get_state()[1].copy()  # noqa: NPY002
    fits = [make(5, n_resamples=30, n_jobs=n_jobs, random_state=7).fit(data) for n_jobs in (1, 2, 3)]
    assert all(matrix(fit).equals(matrix(fits[0])) and by_name(fit).equals(by_name(fits[0])) for fit in fits)
    assert not matrix(make(5, n_resamples=30, random_state=8).fit(data)).equals(matrix(fits[0]))
    assert_array_equal(np.random.get_state()[1], state)  # noqa: NPY002


@methods
def test_the_recorded_seed_repeats_a_fit(make, tables):
    first = make(4, random_state=np.random.default_rng(3)).fit(tables[0])
    assert matrix(make(4, random_state=first.seed_).fit(tables[0])).equals(matrix(first))


@methods
@pytest.mark.parametrize("k", [4, range(2, 11)])
@pytest.mark.parametrize("route", ["dense", "factored"])
def test_views_that_agree_perfectly(make, k, route):
    truth = pd.Series(np.repeat([0, 1, 2, 3], [30, 20, 20, 10]))
    for views in [truth, 3 - truth], [pd.get_dummies(truth), truth.to_frame() * 5.0, truth[::2]]:
        assert ari(make(k, route=route, random_state=0).fit(views).labels_, truth) == 1


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 999),
    n=st.integers(6, 40),
    p=st.integers(1, 6),
    n_resamples=st.integers(1, 25),
    shares=st.tuples(st.floats(0.5, 1), st.floats(0.3, 1)),
    clusterer=st.sampled_from(
        [None, cl.PAM(metric="gower"), cl.Hierarchical(metric="jaccard"), cl.BHC(), cluster.DBSCAN()]
    ),
)
def test_consensus_is_a_symmetric_share(seed, n, p, n_resamples, shares, clusterer):
    x = np.random.default_rng(seed).integers(3, size=(n, p))
    x[:2] = [[0], [1]]
    arguments = {"n_resamples": n_resamples, "subsample": shares[0], "feature_subsample": shares[1]}
    model = kl.ConsensusClustering([2, 3], clusterer=clusterer, n_jobs=1, random_state=seed, **arguments).fit(x)
    consensus = model.consensus_
    assert_array_equal(consensus, consensus.T)
    assert ((consensus >= 0) & (consensus <= 1)).all() and (consensus.diagonal() == 1).all()
    assert set(model.labels_) == set(range(model.n_clusters_))


@settings(max_examples=40, deadline=None, derandomize=True)
@given(
    seed=st.integers(0, 999),
    n=st.integers(10, 150),
    n_views=st.integers(1, 4),
    recipe=st.sampled_from(["published", "multiscale"]),
    weighting=st.sampled_from(["localised", "global", "equal"]),
)
def test_weights_are_shares_of_the_observed_views(seed, n, n_views, recipe, weighting):
    rng = np.random.default_rng(seed)
    views = [
        pd.DataFrame(rng.normal(size=(n, m + 1))).sample(frac=0.7 if m else 1, random_state=rng) for m in range(n_views)
    ]
    model = kl.KLIC(3, recipe=recipe, weighting=weighting, n_resamples=30, n_jobs=1, random_state=seed).fit(views)
    weights = model.weights_.to_numpy()
    assert weights.min() >= 0 and not weights[~model.observed_].any()
    assert_allclose(weights.sum(axis=1), 1)
    assert np.linalg.eigvalsh(model.kernel_)[0] > -1e-5 and set(model.labels_) == {0, 1, 2}
    assert model.predict(views, return_confidence=True)[1].between(0, 1).all()


CLUSTERERS = [
    *(cl.PAM(metric="manhattan"), cl.Hierarchical(linkage="ward"), cl.KMeans(metric="gower")),
    *(cl.SparseKMeans(), cl.SparseHierarchical(linkage="ward", l1_bound=4.7), cl.BHC(), cl.GreedyDP()),
    *(cluster.KMeans(3), cluster.AgglomerativeClustering(None), cluster.HDBSCAN(copy=True)),
    mixture.GaussianMixture(3, covariance_type="spherical", reg_covar=0.1),
    pipeline.make_pipeline(decomposition.PCA(2), cluster.KMeans(3)),
]


@pytest.mark.parametrize("clusterer", CLUSTERERS, ids=lambda c: type(c).__name__)
def test_every_clusterer_inside_every_method(clusterer):
    rng = np.random.default_rng(0)
    truth = np.repeat([0, 1, 2], 20)
    views = [
        1.0 * (rng.random((60, 24)) < np.where(np.arange(24) // 8 == truth[:, None], 0.92, 0.05)) for _ in range(2)
    ]
    arguments = {"clusterer": clusterer, "n_resamples": 20, "random_state": 0}
    assert ari(kl.ConsensusClustering(3, **arguments).fit_predict(views[0]), truth) > 0.9
    for name, make in METHODS.items():
        model = make(3, **arguments).fit(views)
        assert ari(model.labels_, truth) > 0.9, name
        assert ari(model.predict(views), truth) > 0.9, name


@methods
def test_every_container_gives_the_same_result(make, tables):
    views = {name: table.round(1) for name, table in tables[0].items()}
    expected = make(4, random_state=0).fit(views).labels_
    reordered = {name: anndata.AnnData(table[::step]) for (name, table), step in zip(views.items(), (1, -1, -1))}
    for given_views in (
        list(views.values()),
        [t.to_numpy() for t in views.values()],
        mudata.MuData(reordered),
        kl.Views(views),
    ):
        assert_array_equal(make(4, random_state=0).fit(given_views).labels_, expected)
    assert ari(make(4, random_state=0).fit([sparse.csr_matrix(t) for t in views.values()]).labels_, expected) > 0.95


def test_sparse_kmeans_ignores_noise_features():
    losses = []
    for seed in range(5):
        noisy = kl.datasets.simulate([1.5] * 4, n_noise=13, random_state=seed)
        clean = kl.KLIC(6, random_state=seed).fit([view.X[:, :2] for view in noisy.mod.values()])
        robust = kl.KLIC(6, clusterer=cl.SparseKMeans(n_init=1), random_state=seed).fit(noisy)
        losses.append(ari(noisy.obs["truth"], clean.labels_) - ari(noisy.obs["truth"], robust.labels_))
    assert np.mean(losses) <= 0.05


@pytest.mark.parametrize(
    ("name", "separations"), [("published", [1, 2, 3]), ("multiscale", [1, 2, 3]), ("coca", [3, 3, 3])]
)
def test_predictions_agree_with_a_refit(name, separations):
    make = METHODS[name]
    agreements = []
    for seed in range(3):
        data = kl.datasets.simulate(separations, random_state=seed)
        new = np.random.default_rng(seed).permutation(300) < 60
        predicted = make(6, random_state=seed).fit(data[~new]).predict(data[new])
        agreements.append(kl.evaluate.agreement(predicted, make(6, random_state=seed).fit(data)))
    assert np.mean(agreements) >= 0.9


@methods
def test_predict_from_any_kind_of_view(make, tables):
    views, truth = tables
    similar = kl.rbf_kernel(views["view2"], 3).matrix
    old = truth.index[::2]
    new = truth.index[1::2]
    fitted = {"x": views["view1"].loc[old], "stage": truth[old], "net": kl.Kernel(similar.loc[old, old])}
    model = make(4, random_state=0).fit(fitted)
    offered = {"x": views["view1"].loc[new].iloc[:, ::-1], "stage": truth[new], "net": kl.Kernel(similar.loc[new])}
    for name, view in offered.items():
        assert ari(model.predict({name: view}), truth[new]) > 0.85, name
    with pytest.raises(ValueError, match="'x'.*'view1_0' were in the fit"):
        model.predict({"x": views["view1"].iloc[:, 1:]})
    with pytest.raises(ValueError, match="'other' were not in the fit"):
        model.predict({"other": views["view1"]})
    with pytest.raises(ValueError, match="labels of samples 's00' were not in the fit"):
        model.predict({"stage": pd.Series({"s00": "unseen"})})


def test_multiscale_with_missing_views_comes_close_to_the_best_possible():
    """Links must not go to a sample for having few views. The limit assigns each sample to its nearest true mean."""
    shortfalls = []
    for seed in range(5):
        data = kl.datasets.simulate([2, 2, 2], random_state=seed)
        observed = np.random.default_rng(seed).random((300, 3)) < [1, 0.7, 0.55]
        views = [view.to_df()[rows] for view, rows in zip(data.mod.values(), observed.T)]
        nearest = (pd.concat(views, axis=1).mean(axis=1) / 2).round().clip(1, 6)
        model = kl.KLIC(6, recipe="multiscale", random_state=seed).fit(views)
        shortfalls.append(ari(nearest, data.obs["truth"]) - kl.evaluate.agreement(model, data.obs["truth"]))
    assert np.mean(shortfalls) < 0.05


def test_multiscale_is_not_held_back_by_a_blurred_view():
    losses = []
    for seed in range(5):
        data = kl.datasets.simulate([0, 1, 3], random_state=seed)
        alone = kl.clusterers.KMeans(6, random_state=seed).fit_predict(data["view2"])
        together = kl.KLIC(6, recipe="multiscale", random_state=seed).fit_predict(data)
        losses.append(ari(alone, data.obs["truth"]) - ari(together, data.obs["truth"]))
    assert np.mean(losses) <= 0.03


@pytest.mark.parametrize("k", [2, 4, 15])
def test_multiscale_keeps_every_cluster_and_numbers_predictions_as_the_fit(k, tables):
    model = kl.KLIC(k, recipe="multiscale", random_state=0).fit(tables[0])
    labels, confidence = model.predict(tables[0], return_confidence=True)
    assert model.n_clusters_ == k and confidence.between(0, 1).all()
    assert (labels == model.labels_).mean() > (0.95 if k <= 4 else 0.7)


@pytest.mark.parametrize("route", ["dense", "factored"])
@pytest.mark.parametrize("impute", [False, True])
def test_coca_gives_its_own_samples_their_labels_again(route, impute, tables):
    views, truth = tables
    views = {"a": views["view0"], "b": views["view1"][10:], "stage": truth.astype("category").cat.add_categories(9)}
    model = kl.COCA(4, route=route, impute=impute, random_state=0).fit(views)
    labels, confidence = model.predict(views, return_confidence=True)
    assert_array_equal(labels, model.labels_)
    assert confidence.between(0, 1).all()
