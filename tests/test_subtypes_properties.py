"""What must not change the answer of Subtypes, what it must find, and that it is the method of its page."""

from dataclasses import asdict

import numpy as np
import pandas as pd
import pytest
import subtypes_oracle as oracle
from labelled import best_f1
from numpy.testing import assert_allclose
from scenarios import Shape, measured, separate_groups, skewed_factors
from scipy.spatial.distance import pdist
from sklearn.metrics import adjusted_rand_score as ari

import klic_nb as kl
from klic_nb.pp.diagnosis import diagnose
from klic_nb.subtypes.kernels import neighbour_kernel
from klic_nb.subtypes.settings import Settings
from klic_nb.subtypes.valleys import positions, valley_p_value
from klic_nb.subtypes.view_models import fit_view

pytestmark = pytest.mark.filterwarnings("ignore")


def fit(views, k=None):
    return kl.Subtypes(k, random_state=0, n_jobs=1).fit(views)


def overlapping(rng, n=90):
    "Three groups with no gaps between them, so that the borders are easily moved."
    factors = np.eye(3)[np.arange(n) % 3] + rng.normal(0, 0.35, (n, 3))
    return [measured(factors, width, signal, rng) for width, signal in [(120, 1), (60, 0.7), (8, 1)]]


@pytest.fixture(scope="module")
def tables():
    return overlapping(np.random.default_rng(0))


@pytest.fixture(scope="module")
def found(tables):
    model = fit(tables)
    assert model.verdict_ == "continuum"
    return model


def test_the_order_of_unnamed_samples_changes_nothing(tables, found):
    order = np.random.default_rng(1).permutation(90)
    again = fit([table[order] for table in tables])
    assert ari(again.labels_, found.labels_[order]) == 1
    assert_allclose(again.confidence_, found.confidence_[order], atol=1e-6)
    assert again.evidence_ == found.evidence_


def test_the_order_of_features_changes_nothing(tables, found):
    rng = np.random.default_rng(1)
    again = fit([rng.permutation(table, axis=1) for table in tables])
    assert ari(again.labels_, found.labels_) == 1
    assert_allclose(again.confidence_, found.confidence_, atol=1e-6)


def test_the_order_and_names_of_views_change_nothing(tables, found):
    again = fit(dict(zip("abc", tables[::-1])))
    assert ari(again.labels_, found.labels_) == 1
    assert_allclose(again.confidence_, found.confidence_, atol=1e-6)
    assert_allclose(again.view_weights_[::-1], found.view_weights_, atol=1e-6)


@pytest.mark.parametrize("unit", [1e-3, 1e4])
def test_units_hardly_matter(unit, tables, found):
    assert ari(fit([unit * tables[0], *tables[1:]]).labels_, found.labels_) > 0.95
    amounts = np.exp(tables[0] + 6)
    assert ari(fit([unit * amounts, *tables[1:]]).labels_, fit([amounts, *tables[1:]]).labels_) > 0.9


@pytest.mark.parametrize("sizes", [(6, 6), (5, 5, 5), (6, 6, 6, 6), (94, 6), (30, 20, 5)])
def test_plainly_separate_small_groups_are_found(sizes):
    rng = np.random.default_rng(0)
    truth = np.repeat(np.arange(len(sizes)), sizes)
    model = fit(measured(np.eye(len(sizes))[truth], 300, 1.5, rng))
    assert model.verdict_ == "clusters"
    assert (best_f1(truth, model.labels_)[np.array(sizes) <= 6] == 1).all()


@pytest.mark.parametrize("k", [2, 3])
def test_plain_groups_are_not_cut_further(k):
    truth = np.arange(30 * k) % k
    draws = [measured(np.eye(k)[truth], 200, 1, np.random.default_rng(seed)) for seed in range(5)]
    assert [fit(table, range(2, 10)).n_clusters_ for table in draws].count(k) >= 4


@pytest.mark.parametrize("n", [12, 20])
def test_a_small_cohort_of_noise_has_no_structure(n):
    rng = np.random.default_rng(n)
    verdicts = [fit(rng.normal(8, 2, 500) + rng.normal(size=(n, 500)), 1).verdict_ for _ in range(20)]
    assert verdicts.count("none") >= 18


def test_two_far_off_samples_are_named_and_are_no_cluster(tables):
    table = pd.DataFrame(tables[0]).rename("s{}".format)
    table.iloc[:2] += np.random.default_rng(1).normal(0, 10, 120)
    model = fit(table)
    assert model.clusters_["size"].min() > 10
    assert any(caution.endswith("outliers: 's0', 's1'.") for caution in model.cautions_)


def test_a_handful_beside_a_continuum_is_not_one_of_two_clusters():
    table = overlapping(np.random.default_rng(0), n=150)[0]
    table[:7] = np.random.default_rng(1).normal(0, 3, 120) + np.random.default_rng(2).normal(size=(7, 120))
    model = fit(table)
    assert model.clusters_["distinct"].tolist() == [False, False, False, True]
    assert model.summary().startswith("Gaps set 7 of the 150 samples apart. The rest look like a continuum")


def test_a_small_continuum_does_not_rule_groups_out():
    summary = fit(overlapping(np.random.default_rng(0), n=30)).summary()
    assert "no gap could be shown" in summary
    assert "groups are not ruled out" in summary


def test_the_consensus_is_full_across_gaps_and_not_along_a_cut(found):
    apart = fit(separate_groups(Shape(60, [100, 100], 1), np.random.default_rng(0), np.arange(60) % 3))
    assert_allclose(apart.sample_consensus_, np.eye(3)[apart.labels_])
    assert_allclose(apart.cluster_consensus_, 1)
    with_own = found.sample_consensus_.to_numpy()[np.arange(90), found.labels_]
    assert with_own.min() < 0.9
    assert np.corrcoef(with_own, found.confidence_)[0, 1] > 0.5


def test_the_oracle_has_our_settings():
    assert oracle.SETTINGS.items() <= asdict(Settings()).items()


def test_each_stage_gives_the_oracles_numbers(tables):
    views = kl.Views(tables)
    for table, (name, kind) in zip(tables, diagnose(views, "auto").items()):
        ours = fit_view(views.by_name[name], kind, np.ones((90, 1)), np.ones(90, bool), Settings(), seed=0)
        points, strength = oracle.embed(table)
        assert_allclose(pdist(ours.points), pdist(points), atol=0.002)
        assert_allclose(ours.strength, strength, rtol=0.002)
        assert_allclose(neighbour_kernel(points, Settings()), oracle.view_kernel(points), atol=1e-9)
        sides = points[0::3], points[1::3]
        along = positions(*sides, Settings().ridge)[0]
        assert_allclose(
            valley_p_value(along, 30, np.ones(60), Settings().valley_depth), oracle.valley_p(*sides), rtol=1e-6
        )


COHORTS = {
    "overlapping groups": overlapping,
    "separate groups": lambda rng: separate_groups(Shape(80, [100, 60], 1), rng),
    "skewed factors": lambda rng: skewed_factors(Shape(80, [100, 60], 1), rng),
    "noise": lambda rng: [rng.normal(size=(60, 100)) for _ in range(2)],
}


@pytest.mark.parametrize("name", COHORTS)
def test_the_oracle_finds_what_we_find(name):
    tables = COHORTS[name](np.random.default_rng(1))
    ours = kl.Subtypes(prepare="logged", random_state=0, n_jobs=1).fit(tables)
    theirs = oracle.subtypes(tables)
    assert (ours.verdict_, ours.n_groups_) == (theirs.verdict, theirs.n_groups)
    assert ari(ours.labels_, theirs.labels) > 0.9
    assert name == "noise" or np.abs(ours.view_weights_ - theirs.weights).max() < 0.03
