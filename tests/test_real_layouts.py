"""Layouts that were once misread give the right table, or a message whose advice leads to it."""

import re
import shlex
import warnings
from pathlib import Path

import pandas as pd
import pytest

import klic_nb as kl
from klic_nb.cli import main
from klic_nb.cli.clinical import read_clinical
from klic_nb.cli.commands import build_parser
from klic_nb.cli.console import Console
from klic_nb.cli.inputs import read_inputs

FILES = Path(__file__).parent / "files"
pytestmark = pytest.mark.filterwarnings("error::UserWarning")


@pytest.fixture
def read(monkeypatch):
    """The views and annotations that a command would take from a folder."""

    def read(folder, arguments):
        monkeypatch.chdir(FILES / folder)
        options = build_parser().parse_args(["run", *shlex.split(arguments), "--out", "unused"])
        views, account = read_inputs(options, Console(""))
        return views, read_clinical(options, views, account, Console(""))

    return read


def expected():
    return pd.read_csv("expected.csv", index_col=0).rename_axis(None)


def assert_same(found, wanted):
    found = found if isinstance(found, pd.DataFrame) else found.to_df()
    pd.testing.assert_frame_equal(
        found.where(found.notna()),
        wanted,
        check_like=True,
        check_dtype=False,
        check_index_type=False,
        check_column_type=False,
    )


@pytest.mark.parametrize(
    ("folder", "arguments", "kind", "told"),
    [
        ("gct12-genes-clustered", "expression.gct", None, "'Description'"),
        ("gct13-metadata-as-features", "expression.gct", None, "3 rows .*'age', 'batch', 'input_ng'"),
        ("diann-count-columns-as-samples", "report.pg_matrix.tsv", "intensities", "'N.Sequences'"),
        ("diann-count-columns-as-samples", "report.pg_matrix.tsv --samples columns", "intensities", "DIA-NN"),
        ("htseq-summary-rows", "htseq_counts.tsv", "counts", "5 rows .*'__no_feature'"),
        ("maf-read-as-matrix", "mutations.maf", "binary", "non-silent"),
        ("star-files-as-views", "S*.tsv", "counts", "11 more: the values are 'unstranded'"),
        ("star-files-as-views", "S*.tsv --stack", "counts", "4 rows .*'N_unmapped'"),
        ("star-files-as-views", "rna=S*.tsv", "counts", "12 files were stacked"),
        ("normals-form-cluster", "expression.tsv --tissue tumour", None, "left out 10 samples"),
        ("no-way-to-pick-sample-columns", "proteinGroups.txt", "intensities", "'Reverse'.*REV__"),
        ("firehose-second-header", "rsem_genes_normalized.txt", "amounts", "second line of headings"),
        ("binary-formats", "counts.parquet", None, "45"),
        ("binary-formats", "filtered_feature_bc_matrix", "counts", "Matrix Market"),
        ("binary-formats", "filtered_feature_bc_matrix/matrix.mtx.gz", "counts", "Matrix Market"),
    ],
)
def test_one_view(read, capsys, folder, arguments, kind, told):
    (view,) = read(folder, arguments)[0].values()
    assert_same(view, expected())
    assert (view.attrs if isinstance(view, pd.DataFrame) else view.uns).get("klic_kind") == kind
    assert re.search(told, capsys.readouterr().out)


def test_names_that_match_both_ways_are_not_settled_in_silence(read):
    arguments = "expression.csv copy_number.csv"
    with pytest.warns(UserWarning, match="taken to be its columns.*option 'samples'"):
        guessed = read("genes-clustered-two-views", arguments)[0]
    confirmed = read("genes-clustered-two-views", f"{arguments} --samples columns")[0]
    for view in *guessed.values(), *confirmed.values():
        assert view.index.tolist() == [f"S{i:02}" for i in range(1, 31)]


def test_runs_join_another_view(read):
    views = read("diann-count-columns-as-samples", "protein=report.pg_matrix.tsv expression.csv")[0]
    assert kl.Views(views).observed.all(axis=None)


def test_normals_are_not_joined_to_tumours(read):
    with pytest.warns(UserWarning, match="10 normal samples.*were left out.*option 'tissue'"):
        views = read("normals-joined-as-tumours", "expression.tsv copy_number.csv")[0]
    assert_same(views["expression"], expected())
    assert len(views["copy_number"]) == 36
    views = read("normals-joined-as-tumours", "expression.tsv copy_number.csv --tissue expression=normal")[0]
    given = pd.read_csv("expression.tsv", sep="\t", index_col=0).T.filter(like="-11A", axis=0)
    assert views["expression"].to_numpy().tolist() == given.to_numpy().tolist()


def test_normals_among_tumours_are_reported(read):
    with pytest.warns(UserWarning, match="46 TCGA barcodes mix tissues .36 primary, 10 normal.*option 'tissue'"):
        assert len(read("normals-form-cluster", "expression.tsv")[0]["expression"]) == 46
    assert len(read("normals-form-cluster", "expression.tsv --tissue all")[0]["expression"]) == 46


def test_a_long_table(read):
    views = read("long-table", "long.csv")[0]
    assert_same(pd.concat([view.add_prefix(f"{name}:") for name, view in views.items()], axis=1), expected())
    with pytest.raises(ValueError, match="'S04' has 'GEN005' twice, on lines 42 and 602"):
        read("long-table", "long_repeated.csv")


def test_the_gdc_clinical_table(read):
    data = read("id-column-not-first", "expression.csv --annotations clinical.tsv")[1]
    assert_same(data.table.rename(lambda name: name[:12]), expected())
    assert_same(kl.read_table("clinical.tsv"), expected())


@pytest.mark.parametrize("event", ["OS_STATUS", "DFS_STATUS", "PFS_STATUS", "DSS_STATUS", "VITAL_STATUS"])
def test_spellings_of_survival_status(read, event):
    survival = f"--annotations data_clinical_patient.txt --time OS_MONTHS --event {event}"
    data = read("survival-status-spellings", f"expression.csv {survival}")[1]
    assert_same(data.table[[event]], expected()[[event]])


def test_survival_times(read):
    def survival(file, more="--time days_to_death,days_to_last_follow_up"):
        data = read("survival-time-message", f"expression.csv --annotations {file} --event vital_status {more}")[1]
        return data.table[list(data.survival)].set_axis(["time", "event"], axis=1)

    assert_same(survival("clinical.tsv"), expected())
    assert_same(survival("clinical_dashes.tsv"), expected())
    with pytest.raises(ValueError, match="'days_to_last_follow_up' has '-7' for 'P09'.*option 'missing'"):
        survival("clinical_negative.tsv")
    mended = survival("clinical_negative.tsv", "--time days_to_death,days_to_last_follow_up --missing annotations=-7")
    assert_same(mended.dropna(), expected().drop("P09"))
    with pytest.warns(UserWarning, match="All 10 samples that were censored lack a time.*second column"):
        survival("clinical.tsv", "--time days_to_death")


def test_many_annotations_raise_no_warning(read):
    with warnings.catch_warnings(action="error"):
        data = read("wide-annotations-warning-flood", "expression.csv --annotations clinical.tsv")[1]
    assert data.table.shape[1] == 160


def test_inspect_shows_the_reading_and_writes_nothing(tmp_path, monkeypatch, capsys):
    monkeypatch.chdir(tmp_path)
    warnings.simplefilter("default")
    tumours = FILES / "normals-joined-as-tumours"
    assert main(["inspect", str(tumours / "expression.tsv"), str(tumours / "copy_number.csv")]) == 0
    out, err = capsys.readouterr()
    assert "36 samples, 30 of them in every view" in out
    assert "left out 10 samples" in out
    assert "the option --tissue" in err

    assert main(["inspect", str(tumours / "copy_number.csv"), str(FILES / "maf-read-as-matrix/mutations.maf")]) == 1
    out, err = capsys.readouterr()
    assert "read as MAF" in out
    assert "shares no sample" in err
    assert not list(tmp_path.iterdir())
