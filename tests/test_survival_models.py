"""Hazard ratios, numbers at risk and the permutation log-rank test agree with R's `survival`."""

import json

import numpy as np
import pandas as pd
import pytest
from matplotlib.figure import Figure
from numpy.testing import assert_allclose

import klic_nb as kl
from klic_nb.evaluate import hazard_ratios, numbers_at_risk, permutation_logrank

COLUMNS = ["hazard_ratio", "lower", "upper", "p_value"]


@pytest.fixture(scope="module")
def r(reference):
    return json.loads((reference / "r-survival.json").read_text(encoding="utf-8"))


@pytest.fixture
def patients(r):
    return pd.DataFrame(r["patients"]).add_prefix("p", axis=0)


def outcome(patients):
    return patients["cluster"], patients["time"], patients["event"]


@pytest.mark.filterwarnings("error")
@pytest.mark.parametrize("model", ["plain", "adjusted", "stratified"])
def test_hazard_ratios_are_those_of_coxph(r, patients, model):
    options = {
        "plain": {},
        "adjusted": {"covariates": patients[["age", "stage"]][::-1]},
        "stratified": {"covariates": patients["age"], "strata": patients["site"], "confidence": 0.9},
    }
    ratios = hazard_ratios(*outcome(patients), **options[model])
    estimated = ratios[ratios["note"] != "reference"]
    for column in COLUMNS:
        assert_allclose(estimated[column], r["fits"][model][column], rtol=1e-4)
    assert_allclose(ratios["p_term"][0], r["fits"][model]["p_clusters"], rtol=1e-6)
    assert ratios["n_events"][:3].tolist() == patients.groupby("cluster")["event"].sum().tolist()


def test_a_cluster_without_events_gets_a_bound(r, patients):
    patients["event"] = patients["spared"]
    with pytest.warns(UserWarning, match=r"cluster c \(no events\)"):
        ratios = hazard_ratios(*outcome(patients), covariates=patients["age"])
    expected = r["no_events"]
    assert_allclose(ratios.loc[2, COLUMNS].astype(float), [0, 0, expected["upper"], expected["p_value"]], rtol=1e-5)
    others = pd.DataFrame(r["fits"]["spared"]).loc[[0, 2], COLUMNS].astype(float)
    assert_allclose(ratios.loc[[1, 3], COLUMNS], others, rtol=1e-4)
    with pytest.raises(ValueError, match="has an event, one of 'a', 'b', not 'c'"):
        hazard_ratios(*outcome(patients), reference="c")


def test_a_cluster_that_dies_first_has_an_infinite_ratio():
    time = np.arange(1, 21)
    with pytest.warns(UserWarning, match="perfectly separated"):
        row = hazard_ratios((time <= 4).astype(int), time, np.ones(20)).iloc[1]
    assert row["hazard_ratio"] == row["upper"] == np.inf
    early = np.arange(4, 0, -1)
    fall = -np.log(early * row["lower"] / (early * row["lower"] + 16)).sum()
    assert_allclose(2 * fall, 3.841459, rtol=1e-5)


def test_a_significant_wald_test_of_three_patients_is_questioned():
    time = np.arange(1, 41)
    with pytest.warns(UserWarning, match="too small for Wald"):
        hazard_ratios(np.isin(time, [2, 5, 9]), time, time <= 30)


def test_units_references_and_plain_arrays_change_nothing_else(patients):
    usual = hazard_ratios(*outcome(patients), covariates=patients["age"])
    arrays = [column.to_numpy() for column in outcome(patients)]
    other = hazard_ratios(*arrays, covariates=patients["age"] * 365 + 1e9, reference="b")
    assert_allclose(other["hazard_ratio"][:3], usual["hazard_ratio"][:3] / usual["hazard_ratio"][1], rtol=1e-6)
    assert_allclose(other["hazard_ratio"][3] ** 365, usual["hazard_ratio"][3], rtol=1e-6)


def test_patients_without_a_covariate_are_counted(patients):
    with pytest.warns(UserWarning, match="15 of 120 samples lack a value of 'age'"):
        gappy = hazard_ratios(*outcome(patients), covariates=patients["age"][10:].shift(5).shift(-5).iloc[::-1])
    complete = patients[10:-5]
    assert_allclose(gappy[COLUMNS], hazard_ratios(*outcome(complete), covariates=complete["age"])[COLUMNS])


def test_covariates_that_add_nothing_or_hide_the_clusters(r, patients):
    idle = patients[["age", "stage"]].assign(months=12 * patients["age"], flat=0.3)
    with pytest.warns(UserWarning, match=r"months \(not estimable\)', 'flat"):
        ratios = hazard_ratios(*outcome(patients), covariates=idle)
    assert_allclose(ratios["hazard_ratio"][1:3], r["fits"]["adjusted"]["hazard_ratio"][:2], rtol=1e-5)
    with pytest.raises(ValueError, match="'batch'.*cannot be told apart"):
        hazard_ratios(*outcome(patients), covariates=patients["cluster"].eq("b").rename("batch"))
    with pytest.raises(ValueError, match="'name' has 120 categories"):
        hazard_ratios(*outcome(patients), covariates=patients.index.to_series(name="name"))


def test_numbers_at_risk_are_those_of_survfit(r, patients):
    assert numbers_at_risk(*outcome(patients), at=r["at"]).to_numpy().ravel().tolist() == r["at_risk"]
    ax = kl.pl.survival(*outcome(patients), ax=Figure().subplots())
    written = {text.get_position(): int(text.get_text()) for text in ax.child_axes[0].texts}
    for (time, row), number in written.items():
        assert number == ((patients["cluster"] == "abc"[row]) & (patients["time"] >= time)).sum()
    assert {time for time, _ in written} == set(ax.get_xticks())


@pytest.mark.parametrize("design", ["plain", "stratified"])
def test_the_exact_p_value_is_that_of_survdiff_on_every_labelling(r, design):
    few = pd.DataFrame(r["few"])
    test = permutation_logrank(*outcome(few), strata=few["site"] if design == "stratified" else None)
    assert test["exact"]
    for name, value in r["exact"][design].items():
        assert_allclose(test[name], value)


def test_random_labellings_come_close_to_the_exact_p_value():
    time = np.arange(1, 31)
    for members in [2, 9, 20], [1, 5, 8]:
        data = np.isin(time, members), time, time % 7 > 0
        exact = permutation_logrank(*data)["p_value"]
        sampled = permutation_logrank(*data, max_permutations=4000)
        assert not sampled["exact"]
        assert abs(sampled["p_value"] - exact) < 4 * np.sqrt(exact * (1 - exact) / sampled["n_permutations"])


def test_a_sampled_p_value_is_never_0_and_one_cluster_has_none():
    time = np.arange(1, 61)
    assert permutation_logrank(time > 30, time, time > 0, max_permutations=99)["p_value"] == 0.01
    assert np.isnan(permutation_logrank(time > 0, time, time > 0)["p_value"])
    assert np.isnan(permutation_logrank(time > 30, time, time < 0)["p_value"])
