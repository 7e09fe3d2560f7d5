"""The figures of a paper hold at the extremes: 22 samples or 100,000, 2 clusters or 15, one column or two."""

from dataclasses import replace
from itertools import combinations
from xml.etree import ElementTree

import anndata
import matplotlib.pyplot as plt
import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from matplotlib.legend import Legend
from report_cases import cohort

import klic_nb as kl
from klic_nb.results.result import as_result


@pytest.fixture(scope="module")
def fit():
    return as_result(kl.Subtypes(random_state=0).fit(cohort("clusters")[0]))


@pytest.fixture(autouse=True)
def close_figures():
    yield
    plt.close("all")


def staged(fit, sizes):
    """A result with clusters of these sizes and long names, a view in which each has its markers, and annotations."""
    rng = np.random.default_rng(0)
    labels = pd.Series(np.repeat(np.arange(len(sizes)), sizes)).rename("s{}".format)
    members = pd.get_dummies(labels, dtype=float)
    result = replace(
        fit,
        labels=labels,
        tables={"consensus": members, "repeats": labels.to_frame(), "observed": pd.DataFrame({"rna": labels >= 0})},
        names={number: f"Mesenchymal-like, type {number}" for number in range(len(sizes))},
        finding=replace(fit.finding, confidence=0 * labels + 1.0),
    )
    rna = 4 * members + rng.normal(size=members.shape)
    annotations = {
        "histology": rng.choice(["Adenocarcinoma, mucinous", "Adenocarcinoma, papillary"], len(labels)),
        "days": rng.exponential(900 / (1 + labels)).round(),
        "died": np.arange(len(labels)) % 3 > 0,
    }
    return result, rna.add_prefix("gene "), pd.DataFrame(annotations, labels.index)


PLOTS = {
    "heatmap": lambda result, rna, obs: kl.pl.heatmap(result, {"rna": rna}, annotations=obs[["histology", "days"]]),
    "consensus": lambda result, rna, obs: kl.pl.consensus(result, annotations=obs["histology"]),
    "survival": lambda result, rna, obs: kl.pl.survival(result, obs["days"], obs["died"]),
}


@pytest.mark.filterwarnings("error:constrained_layout")
@pytest.mark.parametrize("sizes", [[15, 7], [86_000] + [1000] * 14], ids=["22 in 2", "100,000 in 15"])
@pytest.mark.parametrize("plot", PLOTS)
def test_a_single_column_holds_everything_apart(fit, plot, sizes, tmp_path, monkeypatch):
    written = []
    monkeypatch.setattr(Figure, "savefig", lambda figure, path, dpi: (written.append(figure), path.touch()))
    kl.pl.save(PLOTS[plot](*staged(fit, sizes)), tmp_path / "figure.pdf", width="single")
    (ax,) = written[0].axes
    whole = ax.get_tightbbox()
    assert all(ax.figure.bbox.padded(1).contains(*corner) for corner in whole.corners())
    assert ax.bbox.width > 0.45 * ax.figure.bbox.width
    legends = ax.findobj(Legend)
    assert len({text.get_text() for text in legends[0].get_texts()}) == len(sizes)
    parts = [*legends, ax.xaxis.label, *ax.get_yticklabels(), *ax.child_axes[0].texts]
    boxes = [part.get_window_extent().padded(-1) for part in parts]
    assert not any(one.overlaps(other) for one, other in combinations(boxes, 2))


def test_every_cluster_has_a_marker_that_can_be_seen(fit):
    result, rna, _ = staged(fit, [2000] + [5] * 14)
    views = {name: pd.concat([rna, rna.add_suffix("b") / 2], axis=1) for name in "abcde"}
    drawn = kl.pl.heatmap(result, views).images[0].get_array()
    assert len(drawn) == 15
    assert ((drawn[1:] > 1.5).mean(axis=1) > 0.01).all()  # these clusters are 0.24% each


def test_an_oncoprint_has_the_markers_and_then_the_commonest(fit):
    result, rna, _ = staged(fit, [40, 40])
    place = np.arange(80)
    genes = {"never": place < 0, "once": place == 3, "common": place % 2 == 0, "marker": place < 20, "nor": place < 0}
    ax = kl.pl.view(result, pd.DataFrame(genes, rna.index).astype(float), n_features=4)
    assert [text.get_text() for text in ax.get_yticklabels()] == ["marker (25%)", "common (50%)", "once (1%)"]


def test_the_names_on_a_map_stay_text(fit, tmp_path):
    ax = kl.pl.sample_map(replace(fit, names={0: "Basal"}))
    drawing = ElementTree.parse(kl.pl.save(ax, tmp_path / "map.svg")).getroot()
    assert list(drawing.itertext()).count("Basal") == 2  # on the map and in its legend
    assert plt.get_fignums() == [ax.figure.number]


def test_curves_count_the_patients_that_a_container_names():
    views, annotations = cohort("clusters")
    obs = annotations.iloc[np.arange(120) // 2 * 2].set_axis(annotations.index).assign(patient=np.arange(120) // 2)
    data = anndata.AnnData(views["rna"], obs)
    kl.tl.subtypes(data, checks=False, random_state=0)
    legend = kl.pl.survival(data, obs["days"], obs["died"]).get_legend()
    assert [text.get_text() for text in legend.get_texts()] == ["0 (n = 30)", "1 (n = 20)", "2 (n = 10)"]
