"""Markers and trends agree with SciPy, leave a sparse view sparse, and are not fooled by depth."""

import tracemalloc

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from scipy import sparse, stats

import klic_nb as kl
from klic_nb.evaluate import enrichment, markers, trends


def test_sparse_markers_are_those_of_scipy():
    rng = np.random.default_rng(0)
    values = rng.integers(-2, 4, (70, 12)) * (rng.random((70, 12)) < np.linspace(0.1, 1, 12))
    values = np.column_stack([values, np.zeros(70), np.full(70, 0.1)])
    labels = rng.integers(3, size=70)
    stored = sparse.csr_array(values)
    stored.data[(stored.data == 2) & (stored.indices % 2 == 0)] = 0  # zeros that are stored count like the others
    values = stored.toarray()

    found = markers(labels, stored, n_top=None)
    pd.testing.assert_frame_equal(found, markers(labels, values, n_top=None), atol=1e-12)
    assert found.query("feature >= 12")[["p_value", "cohens_d"]].isna().all(axis=None)
    compared = []
    for row in found.query("feature < 12").itertuples():
        inside = values[labels == row.cluster, row.feature]
        outside = values[labels != row.cluster, row.feature]
        test = stats.mannwhitneyu(inside, outside, use_continuity=False, method="asymptotic")
        expected = [test.statistic / len(inside) / len(outside), inside.mean(), outside.mean()]
        assert_allclose([row.auc, row.mean, row.mean_others], expected, atol=1e-12)
        column = values[:, row.feature]
        if np.mean(column == np.median(column)) < 0.5 and column.max() > 2:  # the others have tests for ties and calls
            assert_allclose(row.p_value, test.pvalue)
            compared.append(row.feature)
    assert compared


@pytest.mark.parametrize("describe", [markers, trends])
def test_a_sparse_view_is_never_made_dense(describe):
    rng = np.random.default_rng(0)
    counts = sparse.random_array((50_000, 5000), density=0.0004, rng=rng, format="csr").ceil()
    tracemalloc.start()
    found = describe(np.arange(50_000) % 3, counts, prepare="counts")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(found) >= 10
    assert peak < 40e6  # the dense table would take 2 GB, and a hundred of its columns 40 MB


@pytest.fixture(scope="module")
def deeper():
    """Two groups that differ in 30 genes each. The second was also sequenced four times as deeply."""
    rng = np.random.default_rng(0)
    truth = np.repeat([0, 1], 50)
    rates = np.tile(rng.lognormal(3, 0.7, 300), (100, 1))
    rates[:50, :30] *= 3
    rates[50:, 30:60] *= 3
    depths = np.where(truth, 4, 1) * rng.lognormal(0, 0.2, 100)
    return truth, pd.DataFrame(rng.poisson(rates * depths[:, None])).add_prefix("g")


@pytest.mark.filterwarnings("ignore:The clusters follow")
def test_depth_makes_no_markers_for_subtypes(deeper):
    truth, counts = deeper
    found = kl.Subtypes(random_state=0).fit({"rna": counts})
    assert kl.evaluate.agreement(found, pd.Series(truth)) == 1

    def strong(table):
        return set(table["feature"][(table["auc"] - 0.5).abs() > 0.4])

    planted = set(counts.columns[:60])
    assert strong(markers(found, {"rna": counts}, n_top=None)) == planted
    assert strong(markers(found, counts, n_top=None)) == planted
    assert strong(markers(truth, counts, n_top=None, prepare="auto")) == planted
    assert len(strong(markers(found, {"rna": counts}, n_top=None, prepare={"rna": None}))) > 250
    assert {label.get_text() for label in kl.pl.view(found, counts).get_yticklabels()} <= planted

    logged = {"rna": np.log1p(counts)}
    pd.testing.assert_frame_equal(markers(found, logged), markers(found, logged, prepare={"rna": None}))


def test_thinning_keeps_the_markers_of_a_rare_cluster():
    labels = np.repeat([0, 1, 2], [20_000, 9990, 10])
    values = np.random.default_rng(0).normal(size=(30_000, 3)) + 8 * np.eye(3)[labels]
    rare = markers(labels, values, max_samples=300).query("cluster == 2").iloc[0]
    assert (rare["feature"], rare["auc"]) == (2, 1)
    assert_allclose(rare["mean"], values[labels == 2, 2].mean())


def test_gene_sets_along_a_continuum():
    rng = np.random.default_rng(0)
    position = pd.Series(rng.normal(size=80)).add_prefix("p")
    slopes = np.repeat([1, -1, 0, 0, 0], 10)
    table = pd.DataFrame(np.outer(position, slopes) + rng.normal(size=(80, 50)), position.index).add_prefix("g")
    sets = {f"set {i}": list(table.columns[10 * i : 10 * i + 10]) for i in range(5)}
    found = enrichment(position[::-1], table, sets, continuous=True).query("q_value < 0.05")
    assert dict(zip(found["gene_set"], found["direction"])) == {"set 0": "up", "set 1": "down"}


def test_a_wrong_kind_or_position_is_refused(deeper):
    truth, counts = deeper
    with pytest.raises(ValueError, match="prepare names 'dna'"):
        markers(truth, {"rna": counts}, prepare={"dna": "counts"})
    with pytest.raises(ValueError, match="View 'rna': It has negative values"):
        markers(truth, {"rna": counts - 50}, prepare="counts")
    with pytest.raises(ValueError, match="For categories, use markers"):
        trends(np.where(truth, "a", "b"), counts)


@pytest.mark.parametrize("named", [True, False])
def test_joined_views_give_the_markers_of_their_tables(deeper, named):
    truth, counts = deeper
    tables = {"rna": counts.add_prefix("p", axis=0) if named else counts.to_numpy()}
    pd.testing.assert_frame_equal(markers(truth, kl.Views(tables)), markers(truth, tables))
