"""Awkward data are handled, or refused with the view and the samples named."""

import anndata
import mudata
import numpy as np
import pandas as pd
import pytest
from scipy import sparse
from sklearn import cluster
from sklearn.metrics import adjusted_rand_score as ari
from test_estimators import methods

import klic_nb as kl
from klic_nb.clusterers import PAM, Hierarchical

pytestmark = pytest.mark.filterwarnings("ignore:.*largest offered")


def changed(table, row, value):
    table = table.copy()
    table.loc[row] = value
    return table


REFUSED = {
    "duplicate names": (lambda t: t.rename({"s01": "s00"}), "'s00' appear more than once"),
    "no overlap": (lambda t: t.add_prefix("other", axis=0), "shares no sample"),
    "transposed": (lambda t: t.T, "probably transposed"),
    "infinite": (lambda t: changed(t, "s07", np.inf), "infinite values in samples 's07'"),
    "no names": (lambda t: t.to_numpy(), "has no sample names"),
    "all blank": (lambda t: t * np.nan, "holds no values"),
    "no features": (lambda t: t[[]], "0 feature|at least one"),
    "text": (lambda t: t.assign(site=list("ab") * 40), "'site' hold text"),
    "asymmetric": (lambda t: kl.Kernel(changed(t @ t.T, "s03", 0.0)), "symmetric.*'s03'"),
    "not square": (lambda t: kl.Kernel(t), "square"),
    "blank in a kernel": (lambda t: kl.Kernel((t @ t.T).mask(np.eye(80, k=79) > 0)), "NaN .* 's00'"),
}


@methods
@pytest.mark.parametrize(("damage", "message"), REFUSED.values(), ids=REFUSED)
def test_refused(make, tables, damage, message):
    views = {"good": tables[0]["view0"], "bad": damage(tables[0]["view1"])}
    with pytest.raises(ValueError, match=f"View 'bad'.*({message})"):
        make(4).fit(views)


HANDLED = {
    "missing cells": lambda t: t.mask(np.arange(t.size).reshape(t.shape) % 13 == 0),
    "blank rows": lambda t: changed(t, ["s03", "s50"], np.nan),
    "constant feature": lambda t: t.assign(flat=1.0, nearly=[1.0] + [0.0] * 79, blank=np.nan),
    "one feature": lambda t: t.iloc[:, :1],
    "huge values": lambda t: t * 1e25,
    "far from zero": lambda t: t + 1e9,
    "nullable types": lambda t: t.round().astype("Int64"),
}


@methods
@pytest.mark.parametrize("change", HANDLED.values(), ids=HANDLED)
def test_handled(make, tables, change):
    views, truth = tables
    model = make(4, random_state=0).fit([views["view1"], views["view2"], change(views["view2"])])
    assert ari(model.labels_, truth) > 0.85


@methods
def test_one_view_and_ten_samples(make):
    x = np.repeat([[0.0], [50]], 5, axis=0) + np.random.default_rng(0).normal(size=(10, 3))
    assert make(2, random_state=0).fit([x]).labels_.tolist() == [0] * 5 + [1] * 5
    with pytest.warns(UserWarning, match="are not tried"):
        assert make(range(2, 20), random_state=0).fit([x]).scores_.index.max() <= 10


@methods
def test_a_constant_view_or_a_tiny_one(make, tables):
    views, truth = tables
    constant = make(4, random_state=0).fit([views["view2"], views["view1"] * 0])
    assert len(set(constant.labels_)) == 4
    tiny = make(4, clusterer={"view1": PAM(2)}, random_state=0).fit([views["view2"], views["view1"][:3]])
    assert ari(tiny.labels_, truth) > 0.85


@methods
def test_a_sample_with_no_data(make, tables):
    views = {name: changed(table, "s10", np.nan) for name, table in tables[0].items()}
    with pytest.warns(UserWarning, match="'s10' have no data"):
        model = make(4, random_state=0).fit(views)
    assert np.flatnonzero(model.labels_ < 0).tolist() == [10]
    assert len(model.obs_names_) == 80


@methods
def test_a_constant_sample_under_correlation(make, tables):
    with pytest.raises(ValueError, match="View 'x'.*samples 's42' are constant"):
        make(4, clusterer=PAM(metric="correlation")).fit({"x": changed(tables[0]["view0"], "s42", 2.0)[::-1]})


@methods
def test_more_clusters_than_distinct_rows(make):
    with pytest.raises(ValueError, match="n_clusters=4 is more than the 3 distinct"):
        make(4).fit([np.repeat(np.eye(3), 10, axis=0)])


def test_more_clusters_than_a_resample_holds(tables):
    with pytest.raises(ValueError, match="n_clusters=9 is more than the 8 samples in a resample"):
        kl.ConsensusClustering(9).fit(tables[0]["view0"][:10])
    with pytest.raises(ValueError, match="View 'few': n_clusters=5 is more than the 4 samples"):
        kl.KLIC(5).fit({"all": tables[0]["view0"], "few": tables[0]["view1"][:5]})


def test_one_member_clusters(tables):
    with_outlier = changed(tables[0]["view0"], "s05", 1e3)
    model = kl.ConsensusClustering(2, clusterer=Hierarchical(), random_state=0).fit(with_outlier)
    assert np.flatnonzero(model.labels_).tolist() == [5]
    assert np.isfinite(model.scores_["silhouette"]).all()


def test_pairs_that_never_meet(tables):
    with pytest.warns(UserWarning, match="View 'view0'.*never drawn together"):
        model = kl.KLIC(4, n_resamples=2, subsample=0.5, random_state=0).fit({"view0": tables[0]["view0"]})
    assert np.isfinite(model.kernel_).all()


def test_missing_cells_with_a_foreign_clusterer(tables):
    with pytest.raises(ValueError, match="(?s)View 'x'.*NaN"):
        kl.KLIC(4, clusterer=cluster.KMeans(4)).fit({"x": HANDLED["missing cells"](tables[0]["view0"])})


def test_mudata_along_the_other_axis(tables):
    table = tables[0]["view0"]
    halves = {"a": anndata.AnnData(table[:40]), "b": anndata.AnnData(table[40:])}
    with pytest.raises(ValueError, match="axis=1"):
        kl.tl.klic(mudata.MuData(halves, axis=1))


@pytest.mark.parametrize(
    "argument",
    [
        *({"n_clusters": k} for k in (0, [], 2.5, "3")),
        *({name: "other"} for name in ("recipe", "weighting", "solver", "criterion", "route")),
        {"clusterer": "other"},
        {"clusterer": {"nope": PAM()}},
        {"random_state": "other"},
        {"subsample": 0},
        {"subsample": 1.5},
        {"n_resamples": 0},
        {"scorers": ["ari"]},
    ],
    ids=str,
)
def test_bad_arguments_are_named(tables, argument):
    with pytest.raises(ValueError, match=next(iter(argument))):
        kl.KLIC(**argument).fit(tables[0])


def test_inputs_are_left_alone(tables):
    table = tables[0]["view0"]
    indefinite = kl.rbf_kernel(tables[0]["view1"]).matrix - 0.3 * np.eye(80)
    views = {"x": table.copy(), "k": kl.Kernel(indefinite.copy())}
    with pytest.warns(UserWarning, match="View 'k': the kernel is indefinite"):
        kl.KLIC(4).fit(views)
    pd.testing.assert_frame_equal(views["x"], table)
    pd.testing.assert_frame_equal(views["k"].matrix, indefinite)


def test_the_advice_on_two_transposed_views_leads_to_the_samples(tables):
    views, truth = tables
    given = {"mrna": views["view1"].T, "protein": views["view2"].T}
    with pytest.raises(ValueError, match="share all 80 column names.*both.*pass mrna.T and protein.T"):
        kl.Views(given)
    assert kl.Views({name: table.T for name, table in given.items()}).obs_names.equals(truth.index)


def test_the_advice_on_a_long_table_is_to_pivot(tables):
    table = tables[0]["view0"]
    long = table.melt(ignore_index=False)
    with pytest.raises(ValueError, match="pivot it") as caught:
        kl.Views(long)
    assert "average" not in str(caught.value)
    pivoted = kl.Views(long.pivot(columns="variable", values="value"))
    assert np.array_equal(pivoted.by_name["view0"].data.values, table)


TEXT = {
    "a mark for missing": (
        lambda t: changed(t.astype(str), "s07", "n.d."),
        "'n.d.' among its numbers.*to_numeric",
        lambda t: t.apply(pd.to_numeric, errors="coerce").dropna(),
    ),
    "numbers as text": (lambda t: t.astype(str), "to_numeric", lambda t: t.apply(pd.to_numeric)),
    "names": (lambda t: t.reset_index(), "Make it the index", lambda t: t.set_index("index")),
}


@pytest.mark.parametrize(("damage", "advice", "follow"), TEXT.values(), ids=TEXT)
def test_the_advice_on_text_leads_to_the_clusters(tables, damage, advice, follow):
    views, truth = tables
    damaged = damage(views["view2"])
    model = kl.ConsensusClustering(4, n_resamples=20, random_state=0)
    with pytest.raises(ValueError, match=advice) as caught:
        model.fit(damaged)
    assert "gower" not in str(caught.value)
    assert kl.evaluate.agreement(model.fit(follow(damaged)), truth) > 0.9


SCALINGS = {
    "scale": kl.pp.scale,
    "after centring": lambda x: kl.pp.scale(kl.pp.median_centre(x)),
    "after a log": lambda x: kl.pp.scale(kl.pp.log(x, offset=0.7)),
    "sparse": lambda x: kl.pp.scale(sparse.csr_array(x), centre=False).toarray(),
}


@pytest.mark.parametrize("dtype", [np.float64, np.float32])
@pytest.mark.parametrize("scale", SCALINGS.values(), ids=SCALINGS)
def test_rounding_is_not_scaled_into_a_feature(scale, dtype):
    levels = np.array([0.3, 1000.3], dtype)
    flat = np.tile([levels, np.nextafter(levels, dtype(np.inf))], (20, 1))
    real = np.random.default_rng(0).random((40, 1)).astype(dtype)
    spread = scale(np.hstack([flat, np.full_like(real, 0.3), real])).std(axis=0, ddof=1, dtype=float)
    assert np.allclose(spread, [0, 0, 0, 1], atol=1e-5)


@pytest.mark.parametrize("form", [pd.DataFrame, anndata.AnnData])
def test_a_hint_lasts_only_while_it_is_true(form):
    table = form(pd.DataFrame([[1.0, 5], [np.nan, 9], [3, 0]], list("abc"), list("xy")))
    marks = table.attrs if form is pd.DataFrame else table.uns
    marks["klic_kind"] = "counts"

    def hint(changed):
        return kl.Views(changed).by_name["view0"].hint

    for keeps in kl.pp.filter_present, kl.pp.impute:
        assert hint(keeps(table)) == "counts"
    for drops in kl.pp.log, kl.pp.scale, kl.pp.median_centre, kl.pp.binarise:
        assert hint(drops(table)) is None
    assert hint(table) == "counts"
