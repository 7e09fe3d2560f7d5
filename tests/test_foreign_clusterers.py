"""Clusterers that are not ours get their K and their columns, may fail now and then, and disturb nothing."""

import itertools
import threading
import warnings
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from sklearn.base import BaseEstimator
from sklearn.cluster import AgglomerativeClustering, Birch, KMeans
from sklearn.compose import make_column_transformer
from sklearn.metrics import adjusted_rand_score as ari
from sklearn.mixture import GaussianMixture
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import FunctionTransformer, OneHotEncoder, StandardScaler
from test_estimators import methods

import klic_nb as kl

FEW = {"n_resamples": 15, "n_jobs": 1, "random_state": 0}
TRUTH = np.arange(48) % 4


@pytest.fixture
def table():
    """Four plain groups in two far pairs, in `marker`; and a louder column that has nothing to do with them."""
    rng = np.random.default_rng(0)
    marker = np.array([0, 20, 200, 220])[TRUTH] + rng.normal(size=48)
    return pd.DataFrame({"marker": marker, "loud": 1e4 * rng.normal(size=48)})


class Wrapper(BaseEstimator):
    def __init__(self, inner=None):
        self.inner = inner

    def fit_predict(self, X, y=None):
        return self.inner.fit_predict(X)


@pytest.mark.filterwarnings("ignore:.*has its default")
@pytest.mark.parametrize(
    "clusterer",
    [
        GaussianMixture(),
        AgglomerativeClustering(),
        KMeans(),
        make_pipeline(StandardScaler(), GaussianMixture()),
        Wrapper(GaussianMixture()),
        Birch(n_clusters=AgglomerativeClustering()),
    ],
    ids=lambda clusterer: type(clusterer).__name__,
)
def test_a_default_k_gives_way_to_the_candidate(clusterer, table):
    views = {"a": table[["marker"]]}
    assert kl.KLIC(4, clusterer=clusterer, **FEW).fit(views).view_n_clusters_["a"] == 4
    assert ari(kl.COCA(4, clusterer=clusterer, **FEW).fit(views).view_labels_["a"], TRUTH) == 1


def test_a_default_k_can_be_insisted_on(table):
    views = {"a": table[["marker"]]}
    with pytest.warns(UserWarning, match=r"'a'.*n_clusters=\[2\] to insist"):
        kl.KLIC(4, clusterer=AgglomerativeClustering(2), **FEW).fit(views)
    assert kl.KLIC(4, clusterer=AgglomerativeClustering([2]), **FEW).fit(views).view_n_clusters_["a"] == 2


@methods
@pytest.mark.parametrize(("step", "column"), [(StandardScaler(), "marker"), (OneHotEncoder(), "site")])
def test_a_pipeline_picks_columns_by_name_and_predict_heeds_only_those(make, step, column, table):
    if column == "site":
        table["site"] = np.array(["lung", "skin", "bone", "gut"])[TRUTH]
    pipeline = make_pipeline(make_column_transformer((step, [column]), sparse_threshold=0), KMeans(4))
    model = make(4, clusterer=pipeline, **FEW).fit({"a": table[:32]})
    assert ari(model.labels_, TRUTH[:32]) == 1
    assert_array_equal(model.predict({"a": table[32:]}), model.labels_[:16])


def test_a_pipeline_that_indexes_an_array_still_gets_one(table):
    pipeline = make_pipeline(FunctionTransformer(lambda x: x[:, :1]), KMeans(4))
    assert ari(kl.ConsensusClustering(4, clusterer=pipeline, **FEW).fit_predict(table), TRUTH) == 1


def failing_on(calls):
    counter = itertools.count()

    class Flaky(KMeans):
        def fit_predict(self, X, y=None):
            if next(counter) in calls:
                raise FloatingPointError("it blew up")
            return super().fit_predict(X)

    return Flaky(4)


@pytest.mark.parametrize("recipe", ["published", "multiscale"])
@pytest.mark.parametrize("route", ["dense", "factored"])
def test_a_few_failed_resamples_are_left_out(recipe, route, table):
    model = kl.KLIC(4, recipe=recipe, route=route, clusterer=failing_on({0, 7}), **FEW)
    with pytest.warns(UserWarning, match="'a'.* 2 of its 15 fits.*FloatingPointError: it blew up"):
        model.fit({"a": table[["marker"]]})
    assert ari(model.labels_, TRUTH) == 1
    assert_array_equal(model.predict({"a": table[["marker"]]}), model.labels_)


def test_a_failed_resample_counts_as_never_drawn(table):
    with pytest.warns(UserWarning, match="1 of its 16 fits"):
        flawed = kl.ConsensusClustering(5, clusterer=failing_on({15}), **FEW | {"n_resamples": 16}).fit(table)
    assert_array_equal(
        flawed.consensus_, kl.ConsensusClustering(5, clusterer=failing_on({}), **FEW).fit(table).consensus_
    )


def test_many_failed_resamples_refuse_the_fit(table):
    with pytest.raises(ValueError, match="'X'.*failed on 4 of 15 resamples.*it blew up"):
        kl.ConsensusClustering(4, clusterer=failing_on(range(4)), **FEW).fit(table)
    with pytest.raises(FloatingPointError, match="it blew up"):
        kl.ConsensusClustering(4, clusterer=failing_on(range(15)), **FEW).fit(table)


def test_a_sample_that_is_constant_in_a_few_draws_of_features_does_not_lose_the_fit():
    x = np.random.default_rng(0).normal(size=(30, 6))
    x[0, :4] = 1
    model = kl.ConsensusClustering(
        2, clusterer=kl.clusterers.PAM(metric="correlation"), feature_subsample=0.6, random_state=0
    )
    with pytest.warns(UserWarning, match="left out.*some samples are constant"):
        assert model.fit(x).n_clusters_ == 2


def test_overlapping_catch_warnings_in_workers_silence_neither_the_fit_nor_what_follows(table):
    both_inside = threading.Barrier(2, timeout=30)
    first_inside = threading.Event()
    first_out = threading.Event()
    turns = itertools.count()

    class Hushed(KMeans):
        """The first two fits overlap, and the one that came in last leaves last, so it restores the other's filter."""

        def fit_predict(self, X, y=None):
            turn = next(turns)
            if turn == 1:
                first_inside.wait(30)
            if turn < 2:
                with warnings.catch_warnings(action="ignore"):
                    first_inside.set()
                    both_inside.wait()
                    if turn == 1:
                        first_out.wait(30)
                first_out.set()
            return (np.asarray(X)[:, 0] // 15).astype(int).clip(0)

    model = kl.ConsensusClustering(
        [2, 3], clusterer=Hushed(), n_resamples=20, n_jobs=2, criterion="last", random_state=0
    )
    model.set_params(scorers={"last": lambda labels: labels.nunique()})
    with pytest.warns(UserWarning, match="largest offered"):
        before = list(warnings.filters)
        model.fit(table)
        assert warnings.filters == before


def test_references_mute_only_their_own_thread(table):
    in_reference = threading.Event()
    heard_outside = threading.Event()
    calls = itertools.count()

    class Noisy(KMeans):
        def fit_predict(self, X, y=None):
            if next(calls) == 15:  # the real fit is over
                warnings.warn("from a reference", stacklevel=1)
                in_reference.set()
                heard_outside.wait(30)
            return (np.asarray(X)[:, 0] > 100).astype(int)

    model = kl.ConsensusClustering(2, clusterer=Noisy(), n_gap=1, **FEW)
    with warnings.catch_warnings(record=True, action="always") as heard, ThreadPoolExecutor(1) as pool:
        before = list(warnings.filters)
        job = pool.submit(model.fit, table)
        assert in_reference.wait(30)
        warnings.warn("from the user", stacklevel=1)
        heard_outside.set()
        job.result()
        assert warnings.filters == before
    assert [str(warning.message) for warning in heard] == ["from the user"]
