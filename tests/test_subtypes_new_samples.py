"""What a fitted Subtypes says of other samples."""

import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose
from sklearn.metrics import adjusted_rand_score as ari

import klic_nb as kl
from klic_nb.cli import main

GENES = np.random.default_rng(0).normal(3, 1, 300)
SUBTYPES = np.random.default_rng(1).normal(0, 0.35, (3, 300))
OTHER_SUBTYPES = np.random.default_rng(2).normal(0, 0.35, (3, 300))


def cohort(seed, n=120, subtypes=SUBTYPES):
    """Counts at varying depths, and logged proteins."""
    rng = np.random.default_rng(seed)
    levels = GENES + subtypes[np.arange(n) % 3] + rng.normal(0, 0.5, (n, 300))
    names = [f"c{seed}-{i:03}" for i in range(n)]
    counts = rng.poisson(np.exp(levels[:, :200] + rng.normal(0, 0.5, (n, 1))))
    return {
        "mrna": pd.DataFrame(counts, names).add_prefix("gene"),
        "protein": pd.DataFrame(levels[:, 200:] - 3, names).add_prefix("protein"),
    }


@pytest.fixture(scope="module")
def model():
    return kl.Subtypes(random_state=0).fit(cohort(0))


@pytest.fixture(autouse=True)
def quiet():
    with warnings.catch_warnings(action="ignore"):
        yield


@pytest.mark.parametrize("names", [["mrna", "protein"], ["mrna"], ["protein"]])
def test_new_samples_are_labelled_from_the_views_that_they_have(names, model):
    new = cohort(1)
    table = model.assess({name: new[name] for name in names})
    assert ari(np.arange(120) % 3, table["cluster"]) > 0.95
    assert table["unfamiliar"].mean() <= 0.1


def test_a_sample_gets_the_same_alone_as_in_company(model):
    new = cohort(1)
    alone = model.assess({name: table.iloc[[7]] for name, table in new.items()})
    assert_allclose(alone.astype(float), model.assess(new).iloc[[7]].astype(float), atol=1e-4)


def test_features_are_matched_by_name_and_counted(model):
    new = cohort(1)
    with pytest.warns(UserWarning, match="150 of the model's 200 features"):
        table = model.assess({"mrna": new["mrna"].iloc[:, :49:-1].assign(stray=5)})
    assert table.attrs["features"] == {"mrna": {"used": 200, "found": 150}}
    assert ari(np.arange(120) % 3, table["cluster"]) > 0.95


def test_a_panel_costs_confidence_and_is_refused_by_what_it_loses(model):
    new = cohort(1)["mrna"]
    tables = [model.assess({"mrna": new.iloc[:, :size]}) for size in (200, 60, 12)]
    assert ari(np.arange(120) % 3, tables[1]["cluster"]) > 0.95
    assert tables[1]["unfamiliar"].mean() <= 0.15
    is_right = tables[2]["cluster"] == tables[0]["cluster"]
    familiar = ~tables[2]["unfamiliar"]
    assert 0.6 < tables[2]["confidence"][familiar].mean() <= is_right[familiar].mean() < 0.95
    assert tables[2]["confidence"][familiar & ~is_right].mean() < 0.75

    telling = np.argsort(SUBTYPES[:, :200].std(axis=0))
    assert ari(np.arange(120) % 3, model.predict({"mrna": new.iloc[:, telling[-30:]]})) > 0.9
    with pytest.raises(ValueError, match="Only 30 of the 200.*loses"):
        model.predict({"mrna": new.iloc[:, telling[:30]]})


@pytest.mark.parametrize("respell", [str.upper, "{}|123".format])
def test_features_are_matched_as_people_spell_them(respell, model):
    new = cohort(1)["mrna"]
    with pytest.warns(UserWarning, match="200 of the model's 200 features were found: 200 (but for case|by a part)"):
        table = model.assess({"mrna": new.rename(columns=respell)})
    assert table.equals(model.assess({"mrna": new}))


def test_an_ambiguous_feature_is_reported_and_not_guessed(model):
    new = cohort(1)["mrna"]
    with pytest.warns(UserWarning, match="'gene0' could be several features"):
        table = model.assess({"mrna": new.rename(columns={"gene0": "Gene0"}).assign(GENE0=0)})
    assert table.equals(model.assess({"mrna": new.drop(columns="gene0")}))


def test_one_table_suits_a_model_of_one_named_view():
    table = cohort(0)["protein"]
    own = kl.Subtypes(random_state=0).fit({"protein": table})
    assert own.predict(table).tolist() == own.labels_.tolist()


def other_platform(views):
    """Arrays in place of counts, and each feature with its own gain and shift."""
    rng = np.random.default_rng(9)
    logs = views | {"mrna": np.log10(1 + 1e4 * views["mrna"].div(views["mrna"].sum(axis=1), axis=0))}
    return {
        name: table * rng.lognormal(0, 0.2, table.shape[1]) + rng.normal(0, 0.5, table.shape[1])
        for name, table in logs.items()
    }


def test_a_shifted_cohort_gets_no_confidence_unless_it_is_aligned(model):
    new = cohort(1)
    shifted = {"protein": new["protein"] + np.random.default_rng(0).normal(0, 0.3, 100)}
    with pytest.warns(UserWarning, match="shifted as a whole.*'align'"):
        assert not model.assess(shifted)["confidence"].any()
    table = model.assess(other_platform(new), align=True)
    assert ari(np.arange(120) % 3, table["cluster"]) > 0.95
    assert table["unfamiliar"].mean() <= 0.15


@pytest.mark.parametrize("is_centred", [False, True])
@pytest.mark.parametrize("most", range(3))
def test_alignment_does_not_assume_the_fitted_mix(most, is_centred, model):
    truth = np.arange(120) % 3
    rows = (truth == most) | (np.arange(120) < 9)
    new = {name: table[rows] for name, table in other_platform(cohort(1)).items()}
    new = {name: table - is_centred * table.mean() for name, table in new.items()}
    assert (model.predict(new, align=True) == model.labels_[truth[rows]]).mean() > 0.95


def test_alignment_does_not_make_other_data_familiar(model):
    with pytest.warns(UserWarning, match="of the structure that the fit had"):
        assert model.assess(cohort(2, subtypes=OTHER_SUBTYPES), align=True)["unfamiliar"].all()
    with pytest.raises(ValueError, match="9 samples are too few"):
        model.predict(cohort(1, n=9), align=True)


def test_a_new_batch_is_named_and_can_be_aligned(tmp_path):
    rng = np.random.default_rng(0)
    shifts = rng.normal(0, 1, (3, 100))
    first = cohort(0)["protein"] + shifts[np.arange(120) // 60]
    runs = pd.DataFrame({"run": np.repeat(["a", "b"], 60)}, first.index)
    kl.Subtypes(covariates=runs, random_state=0).fit(first).save(tmp_path / "model.h5")
    own = kl.load(tmp_path / "model.h5")
    second = cohort(1)["protein"] + shifts[2]
    run = pd.DataFrame({"run": "c"}, second.index)
    with pytest.warns(UserWarning, match="'run' has 'c', a new batch"):
        assert own.assess(second, covariates=run)["unfamiliar"].all()
    assert (own.predict(second, covariates=run, align=True) == own.labels_).mean() > 0.95


def test_each_new_batch_is_aligned_by_itself_and_small_ones_are_named():
    shifts = np.random.default_rng(0).normal(0, 1, (14, 100))
    first = cohort(0)["protein"] + shifts[np.arange(120) // 60]
    runs = pd.DataFrame({"run": np.repeat(["a", "b"], 60)}, first.index)
    own = kl.Subtypes(covariates=runs, random_state=0).fit(first)

    def in_batches(size):
        batch = np.arange(120) // size
        second = cohort(1)["protein"] + shifts[2 + batch]
        return own.assess(second, covariates=pd.DataFrame({"run": batch}, second.index), align=True)

    table = in_batches(30)
    assert (table["cluster"] == own.labels_).mean() > 0.95
    assert table.attrs["shared_structure"]["view0"] > 0.7
    with pytest.warns(UserWarning, match="New batches of under 15 samples"):
        in_batches(10)


@pytest.mark.parametrize("width", [8, 100])
def test_gaps_cost_an_aligned_cohort_no_more_than_an_unshifted_one(width):
    truth = np.arange(150) % 3
    for seed in range(3):
        rng = np.random.default_rng(seed)
        first, second = rng.normal(0, 6 / np.sqrt(width), (3, width))[truth] + rng.normal(size=(2, 150, width))
        own = kl.Subtypes(3, random_state=0).fit(first)
        second[rng.random(second.shape) < 0.5] = np.nan
        aligned = own.predict(second + rng.normal(size=width), align=True)
        assert (aligned == own.labels_).mean() > (own.predict(second) == own.labels_).mean() - 0.1


def test_a_model_of_format_2_says_to_refit_for_alignment(reference):
    with pytest.raises(ValueError, match="Fit it again"):
        kl.load(reference / "format-2/subtypes.h5").predict(cohort(1), align=True)


def test_the_command_aligns_and_replicates(model, tmp_path):
    model.save(tmp_path / "model.h5")
    for name, table in other_platform(cohort(1)).items():
        table.rename_axis("sample").to_csv(tmp_path / f"{name}.csv")
    files = [str(tmp_path / name) for name in ("model.h5", "mrna.csv", "protein.csv")]
    assert main(["predict", *files, "--align", "--replication", "--out", str(tmp_path / "out")]) == 0
    assert ari(np.arange(120) % 3, pd.read_csv(tmp_path / "out/labels.csv")["nearest_cluster"]) > 0.95
    replicated = pd.read_csv(tmp_path / "out/replication.csv")
    assert replicated["replicates"].all()
    assert (replicated["igp_p"] < 0.05).all()


def test_another_tissue_is_flagged(model):
    other = cohort(2, 30, 2 * OTHER_SUBTYPES)
    table = model.assess({name: pd.concat([own, other[name]]) for name, own in cohort(1).items()})
    assert table["unfamiliar"].iloc[120:].mean() >= 0.9
    assert table["unfamiliar"].iloc[:120].mean() <= 0.1
    assert not table["confidence"][table["unfamiliar"]].any()


def test_real_tumours_of_another_tissue_are_flagged(pancancer):
    tissue = pancancer.obs["tissue"][pancancer["mirna"].obs_names.intersection(pancancer["protein"].obs_names)]
    tables = {name: pancancer[name].to_df() for name in ("copy_number", "mirna", "protein")}
    breast = tissue.index[tissue == "BRCA"]
    model = kl.Subtypes(2, random_state=0).fit({name: table.loc[breast[::2]] for name, table in tables.items()})
    mixed = breast[1::2].append(tissue.index[tissue == "COAD"])
    flagged = model.assess({name: table.loc[mixed] for name, table in tables.items()})["unfamiliar"]
    shares = flagged.groupby(tissue, observed=True).mean()
    assert shares["COAD"] >= 0.9 and shares["BRCA"] <= 0.1


@pytest.mark.parametrize(
    ("name", "change"),
    [("mrna", np.log1p), ("protein", np.exp), ("protein", lambda table: table + 10), ("protein", lambda t: t / 10)],
)
def test_a_batch_on_another_scale_is_flagged_whole(name, change, model):
    new = cohort(1)
    with pytest.warns(UserWarning, match="All of its samples are flagged"):
        table = model.assess(new | {name: change(new[name])})
    assert table["unfamiliar"].all()


def test_deeper_sequencing_is_no_other_scale(model):
    new = cohort(1)
    deeper = model.assess(new | {"mrna": new["mrna"] * 20})
    assert_allclose(deeper.astype(float), model.assess(new).astype(float), atol=1e-3)


def test_subtypes_replicate_only_where_they_exist(model):
    assert model.replication(cohort(1))["replicates"].all()
    assert not model.replication(cohort(1, subtypes=0 * SUBTYPES))["replicates"].any()
    two_of_three = model.replication(cohort(1, subtypes=SUBTYPES[[0, 1, 1]]))
    assert two_of_three["replicates"].sum() == 2
    assert_allclose(np.sort(two_of_three["share"]), [0, 1 / 3, 2 / 3], atol=0.03)
