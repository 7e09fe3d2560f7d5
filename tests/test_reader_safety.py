"""The reader loses nothing in silence, refuses what expands without bound, and reads large files as it does small."""

import gzip
import io
import random
import warnings
import zipfile

import numpy as np
import openpyxl
import pandas as pd
import pytest
from numpy.testing import assert_array_equal
from test_formats import CONTAINERS, MATRICES, write

import klic_nb as kl
from klic_nb.io.bytes import text
from klic_nb.io.studies import views
from klic_nb.io.tables import scanner


def workbook(rows):
    book = openpyxl.Workbook()
    for row in rows:
        book.active.append(row)
    buffer = io.BytesIO()
    book.save(buffer)
    return buffer.getvalue()


def rewritten(archive, old, new):
    buffer = io.BytesIO()
    with zipfile.ZipFile(io.BytesIO(archive)) as source, zipfile.ZipFile(buffer, "w", zipfile.ZIP_DEFLATED) as target:
        for name in source.namelist():
            target.writestr(name, source.read(name).replace(old, new))
    return buffer.getvalue()


@pytest.fixture
def read(tmp_path):
    def read(content, **options):
        (tmp_path / "table").write_bytes(content if isinstance(content, bytes) else content.encode())
        return kl.read_table(tmp_path / "table", verbose=False, **options)

    return read


@pytest.mark.parametrize("options", [{}, {"decimal": ","}])
def test_a_stored_number_keeps_its_value(read, options):
    content = workbook([["patient", "x", "y"], ["a", 1.234, 5.678], ["b", 2.345, "2,5"]])
    assert_array_equal(read(content, **options), [[1.234, 5.678], [2.345, 2.5]])


def test_formulas_without_results_are_named(read):
    content = workbook([["patient", "x", "twice"], ["a", 1.5, "=2*B2"], ["b", 1.5, "=2*B3"]])
    content = rewritten(content, b"<v></v>", b"<v />")
    for uncalculated in content, rewritten(content, b"<v />", b"<v>0</v>"):
        with pytest.warns(UserWarning, match="formulas in cells 'C2', 'C3' have no stored result"):
            assert read(uncalculated)["twice"].isna().all()
    with warnings.catch_warnings(action="error"):
        assert read(rewritten(content, b"<v />", b"<v>3</v>"))["twice"].tolist() == [3, 3]


def test_stray_quotes_lose_no_row(read):
    notes = ["plain", '"frozen', "plain", 'disc of 5"', "plain"]
    content = "patient\tx\tnote\n" + "".join(f"p{i}\t{i}\t{note}\n" for i, note in enumerate(notes))
    assert read(content)["note"].tolist() == notes
    with pytest.raises(ValueError, match="Line 3 .*quote"):
        read(content.replace("\t", ","))
    assert read('patient,note,x\na,"two\nlines",1\nb,one,2\n')["note"].tolist() == ["two\nlines", "one"]


def test_one_column_of_text_is_a_partition(tmp_path):
    write(tmp_path / "subtype.csv", "patient,subtype\na,basal\nb,luminal\nc,basal")
    with pd.option_context("future.infer_string", True):
        assert isinstance(kl.read_views(tmp_path / "subtype.csv")["subtype"], pd.Series)


def sparse_workbook():
    return rewritten(workbook([["id", "x"], ["a", 1]]), b'<row r="2"', b'<row r="900000000"')


BOMBS = {
    "lines": lambda: gzip.compress(b"id,x\n") + gzip.compress(b"s,1\n" * 10**6) * 24,
    "one line": lambda: gzip.compress(b"0," * 10**6) * 1000,
    "bytes": lambda: rewritten(workbook([["id"]]), b"<sheetData>", b" " * 11 * 10**7),
    "cells": lambda: rewritten(workbook([[1]] * 3000), b'r="A', b'r="XFD'),
    "rows": sparse_workbook,
}


@pytest.mark.parametrize("kind", BOMBS)
def test_a_small_file_cannot_expand_without_bound(read, kind):
    with pytest.raises(ValueError, match="expands more than"):
        read(BOMBS[kind]())


def test_the_limit_on_size_is_the_free_memory():
    text.check_limits(10**9, n_bytes=3 * 10**9, n_cells=500 * 850_000)
    with pytest.raises(MemoryError, match="is free"):
        text.check_limits(10**13, more_cells=10**13)


def damaged(content, rng):
    start = rng.randrange(len(content))
    end = start + rng.choice([0, 1, 1, 3, 20, len(content)])
    noise = [b"", b"\t", b"\n", b",", b'"', b"#", b"-1", b"1e999", b"\0", rng.randbytes(end - start)[:20]]
    return content[:start] + rng.choice(noise) + content[end:]


@pytest.mark.filterwarnings("ignore")
@pytest.mark.parametrize("name", [*MATRICES, "book.xlsx", *(name for name in CONTAINERS if "zarr" not in name)])
def test_a_damaged_file_gives_a_table_or_a_value_error(tmp_path, name):
    path = tmp_path / name.removesuffix(".gz")
    if name in MATRICES:
        write(path, MATRICES[name][2])
    elif name in CONTAINERS:
        CONTAINERS[name](path)
    else:
        path.write_bytes(workbook([["patient", "x"], ["a", 1.5], ["b", "=B2"]]))
    content = path.read_bytes()
    rng = random.Random(name)
    for _ in range(25):
        path.write_bytes(damaged(content, rng))
        try:
            assert kl.read_table(path, verbose=False).index.is_unique
        except ValueError as error:
            assert str(error).startswith(f"{path}: ")
            assert str(error).endswith("."), error


@pytest.fixture
def small_blocks(monkeypatch):
    """Make every file large. The list gets an entry for each block: whether the compiled loop took it."""
    taken = []
    scan = scanner._scan_block

    def counted(*arguments):
        block = scan(*arguments)
        taken.append(block is not None)
        return block

    def start():
        monkeypatch.setattr(text, "_BLOCK", 256)
        monkeypatch.setattr(scanner, "_scan_block", counted)
        return taken

    return start


def test_large_files_give_the_nearest_float(read, small_blocks):
    rng = np.random.default_rng(0)
    numbers = rng.normal(size=400) * 10.0 ** rng.integers(-30, 30, 400)
    rows = [[f"{x!r}", f"{x:.4f}", f"{x:.14E}", f"{x:.17g}", f"{x:+.3g}"] for x in numbers.tolist()]
    rows += [[f"{x:.{digits}f}" for digits in (0, 3, 14, 15, 20)] for x in rng.normal(0, 9, 200)]
    rows += [["0", ".5", "-5.", "9007199254740993", "0"]]
    rows += [["9007199254740993", "1e23", "1e-320", "1.", ".5"], ["1e400", "-0", "0" * 50 + "7", "1e0001", "inf"]]
    content = "patient,a,b,c,d,e\n" + "".join(f"p{i},{','.join(row)}\n" for i, row in enumerate(rows))
    taken = small_blocks()
    assert_array_equal(read(content), [[float(cell) for cell in row] for row in rows])
    assert len(taken) > 100
    assert all(taken)


@pytest.mark.parametrize(
    "form",
    [
        lambda t: t.to_csv(),
        lambda t: t.to_csv(sep=";", decimal=",", lineterminator="\r\n", na_rep="NA").encode("cp1252"),
        lambda t: t.to_csv(sep="\t", lineterminator="\r").encode("utf-16"),
        lambda t: t.to_csv(sep=" ", quoting=1, index_label=False),
        lambda t: t.to_csv(decimal=","),
        lambda t: "# title\n\n" + t.to_csv(na_rep="-999.0").replace("\n", ",\n\n") + "# end",
        lambda t: gzip.compress(t.assign(note=['a "b"', "c\nd", "e"] * 20).to_csv().encode()),
        lambda t: t.drop(columns="site").T.rename_axis("gene").to_csv(),
    ],
)
def test_large_files_read_as_small_ones_do(read, small_blocks, form):
    table = pd.DataFrame(np.random.default_rng(0).normal(size=(60, 4)), [f"{i:03}" for i in range(60)], list("wxyz"))
    table = table.mask(table > 1).assign(site=["lung", "größer", "7"] * 20).rename_axis("patient")
    expected = read(form(table), missing=["-999"])
    assert_array_equal(expected[list("wxyz")], table[list("wxyz")])
    taken = small_blocks()
    pd.testing.assert_frame_equal(read(form(table), missing=["-999"]), expected, check_exact=True)
    assert taken


@pytest.mark.parametrize(("row", "message"), [("q,1", "Line 152 has 2 cells"), ("q,1,oops", "Line 152 has 'oops'")])
def test_large_files_name_the_line_at_fault(read, small_blocks, row, message):
    lines = [f"p{i},{i},0.5" for i in range(200)]
    small_blocks()
    with pytest.raises(ValueError, match=message):
        read("\n".join(["patient,x,y", *lines[:150], row, *lines[150:]]))


def test_large_views_have_the_same_account(tmp_path, monkeypatch, capsys):
    write(tmp_path / "a.csv", "patient,x,y\na,1,\nb,,\nc,3,4")
    kl.read_views(tmp_path / "a.csv")
    expected = capsys.readouterr().out
    monkeypatch.setattr(views, "_LARGE", 0)
    kl.read_views(tmp_path / "a.csv")
    assert capsys.readouterr().out == expected
