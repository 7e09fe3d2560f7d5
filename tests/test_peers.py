"""The benchmarks' peers are the methods that they are named after."""

import json
from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from cell_peers import counts_graph, joined_graph, leiden, scanpy_labels
from cohort_peers import PEERS
from scipy import sparse
from scipy.linalg import subspace_angles
from sklearn.metrics import adjusted_rand_score

from klic_nb import baselines, evaluate

REFERENCE = Path(__file__).parent / "reference" / "r-peers"
NETWORK = json.loads((REFERENCE / "expected.json").read_text())["network"]
IN_R = {"SNF": NETWORK["snf_sqeuclidean"], "NEMO": NETWORK["nemo"]}
GROUPS = np.arange(90) % 3


@pytest.fixture(scope="module")
def views():
    return [pd.read_csv(REFERENCE / name, index_col=0).to_numpy() for name in NETWORK["inputs"]]


def separate_groups(widths):
    rng = np.random.default_rng(0)
    return [rng.normal(scale=2, size=(3, width))[GROUPS] + rng.normal(size=(len(GROUPS), width)) for width in widths]


def counts_of_groups(width):
    rng = np.random.default_rng(width)
    return rng.poisson(rng.lognormal(size=(3, width))[GROUPS])


@pytest.mark.parametrize("method", IN_R)
def test_affinities_are_those_of_r(views, method):
    np.testing.assert_allclose(PEERS[method](views, 0).affinity, IN_R[method]["affinity"], rtol=0, atol=1e-7)


def test_k_is_that_of_r(views):
    assert PEERS["SNF"](views, 0).k == IN_R["SNF"]["k_eigengap"]
    assert PEERS["NEMO"](views, 0).k == IN_R["NEMO"]["k_from_2_to_10"]


@pytest.mark.parametrize("k", [2, 3, 4, 5])
@pytest.mark.parametrize("method", IN_R)
def test_labels_are_those_of_r(views, method, k):
    labels = PEERS[method](views, 0).labels(k)
    assert adjusted_rand_score(IN_R[method]["labels_at_k"][str(k)], labels) == 1


@pytest.mark.parametrize("widths", [[40], [40, 25]], ids=["one view", "two views"])
@pytest.mark.parametrize("method", PEERS)
def test_peers_find_separate_groups_quietly_and_leave_the_views_alone(method, widths, capsys):
    given = separate_groups(widths)
    peer = PEERS[method](given, 0)
    assert peer.k == 3
    assert adjusted_rand_score(GROUPS, peer.labels(3)) == 1
    assert capsys.readouterr() == ("", "")
    np.testing.assert_array_equal(np.hstack(given), np.hstack(separate_groups(widths)))


@pytest.mark.parametrize("widths", [[2500], [9], [500, 100]], ids=["genes", "few antibodies", "both"])
def test_the_graph_of_counts_has_the_groups(widths):
    tables = {str(width): pd.DataFrame(counts_of_groups(width)) for width in widths}
    assert adjusted_rand_score(GROUPS, leiden(counts_graph(tables, 0), 0)[0.5]) > 0.9


def test_a_table_with_negative_values_is_taken_as_components():
    tables = {"rna": pd.DataFrame(separate_groups([40])[0])}
    assert (counts_graph(tables, 0) != joined_graph(tables, 0)).nnz == 0


def test_scanpy_finds_the_groups_and_leaves_the_counts_alone():
    values = counts_of_groups(2500)
    counts = sparse.csr_matrix(values, dtype=np.float32)
    assert adjusted_rand_score(GROUPS, scanpy_labels(counts, 0)) == 1
    np.testing.assert_array_equal(counts.toarray(), values)


def r_case(name):
    case = json.loads((REFERENCE / "expected.json").read_text())[name]
    return case, [pd.read_csv(REFERENCE / file, index_col=0) for file in case["inputs"]]


def test_icluster_finds_the_space_and_the_clusters_of_r():
    case, tables = r_case("latent")
    ours = baselines.ICluster(3, random_state=0).fit(tables)
    for theirs in case["fits"]:
        assert np.cos(subspace_angles(ours.latent_, np.array(theirs["latent"]))).min() > 0.95
        assert evaluate.agreement(ours.labels_, theirs["labels"]) > 0.9


def test_the_baselines_stand_to_r_as_their_pages_say():
    case, tables = r_case("sim")
    truth = pd.read_csv(REFERENCE / "sim_truth.csv", index_col=0).iloc[:, 0]
    icluster = evaluate.agreement(baselines.ICluster(6, random_state=0).fit(tables), truth)
    assert abs(icluster - case["iCluster2"][0]["ari"]) < 0.1
    clusternomics = evaluate.agreement(baselines.Clusternomics(6, n_iter=100, random_state=0).fit(tables), truth)
    assert clusternomics > 0.2 + max(fit["ari_complete_linkage_at_6"] for fit in case["contextCluster"])
