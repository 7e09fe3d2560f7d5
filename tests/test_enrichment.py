"""Gene sets are read from GMT, and tested against what a view measured."""

import gzip
from math import comb

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

from klic_nb.evaluate import Annotations, enrichment, read_gene_sets

GENES = [f"G{j}" for j in range(60)]
CLUSTERS = pd.Series(np.repeat(["a", "b"], 10))
SETS = {
    "hit": [*GENES[:6], *GENES[30:34], "unmeasured", "silent"],
    "miss": GENES[40:50],
    "panel": GENES,
    "too small": GENES[:3],
}


@pytest.fixture
def table():
    """G0 to G7 are higher in cluster b, and the other genes are the same in both."""
    values = np.tile(np.random.default_rng(0).random((10, 60)), (2, 1))
    values[10:, :8] += 5
    return pd.DataFrame(values, columns=GENES).assign(silent=0.0)


def up_in_b(found):
    return found.query("cluster == 'b' and direction == 'up'").set_index("gene_set")


def test_the_counts_and_p_values_are_those_worked_by_hand(table):
    found = enrichment(CLUSTERS, table, SETS)
    hit = up_in_b(found).loc["hit"]
    assert hit[["n_overlap", "n_markers", "n_set", "n_background"]].tolist() == [6, 8, 10, 60]
    assert set(hit["features"].split(", ")) == set(GENES[:6])
    p_value = sum(comb(10, i) * comb(50, 8 - i) for i in (6, 7, 8)) / comb(60, 8)
    assert_allclose(hit[["fold", "p_value", "q_value"]].astype(float), [4.5, p_value, p_value * 6 / 2])
    assert up_in_b(found)["p_value"][["miss", "panel"]].tolist() == [1, 1]
    assert set(zip(found["cluster"], found["direction"])) == {("a", "down"), ("b", "up")}
    assert up_in_b(enrichment(CLUSTERS, table, SETS, n_top=4))["n_markers"].tolist() == [4, 4, 4]


def test_a_gene_counts_once_under_any_spelling(table):
    expected = up_in_b(enrichment(CLUSTERS, table, SETS))["p_value"]
    respelled = table.rename(columns={"G0": "G0|101", "G1": "ENSG0001.7"}).assign(**{"G2|other probe": table["G2"]})
    sets = {name: [gene if gene != "G1" else "ENSG0001" for gene in genes] for name, genes in SETS.items()}
    assert up_in_b(enrichment(CLUSTERS, respelled, sets))["p_value"].equals(expected)


def test_go_annotations_serve_as_sets(table):
    terms = {f"id{gene}": frozenset(name for name in SETS if gene in SETS[name]) for gene in GENES}
    go = Annotations({"bp": terms}, {"hit": "cell cycle"}, {gene: f"id{gene}" for gene in GENES})
    found = up_in_b(enrichment(CLUSTERS, table, go))
    assert found["p_value"].equals(up_in_b(enrichment(CLUSTERS, table, SETS))["p_value"])
    assert found["name"]["hit"] == "cell cycle"


def test_views_that_the_sets_do_not_know_are_named(table):
    mouse = table.add_prefix("Mm")
    with pytest.warns(UserWarning, match="features of 'mouse'"):
        assert set(enrichment(CLUSTERS, {"human": table, "mouse": mouse}, SETS)["view"]) == {"human"}
    with pytest.raises(ValueError, match="same kind of names"):
        enrichment(CLUSTERS, mouse, SETS)
    with pytest.raises(ValueError, match="read_gene_sets"):
        enrichment(CLUSTERS, table, "sets.gmt")


def test_clusters_without_markers_give_an_empty_table(table):
    found = enrichment(CLUSTERS, table[GENES[8:]], SETS)
    assert found.empty
    assert list(found) == list(enrichment(CLUSTERS, table, SETS))


def test_a_gmt_file_is_read_as_written(tmp_path):
    text = "\ufeffA, early\tna\tNA\t1-Mar\tNA\t\r\n\r\nB\t\tTP53,1.0\t7157\r\nempty\tnone yet\r\nB\t\t7157\tTP53"
    (tmp_path / "sets.gmt.gz").write_bytes(gzip.compress(text.encode()))
    assert read_gene_sets(tmp_path / "sets.gmt.gz") == {"A, early": ["NA", "1-Mar"], "B": ["TP53", "7157"], "empty": []}


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("A\t\tX\nA\t\tY\n", "line 2.*'A' has other genes"),
        ("A X Y\n", "line 1.*tabs"),
        ("A\tX\nB\tY\n", "third column"),
    ],
)
def test_a_damaged_gmt_file_is_refused(tmp_path, text, message):
    (tmp_path / "sets.gmt").write_text(text)
    with pytest.raises(ValueError, match=message):
        read_gene_sets(tmp_path / "sets.gmt")
