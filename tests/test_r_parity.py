"""Against values stored from R; see reference/README.md."""

import json

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import adjusted_rand_score as ari

import klic_nb as kl
from klic_nb.clusterers.distances import distances_between
from klic_nb.data.features import as_features

CASES = [
    *(f"smooth {metric}" for metric in ("euclidean", "manhattan", "pearson")),
    *(f"gappy {metric}" for metric in ("euclidean", "manhattan", "pearson", "spearman")),
    *("binary jaccard", "binary manhattan", "mixed gower"),
]


@pytest.fixture(scope="module")
def klic(reference):
    folder = reference / "r-klic"
    values = json.loads((folder / "expected.json").read_text())
    values["matrices"] = [np.loadtxt(folder / f"consensus{i}.csv", delimiter=",") for i in (1, 2, 3)]
    values["kernels"] = [kl.spectrum_shift(matrix) for matrix in values["matrices"]]
    values["observed"] = np.loadtxt(folder / "missing.csv", delimiter=",") == 0
    return values


@pytest.fixture(scope="module")
def r(reference):
    return json.loads((reference / "r-values.json").read_text())


def table_and_metric(r, case):
    name, metric = case.split()
    table = pd.DataFrame(r["tables"][name])
    if name == "mixed":
        table["grade"] = pd.Categorical(table["grade"], ["low", "mid", "high"], ordered=True)
    return table, metric


def test_spectrum_shift_and_matrix_criteria(klic):
    assert_allclose([kernel[0, 1] for kernel in klic["kernels"]], klic["shifted_entry_0_1"], atol=1e-9)
    scores = pd.DataFrame([kl.evaluate.consensus_scores(matrix, 3) for matrix in klic["matrices"]])
    assert_allclose(scores["cophenetic"], klic["cophenetic"], atol=1e-9)
    assert_allclose(scores["cdf_area"], klic["cdf_area"], atol=1e-6)


def test_kernel_kmeans(klic):
    model = kl.KernelKMeans(3, random_state=0).fit(klic["kernels"][1])
    assert model.objective_ == pytest.approx(klic["kernel_kmeans_view2"]["objective"], abs=1e-8)
    assert ari(model.labels_, klic["kernel_kmeans_view2"]["labels"]) == 1


@pytest.mark.parametrize("solver", ["native", "cvxpy"])
@pytest.mark.parametrize("run", ["localised", "localised_missing"])
def test_localised_weights(klic, run, solver):
    model = kl.MultipleKernelKMeans(3, solver=solver, random_state=0)
    if run == "localised":
        model.fit(klic["kernels"])
    else:
        model.set_params(max_iter=30, tol=0).fit(klic["kernels"], klic["observed"])
    assert_allclose(model.weights_, klic[run]["weights"], atol=1e-4)
    assert_allclose(model.objective_, klic[run]["objective"], rtol=1e-6)
    assert ari(model.labels_, klic[run]["labels"]) == 1


def test_klic_scores_its_kernel_as_r_does(klic):
    with pytest.warns(UserWarning, match="indefinite"):
        model = kl.KLIC(3, random_state=0).fit([kl.Kernel(matrix) for matrix in klic["matrices"]])
    assert_allclose(model.weights_, klic["localised"]["weights"], atol=1e-4)
    for name in "silhouette", "widest_gap", "dunn", "dunn2":
        assert model.scores_.loc[3, name] == pytest.approx(klic["localised"][name], abs=1e-5)


@pytest.mark.parametrize("case", CASES)
def test_distances(r, case):
    table, metric = table_and_metric(r, case)
    assert_allclose(distances_between(as_features(table), metric)[:4], r["cases"][case]["first_rows"], atol=1e-9)


@pytest.mark.parametrize("case", CASES)
def test_pam_agrees_or_costs_less(r, case):
    table, metric = table_and_metric(r, case)
    for expected in r["cases"][case]["pam"]:
        model = kl.clusterers.PAM(expected["k"], metric=metric).fit(table)
        assert model.inertia_ <= expected["cost"] + 1e-8
        if case.startswith("smooth"):  # no ties
            assert ari(model.labels_, expected["labels"]) == 1


@pytest.mark.parametrize("case", CASES)
def test_partition_criteria(r, case):
    table, metric = table_and_metric(r, case)
    for expected in r["cases"][case]["pam"]:
        scores = kl.evaluate.partition_scores(table, expected["labels"], metric=metric)
        assert_allclose(scores, [expected[name] for name in scores.index], atol=1e-9)


@pytest.mark.parametrize("case", [case for case in CASES if case.startswith("smooth") or case == "mixed gower"])
def test_linkages(r, case):
    table, metric = table_and_metric(r, case)
    for linkage, expected in r["cases"][case]["trees"].items():
        model = kl.clusterers.Hierarchical(5, metric=metric, linkage=linkage).fit(table)
        assert_allclose(model.linkage_[:, 2], expected["heights"], atol=1e-9, err_msg=linkage)
        assert ari(model.labels_, expected["labels"]) == 1


@pytest.mark.parametrize("linkage", ["single", "complete", "weighted"])
def test_linkages_break_ties_as_r_does(r, linkage):
    """Whole-number distances, with the linkages whose arithmetic on them is exact."""
    model = kl.clusterers.Hierarchical(5, metric="manhattan", linkage=linkage).fit(r["tables"]["binary"])
    assert_allclose(model.linkage_[:, 2], r["cases"]["binary manhattan"]["trees"][linkage]["heights"], atol=1e-9)


def test_gap_statistic(r):
    scores = kl.evaluate.gap_statistic(r["tables"]["smooth"], range(1, 7), n_references=300, random_state=0)
    assert (np.abs(scores["gap"] - r["gap"]) < 4 * np.sqrt(2 / 300) * scores["gap_se"]).all()


def test_logrank(r):
    patients = pd.DataFrame(r["patients"])
    columns = patients["group"], patients["time"], patients["event"]
    plain = kl.evaluate.logrank(*columns, n_permutations=500, random_state=0)
    assert plain["statistic"] == pytest.approx(r["logrank"]["plain"])
    assert plain["df"] == 3
    assert plain["p_permutation"] == pytest.approx(plain["p_value"], abs=0.03)
    stratified = kl.evaluate.logrank(*columns, strata=patients["site"])
    assert stratified["statistic"] == pytest.approx(r["logrank"]["stratified"])
