"""`klic run`, from raw files to whole results."""

import os
import resource
import signal
import subprocess
import sys

import mudata
import numpy as np
import pandas as pd
import pytest

import klic_nb as kl
from klic_nb.cli import main

OUTPUTS = ["labels.csv", "report.html", "result.h5mu", "weights.csv"]
COMMAND = [sys.executable, "-c", "import sys; from klic_nb.cli import main; sys.exit(main())"]


@pytest.fixture(autouse=True)
def scratch(tmp_path, monkeypatch, tables):
    monkeypatch.chdir(tmp_path)
    for name, table in zip("abc", tables[0].values()):
        table.to_csv(f"{name}.csv", index_label="patient")


def run(files, options=""):
    assert main(["run", *map(str, files), "--out", "out", *options.split()]) == 0
    assert sorted(os.listdir("out")) == OUTPUTS
    return kl.read_table("out/labels.csv")["cluster"]


@pytest.mark.parametrize("method", ["--recipe published", "--recipe multiscale", "--method coca"])
def test_the_raw_cohort_gives_the_labels_of_the_package(example, method):
    files = [example / f"{name}.csv" for name in ("mrna", "copy_number", "protein", "mirna")]
    labels = run(files, f"--log mrna,mirna --clusters 3 {method}")
    model = kl.COCA(3, random_state=0) if "coca" in method else kl.KLIC(3, recipe=method.split()[1], random_state=0)
    model.fit(kl.datasets.acc())
    assert labels[model.obs_names_].tolist() == model.labels_.tolist()
    stored = mudata.read_h5mu("out/result.h5mu")
    assert stored.obs["coca" if "coca" in method else "klic"].astype(int)[labels.index].tolist() == labels.tolist()
    assert np.allclose(kl.read_table("out/weights.csv").sum(axis=1), 1)


def test_the_cervical_files(cache):
    files = [f"{name}={cache}/benchmarks/cervical_{name}.txt" for name in ("rna", "methylation", "mirna", "protein")]
    annotations = ["--annotations", cache / "benchmarks/cervical_subtypes.txt"]
    labels = run(files + annotations, "--log rna,mirna --scale --clusters 3 --recipe multiscale --header annotations=0")
    assert len(labels) == 124 and kl.evaluate.agreement(labels, kl.datasets.cervical().obs["subtype"]) > 0.2


def test_the_pancancer_protein_files(cache, pancancer):
    options = "--stack --median-centre --method consensus --clusterer hierarchical --metric pearson --linkage ward.D"
    labels = run(sorted(cache.glob("pancancer/protein_*.tsv")), f"{options} --clusters 8 --resamples 20")
    primary = labels[labels.index.str.endswith("-01")].rename(lambda barcode: barcode[:12])
    assert len(labels) == 3337 and kl.evaluate.agreement(primary, pancancer.obs["published_protein"]) > 0.6


def test_every_kind_of_view_and_step(tables, capsys):
    views, truth = tables
    truth.map(lambda c: f"stage {c}").to_csv("stage.csv")
    kl.rbf_kernel(views["view1"]).matrix.to_csv("net.csv")
    views["view2"].assign(site=list("xy") * 40, junk=1, rare=[1] + [None] * 79).to_csv("mixed.csv")
    steps = "--drop junk --min-present 0.5 --impute a=knn --top-features a=2 --binarise a=5 --scale mixed"
    labels = run(
        ["a.csv", "stage.csv", "net.csv", "mixed.csv"],
        f"--kernel net --clusters 4 --clusterer pam --metric mixed=gower {steps}",
    )
    assert kl.evaluate.agreement(labels, truth) > 0.9
    assert "a: top-features 2; 2 features." in capsys.readouterr().out
    stored = kl.Views(mudata.read_h5mu("out/result.h5mu")).summary()
    assert stored["kind"].tolist() == ["features", "partition", "kernel", "features"]


def test_names_stay_text(tables, browser):
    odd = ["=1+1", "<script>document.title='run'</script>", "a/b", r"$\frac$", "007", "NA"]
    table = tables[0]["view2"].rename(dict(zip(tables[1].index, odd))).set_axis(odd[1:4], axis=1)
    table.to_csv("odd.csv")
    pd.DataFrame({name: [r"$\bad$", "<img src=x>"] * 40 for name in odd[1:4]}, table.index).to_csv("clinical.csv")
    labels = run([r"$\x$/y=odd.csv", "@z=odd.csv"], "--clusters 3-5 --annotations clinical.csv")
    assert labels.index.tolist() == table.index.tolist()
    assert kl.read_table("out/weights.csv").columns.tolist() == [r"$\x$/y", "@z"]
    stored = mudata.read_h5mu("out/result.h5mu")
    assert stored.obs_names.tolist() == table.index.tolist()
    assert [label.get_text() for label in kl.pl.weights(stored).get_yticklabels()] == [r"\$\x\$/y", "@z"]

    page = browser.new_page()
    requests = []
    page.on("request", lambda request: requests.append(request.url))
    page.goto(f"file://{os.path.abspath('out/report.html')}")
    page.wait_for_selector("#waiting", state="hidden")
    assert odd[1] in page.inner_text("body")
    assert page.locator("script", has_text="document.title='run'").count() == 0
    assert page.locator("img").count() >= 6 and page.evaluate(
        "[...document.images].every(image => image.naturalWidth > 100)"
    )
    assert len([url for url in requests if not url.startswith("data:")]) == 1


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("nowhere.csv", "nowhere.csv: No such file"),
        ("x=.", "appear more than once"),
        ("a.csv a.csv", "Give each a name"),
        ("a.csv --log nope", "--log names 'nope'"),
        ("a.csv --log", "logged already"),
        ("a.csv --clusters 500", "n_clusters=500 is more than"),
        ("a.csv --metric nonsense", "nonsense"),
        ("a.csv --linkage ward", "kmeans has no linkage"),
        ("a.csv --method coca --recipe multiscale", "--recipe does not apply"),
        ("a.csv b.csv --method consensus", "takes one view"),
        ("a.csv b.csv --samples b=columns", "probably transposed. Check the option --samples"),
        ("a.csv --annotations b.csv --time x --event y", "no column 'x', 'y'"),
        ("a.csv --annotations b.csv --time view1_0 --event view1_1", "event must be 1"),
    ],
)
def test_bad_input_gives_one_line(arguments, message, capsys):
    pd.read_csv("a.csv", index_col=0).sub(9).to_csv("a.csv")
    assert main(["run", *arguments.split(), "--out", "out"]) == 1
    (line,) = capsys.readouterr().err.splitlines()
    assert line.startswith("klic: error: ") and message in line and not os.path.exists("out")


def test_an_earlier_result_is_kept(tmp_path, monkeypatch, capsys):
    def contents():
        return {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}

    run(["a.csv"], "--clusters 2")
    (tmp_path / "out/notes.txt").write_text("mine")
    before = contents()
    again = "run b.csv --clusters 3 --out out".split()
    assert main(again) == 1 and "--overwrite" in capsys.readouterr().err and contents() == before

    replace = os.replace
    calls = []

    def interrupted(source, target):
        replace(source, target)
        calls.extend([target] * (".klic-" in f"{source}{target}"))
        if len(calls) == 6:  # the four old files are out, and two new ones are in
            raise KeyboardInterrupt

    with monkeypatch.context() as patch:
        patch.setattr(os, "replace", interrupted)
        assert main([*again, "--overwrite"]) == 130 and contents() == before
    assert main([*again, "--overwrite"]) == 0
    assert contents()["labels.csv"] != before["labels.csv"] and contents()["notes.txt"] == b"mine"


def test_a_failed_write_leaves_nothing():
    """A limit on file size fails writes as a full disk does, here in the middle of result.h5mu."""
    run(["a.csv", "b.csv"], "--clusters 4")  # so that nothing is left to compile and cache

    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (40_000, 40_000))

    done = subprocess.run(
        [*COMMAND, *"run a.csv b.csv --clusters 4 --out new/out".split()],
        capture_output=True,
        text=True,
        preexec_fn=limit,
    )
    assert done.returncode == 1 and len(done.stderr.splitlines()) == 1 and not os.path.exists("new")


def test_ctrl_c_leaves_nothing():
    arguments = "run a.csv b.csv --resamples 200000 --out out".split()
    with subprocess.Popen(
        [*COMMAND, *arguments],
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdout.readline()
        process.send_signal(signal.SIGINT)
        error = process.communicate(timeout=120)[1]
    assert (process.returncode, error) == (130, "klic: interrupted\n") and not os.path.exists("out")


def test_help_imports_nothing_heavy():
    done = subprocess.run([sys.executable, "-X", "importtime", *COMMAND[1:], "--help"], capture_output=True, text=True)
    assert done.returncode == 0 and "usage: klic" in done.stdout and "numpy" not in done.stderr
