"""On labels that have nothing to do with the data, each test rejects no more often than its level says."""

import warnings
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from scipy import sparse, stats

from klic_nb import evaluate

LABELS = {"even": np.arange(90) % 3, "one small": np.repeat([0, 1, 2], [55, 31, 4])}
VALUES = {
    "normal": lambda rng, shape: rng.normal(size=shape),
    "mutations": lambda rng, shape: 1.0 * (rng.random(shape) < 0.02),
    "copy number": lambda rng, shape: rng.choice([-2.0, -1, 0, 1, 2], shape, p=[0.01, 0.05, 0.88, 0.05, 0.01]),
    "rare counts": lambda rng, shape: rng.geometric(0.1, shape) * (rng.random(shape) < 0.05) * 1.0,
    "half zeros": lambda rng, shape: rng.exponential(size=shape) * (rng.random(shape) < 0.4),
    "gaps": lambda rng, shape: np.where(rng.random(shape) < 0.6, np.nan, rng.normal(size=shape)),
}
pytestmark = pytest.mark.filterwarnings("ignore::UserWarning")


@pytest.fixture(params=LABELS)
def labels(request):
    return pd.Series(LABELS[request.param])


def assert_level(p_values):
    """More rejections than this would come once in a thousand runs of an exact test."""
    p_values = pd.Series(p_values).dropna()
    assert len(p_values) >= 100
    for level in 0.05, 0.01, 0.001:
        assert (p_values <= level).sum() <= stats.binom.isf(0.001, len(p_values), level), level


def outcomes(n_draws):
    rng = np.random.default_rng(0)
    return [(pd.Series(rng.exponential(size=90)), pd.Series(rng.random(90) < 0.4)) for _ in range(n_draws)]


@pytest.mark.parametrize("kind", VALUES)
def test_markers(labels, kind):
    values = VALUES[kind](np.random.default_rng(0), (90, 3000))
    found = evaluate.markers(labels, sparse.csr_array(values) if kind == "rare counts" else values, n_top=None)
    for _, own in found.groupby("cluster"):
        assert_level(own["p_value"])


@pytest.mark.parametrize("kind", ["along age", "calls", "sparse calls", "gaps"])
def test_markers_that_only_a_covariate_has(kind):
    rng = np.random.default_rng(0)
    labels = np.repeat([0, 1, 2], [100, 88, 12])
    age = rng.normal(size=200) + (labels == 2)
    batch = rng.random(200) < np.where(labels == 2, 0.75, 0.25)
    noise, chance = rng.normal(size=(200, 2000)), rng.random((200, 2000))
    calls = 1.0 * (chance < 0.03 + 0.4 * batch[:, None])
    values = {
        "along age": noise + 2 * age[:, None],
        "calls": calls,
        "sparse calls": sparse.csr_array(calls),
        "gaps": np.where(chance < 0.3, np.nan, noise + 2 * batch[:, None]),
    }
    fit = SimpleNamespace(labels_=labels, covariates_=pd.DataFrame({"age": age, "batch": pd.Categorical(batch)}))
    for _, own in evaluate.markers(fit, values[kind], n_top=None).groupby("cluster"):
        assert_level(own["p_value"])


@pytest.mark.parametrize("kind", VALUES)
def test_trends(kind):
    rng = np.random.default_rng(0)
    assert_level(evaluate.trends(pd.Series(rng.normal(size=90)), VALUES[kind](rng, (90, 3000)), n_top=None)["p_value"])


@pytest.mark.parametrize("kind", ["normal", "copy number", "rare counts"])
def test_traits(labels, kind):
    table = pd.DataFrame(VALUES[kind](np.random.default_rng(0), (90, 120))).add_prefix("trait")
    assert_level(evaluate.association(labels, table)["p_value"])
    assert_level(evaluate.association_by_cluster(labels, table)["p_value"])


def test_gene_sets_among_markers_that_are_drawn_at_random(labels):
    rng = np.random.default_rng(0)
    table = pd.DataFrame(rng.normal(size=(90, 1000))).add_prefix("g")
    table.iloc[labels.to_numpy() == 1, :100] += 2
    sets = {f"set{i}": rng.choice(table.columns, rng.integers(5, 80), replace=False) for i in range(1000)}
    assert_level(evaluate.enrichment(labels, table, sets).query("cluster == 1 and direction == 'up'")["p_value"])


def test_shuffled_goto(labels):
    rng = np.random.default_rng(0)
    terms = {str(gene): rng.choice(30, 3) for gene in labels.index}
    draws = (pd.Series(rng.permutation(labels)) for _ in range(100))
    assert_level(
        [
            evaluate.goto_shuffled(own, terms, n_permutations=19, random_state=rng.integers(99))["p_value"].item()
            for own in draws
        ]
    )


def with_warning(test, *arguments):
    """The result, and whether it was said that a cluster is too small. Nothing is said against the outcomes."""
    with warnings.catch_warnings(record=True, action="always") as said:
        result = test(*arguments)
    messages = [str(warning.message) for warning in said]
    assert all("too small" in message or "no finite hazard ratio" in message for message in messages)
    return result, any("too small" in message for message in messages)


def test_the_logrank_test_holds_or_warns(labels):
    tests = [with_warning(evaluate.logrank, labels, *outcome) for outcome in outcomes(150)]
    assert_level([1 if warned else test["p_value"] for test, warned in tests])


def test_the_permutation_tests(labels):
    draws = outcomes(100)
    assert_level([evaluate.permutation_logrank(labels, *own, max_permutations=199)["p_value"] for own in draws])
    shuffled = [evaluate.logrank(labels, *own, n_permutations=19, random_state=i) for i, own in enumerate(draws)]
    assert_level([test["p_permutation"] for test in shuffled])


def test_the_cox_model_holds_and_its_wald_test_holds_or_warns(labels):
    fits = [with_warning(evaluate.hazard_ratios, labels, *outcome) for outcome in outcomes(100)]
    assert_level([ratios["p_term"][0] for ratios, _ in fits])
    assert_level([1 if warned else ratios["p_value"][2] for ratios, warned in fits])
