"""A report says what `evaluate` finds, and no more than its verdict allows."""

import contextlib
import re
from dataclasses import replace

import anndata
import matplotlib.pyplot as plt
import mudata
import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from report_cases import GENE_SETS, Page, cohort
from scipy import sparse

import klic_nb as kl
from klic_nb.pl import maps
from klic_nb.report import explorer
from klic_nb.report.outcomes import survival_section
from klic_nb.report.subject import Subject, Survival
from klic_nb.results.result import as_result

pytestmark = [
    pytest.mark.filterwarnings("error:The report leaves out"),
    pytest.mark.filterwarnings("ignore:.*From 0.4"),
]
SURVIVAL = {"time": "days", "event": "died"}


@pytest.fixture(scope="module")
def fits():
    found = {
        verdict: kl.Subtypes(random_state=0).fit(cohort(verdict)[0]) for verdict in ("clusters", "continuum", "none")
    }
    assert [fit.verdict_ for fit in found.values()] == list(found)
    return found


@pytest.fixture
def report(tmp_path):
    def write(source, **options):
        return Page(kl.write_report(source, tmp_path / "report.html", overwrite=True, **options))

    return write


def everything(verdict):
    views, annotations = cohort(verdict)
    return {"views": views, "annotations": annotations, "gene_sets": GENE_SETS, "adjust_for": ["age"], **SURVIVAL}


def test_clusters_get_cards_and_survival(fits, report):
    found = fits["clusters"]
    views, annotations = cohort("clusters")
    page = report(found, **everything("clusters"))
    assert page.sections == ["Map and tree", "Clusters", "Clinical traits", "Survival", "Evidence", "Data", "Methods"]
    assert "you may call them distinct" in page.text
    assert found.summary().partition(". ")[0] in page.text
    assert "describe the clusters and do not test them" in page.text
    assert_allclose(page.table("clusters")[["size", "stability"]], found.clusters_[["size", "stability"]])

    keys = ["view", "cluster", "feature"]
    markers = page.table("markers").set_index(keys)
    assert_allclose(markers, kl.evaluate.markers(found, views, n_top=None).set_index(keys).loc[markers.index])
    for cluster, name in enumerate(["first", "second", "third"]):
        sets = page.table(f"cluster_{cluster}_gene_sets").query("direction == 'up'")
        assert set(sets["gene_set"]) == {name}
    assert page.table("cluster_2_associations").query("annotation == 'stage'")["level"].item() == "late"

    outcome = found, annotations["days"], annotations["died"]
    expected = kl.evaluate.hazard_ratios(*outcome, covariates=annotations["age"])
    assert_allclose(page.table("adjusted_hazard_ratios")["hazard_ratio"], expected["hazard_ratio"])
    assert page.table("numbers_at_risk").iloc[:, 1].tolist() == [60, 40, 20]
    assert "Log-rank p ≤ 0.0001 by permutation" in page.text
    assert f"in 120 patients, with {annotations['died'].sum()} events" in page.listings["methods"]
    assert "They were also adjusted for age" in page.listings["methods"]
    assert not plt.get_fignums()


@pytest.mark.filterwarnings("error:.*looks like counts")
def test_a_wide_clinical_table_is_not_taken_for_counts(fits, report):
    found = fits["continuum"]
    steps = np.exp(3 * pd.Series(found.embedding_[:, 0], found.obs_names_).rank(pct=True))
    traits = pd.DataFrame(np.outer(steps, np.arange(1, 26) ** 2).round(), found.obs_names_).add_prefix("trait ")
    assert "Annotations were related to the main axes" in report(found, annotations=traits).text


def test_a_continuum_is_described_along_its_length(fits, report):
    found = fits["continuum"]
    annotations = cohort("continuum")[1]
    page = report(found, **everything("continuum"))
    assert page.sections == [
        "Map and tree",
        "Clusters",
        "Clinical traits",
        "Continuum",
        "Survival",
        "Evidence",
        "Data",
        "Methods",
    ]
    assert {"heat_map", "consensus", "survival"} <= set(page.figures)
    assert "Do not call them distinct subtypes" in page.text
    assert "The gene sets have 67% of the features of rna" in page.text
    assert_cites_its_references(page)

    rho = page.table("axis_1_associations").set_index("feature")["rho"]["place"]
    assert abs(rho) > 0.9
    sets = page.table("axis_1_gene_sets")
    assert set(zip(sets["gene_set"], sets["direction"])) == {("first", "up" if rho > 0 else "down")}
    ratio = page.table("axis_hazard_ratios").set_index("term")["hazard_ratio"]["axis 1"]
    assert_allclose(np.sign(rho) * np.log(ratio), annotations["place"].std(), atol=0.25)  # as planted


@pytest.mark.filterwarnings("ignore:The data show no structure")
@pytest.mark.parametrize("k", [None, 3])
def test_noise_is_not_dressed_up_even_when_k_is_given(k, report):
    found = kl.Subtypes(k, random_state=0).fit(cohort("none")[0])
    page = report(found, **everything("none"))
    described = [] if k is None else ["Clusters", "Clinical traits", "Survival"]
    assert page.sections == ["Map", "What this means", *described, "Evidence", "Data", "Methods"]
    assert (page.figures == ["map"]) == (k is None)
    assert (
        bool(re.search("Kaplan|Cox|Benjamini", page.text)) == ("do not report them as subtypes" in page.text) == bool(k)
    )
    assert all(page.text.count(caution) == 1 for caution in found.cautions_)


@pytest.mark.filterwarnings("ignore:n_clusters above 3")
@pytest.mark.parametrize("method", [kl.KLIC, kl.COCA, kl.ConsensusClustering])
def test_the_published_methods_get_no_verdict(method, report):
    views, annotations = cohort("clusters")
    given = views["rna"] if method is kl.ConsensusClustering else views
    fit = method([2, 3, 4], n_resamples=25, random_state=0).fit(given)
    page = report(fit, views=given, annotations=annotations)
    assert "gives no verdict" in page.text
    assert "kernel" in page.figures
    assert page.table("clusters")["size"].tolist() == np.bincount(fit.labels_).tolist()
    assert [level["codes"] for level in page.data["levels"][1:]] == fit.labels_by_k_.T.to_numpy().tolist()
    assert_cites_its_references(page)


@pytest.mark.filterwarnings("ignore::UserWarning")
def test_a_published_method_that_finds_no_clusters_says_so(report):
    table = cohort("none")[0]["rna"]
    fit = kl.ConsensusClustering([2, 3], n_resamples=10, criterion="p_value", n_null=19, random_state=0).fit(table)
    page = report(fit, views=table)
    assert "ConsensusClustering: no clusters" in page.text
    assert "Clusters" not in page.sections


def assert_cites_its_references(page):
    cited = set(re.findall(r"\((?:after )?(\w+)[^()]* (\d{4})\)", page.listings["methods"]))
    assert cited
    assert cited == set(re.findall(r"^(\w+).*?\((\d{4})\)", page.listings["references"], re.MULTILINE))


def test_what_the_caller_read_is_shown(fits, report):
    cautions = [f"Caution {i}." for i in range(9)]
    page = report(
        fits["none"], account="a.csv: 3 rows\n<left out>", cautions=cautions * 2, command="klic subtypes a.csv"
    )
    assert page.listings["account"] == "a.csv: 3 rows\n<left out>"
    assert page.listings["command"] == "klic subtypes a.csv"
    assert [page.text.count(caution) for caution in cautions] == [1] * 9
    assert f"klic_nb {kl.__version__}, with the random seed 0" in page.listings["methods"]
    assert_cites_its_references(page)


def test_the_checks_are_stated_and_do_not_swell_the_page(fits, report):
    result = as_result(fits["none"])
    row = ["replicates", "", [f"cell {i}" for i in range(300_000)], "counted once", "These are replicates."]
    checks = pd.DataFrame([row], columns=result.finding.checks.columns)
    about = result.about | {"params": result.about["params"] | {"checks": {"swaps": False}}}
    page = report(replace(result, about=about, finding=replace(result.finding, checks=checks)))
    assert len(page.table("checks")) == 20_000
    assert "technical replicates (n = 300,000)" in page.listings["methods"]
    assert "turned off (swaps)" in page.listings["methods"]
    assert "k-means" not in page.listings["methods"]  # nothing was cut


def test_patients_are_found_from_the_names_of_their_samples(fits):
    annotations = cohort("clusters")[1].iloc[np.arange(120) // 2 * 2]
    names = pd.Index([f"P{i // 2:02}_T{i % 2 + 1}" for i in range(120)])
    result = as_result(fits["clusters"])
    result = replace(result, labels=result.labels.set_axis(names))
    survival = Survival("days", "died", [])
    section = survival_section(Subject(result, [], annotations.set_axis(names), survival), survival)
    assert "each patient was counted once" in section.methods[0]
    assert f"in 60 patients, with {annotations['died'].sum() // 2} events" in section.methods[1]


def test_the_python_call_repeats_an_unseeded_fit_with_covariates(report, tmp_path):
    views, annotations = cohort("continuum")
    covariates = annotations[["age"]]
    found = kl.Subtypes(3, prepare={"rna": None}, covariates=covariates).fit(views)
    page = report(found, views=views, annotations=annotations.drop(columns="age"), **SURVIVAL)
    assert "Hazard ratios, adjusted for age" in page.text

    scope = {"views": views, "covariates": covariates, "annotations": annotations.drop(columns="age")}
    (tmp_path / "again").mkdir()
    with contextlib.chdir(tmp_path / "again"):
        exec(page.listings["command"], scope)
    again = Page(tmp_path / "again/report.html")
    assert (again.text, again.data) == (page.text, page.data)


def test_a_stored_result_is_reported_from_its_layer_and_when_edited(report, tmp_path):
    views, annotations = cohort("clusters")
    counts = sparse.csr_matrix(np.random.default_rng(0).poisson(np.exp(views["rna"] / 2 + 2)))
    rna = anndata.AnnData(cohort("none")[0]["rna"], layers={"counts": counts})
    mdata = mudata.MuData({"rna": rna})
    mdata.obs["stage"] = annotations["stage"]
    kl.tl.subtypes(mdata, layer="counts", key_added="mine", random_state=0)
    mdata.write(tmp_path / "data.h5mu")
    data = mudata.read_h5mu(tmp_path / "data.h5mu")

    page = report(data)
    assert "the values of rna were normalised for depth and logged" in page.listings["methods"]
    assert set(page.table("cluster_0_markers").query("auc > 0.9")["feature"]) == set(GENE_SETS["first"])
    assert [colouring["name"] for colouring in page.data["colourings"]] == ["confidence", "stage"]
    assert "after the fit" not in page.text
    exec(page.listings["command"].partition("kl.write_report")[0], {"data": data})
    assert data.obs["mine"].equals(mdata.obs["mine"])

    data.obs["mine"] = data.obs["mine"].map({"0": "A", "1": "B", "2": "B"})
    edited = report(data[20:])
    assert "after the fit" in edited.text
    assert edited.table("clusters")[["cluster", "size"]].to_numpy().tolist() == [["A", 40], ["B", 60]]
    assert "Clusters" not in report(data[:50]).sections


def test_a_thinned_map_keeps_a_rare_cluster_and_says_so(report, monkeypatch):
    monkeypatch.setattr(maps, "MAP_LIMIT", 700)
    monkeypatch.setattr(explorer, "_LISTED_LIMIT", 1000)
    truth = np.repeat([0, 1, 2], [2000, 960, 40])
    table = np.random.default_rng(0).normal(size=(3000, 3)) + 12 * np.eye(3)[truth]
    page = report(kl.Subtypes(3, random_state=0).fit(table), views=table)
    samples = page.table("samples")
    assert len(samples) == len(page.data["x"]) <= 700
    assert (truth[samples["sample"]] == 2).sum() >= 33  # an even draw would have 9
    assert f"thinned to {len(samples)} of the 3,000 samples" in page.text
    assert "cover only those on the map" in page.text
    assert page.table("clusters")["size"].tolist() == [2000, 960, 40]


def test_a_part_that_cannot_be_made_is_named_and_not_claimed(fits, report):
    options = everything("clusters") | {"gene_sets": {"mouse": ["Trp53"]}, "adjust_for": "group"}
    options["annotations"]["group"] = options["annotations"]["place"].astype(str)
    with pytest.warns(UserWarning, match="The report leaves out") as caught:
        page = report(fits["clusters"], **options)
    assert len(caught) == 2
    assert "same kind of names" in page.text
    assert "cannot be told apart" in page.text
    assert not re.search("Gene sets|adjusted for group", page.listings["methods"])
    assert "hazard_ratios" in page.files


@pytest.mark.parametrize("verdict", ["clusters", "continuum"])
def test_awkward_annotations_and_views(fits, report, verdict):
    views, annotations = cohort(verdict)
    columns = {
        "empty": np.nan,
        "constant": "x",
        "date": pd.date_range("2020-01-01", periods=120),
        "lists": [[i % 2] for i in range(120)],
        "mixed": [1, "a", None] * 40,
        "flag": pd.array([True, False, None] * 40, "boolean"),
        "count": pd.array([*range(119), None], "Int64"),
        "ratio": [np.inf, *range(119)],
        "site": [f"site {i % 25}" for i in range(120)],
        7: pd.cut(annotations["age"], 3),
    }
    awkward = pd.DataFrame(columns, annotations.index).iloc[:5:-1]
    gappy = views["rna"].mask(views["protein"] > 2).iloc[10:].assign(flat=1.0, blank=np.nan, text="a")
    page = report(fits[verdict], views={"rna": gappy, "protein": awkward[["constant"]]}, annotations=awkward)
    offered = {colouring["name"]: colouring for colouring in page.data["colourings"]}
    assert {"lists", "mixed", "flag", "count", "ratio", "7"} <= set(offered)
    assert offered["site"]["classes"][-1]["name"] == "6 others"
    assert "too many: date." in page.text


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"time": "days"}, "two columns of the annotations"),
        ({"adjust_for": "age"}, "two columns of the annotations"),
        ({"time": "days", "event": "age"}, "event must be 1"),
        (SURVIVAL | {"adjust_for": ["sex"]}, "adjust_for names 'sex'"),
        ({"gene_sets": "sets.gmt"}, "read_gene_sets"),
        ({"gene_sets": GENE_SETS}, "gene_sets needs views"),
    ],
)
def test_a_wrong_argument_is_refused_and_nothing_is_written(fits, tmp_path, options, message):
    with pytest.raises(ValueError, match=message):
        kl.write_report(fits["clusters"], tmp_path / "report.html", annotations=cohort("clusters")[1], **options)
    assert not list(tmp_path.iterdir())


@pytest.mark.filterwarnings("ignore:There are no markers", "error::RuntimeWarning")
@pytest.mark.parametrize("verdict", ["clusters", "none"])
def test_every_plot_and_evaluation_takes_a_subtypes_fit(fits, verdict):
    found = fits[verdict]
    views, annotations = cohort(verdict)
    outcome = found, annotations["days"], annotations["died"]
    plots = {
        "coincidence": lambda: kl.pl.coincidence(found, annotations["stage"]),
        "hazard_ratios": lambda: kl.pl.hazard_ratios(kl.evaluate.hazard_ratios(*outcome)),
        "heatmap": lambda: kl.pl.heatmap(found, views, annotations=annotations),
        "survival": lambda: kl.pl.survival(*outcome),
        "view": lambda: kl.pl.view(found, views["rna"]),
        "weights": lambda: [kl.pl.weights(found, by) for by in ("view", "cluster", "sample")][0],
    }
    for name in set(kl.pl.__all__) - {"moc", "save"}:
        assert (plots[name]() if name in plots else getattr(kl.pl, name)(found)).has_data(), name
        plt.close("all")
    with pytest.raises(ValueError, match="needs a result of COCA, not of Subtypes"):
        kl.pl.moc(found)

    has_clusters = verdict == "clusters"
    assert len(kl.evaluate.markers(found, views)) == 60 * has_clusters
    assert len(kl.evaluate.enrichment(found, views, GENE_SETS)) >= has_clusters
    assert kl.evaluate.association(found, annotations)["p_value"].notna().all() == has_clusters
    assert kl.evaluate.association_by_cluster(found, annotations).empty != has_clusters
    assert np.isfinite(kl.evaluate.logrank(*outcome)["p_value"]) == has_clusters
    assert np.isfinite(kl.evaluate.permutation_logrank(*outcome, max_permutations=99)["p_value"]) == has_clusters
    assert kl.evaluate.numbers_at_risk(*outcome, at=0)[0].tolist() == found.clusters_["size"].tolist()
    assert kl.evaluate.compare({"fit": found})["n_clusters"].item() == found.n_clusters_
    assert kl.evaluate.agreement(found, annotations["place"]) == has_clusters
    assert (kl.evaluate.splits(found.labels_by_k_).groupby("K")["size"].sum() == 120).all()
