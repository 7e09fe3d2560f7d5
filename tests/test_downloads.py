"""The download path, against a server on loopback."""

import hashlib
import threading
from http.server import BaseHTTPRequestHandler, HTTPServer

import h5py
import pandas as pd
import pytest

import klic_nb as kl
from klic_nb.io.bytes import download

BODY = b",a,b\ng1,0,1\ng2,1,0\n"


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        self.server.requests += 1
        fault = self.server.faults.pop(0) if self.server.faults else None
        body = {"wrong bytes": BODY[::-1], "cut short": BODY[:5]}.get(fault, BODY)
        self.send_response({"not found": 404, "server error": 500}.get(fault, 200))
        self.send_header("Content-Length", str(len(BODY)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, *args):
        pass


@pytest.fixture
def server(monkeypatch, tmp_path):
    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        server.faults = []
        server.requests = 0
        server.url = f"http://127.0.0.1:{server.server_port}/file"
        monkeypatch.setattr(download, "_PAUSES", (0, 0))
        sources = {"url": server.url, "sha256": hashlib.sha256(BODY).hexdigest()}
        monkeypatch.setattr(
            download, "source_table", lambda: pd.DataFrame(sources, ["yeast/expression.csv", "yeast/chip.csv"])
        )
        monkeypatch.setenv("KLIC_DATA_DIR", str(tmp_path))
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=[0.01], daemon=True).start()
        yield server
        server.shutdown()


def test_files_are_fetched_once_and_mended_if_damaged(server, tmp_path):
    assert kl.datasets.yeast().obs_names.tolist() == ["g1", "g2"]
    kl.datasets.yeast()
    assert server.requests == 2
    (tmp_path / "yeast/chip.csv").write_text("damaged")
    kl.datasets.yeast()
    assert server.requests == 3 and (tmp_path / "yeast/chip.csv").read_bytes() == BODY


@pytest.mark.parametrize("fault", ["server error", "wrong bytes", "cut short"])
def test_a_passing_failure_is_tried_again(server, fault):
    server.faults = [fault, fault]
    assert download.fetch_file("yeast/chip.csv").read_bytes() == BODY
    assert server.requests == 3


@pytest.mark.parametrize(
    ("fault", "requests"),
    [("not found", 1), ("server error", 3), ("wrong bytes", 3), ("cut short", 3), ("no server", 0)],
)
def test_a_failure_names_the_url_and_the_way_round(server, tmp_path, fault, requests):
    server.faults = [fault] * 9
    if fault == "no server":
        server.shutdown()
        server.server_close()
    with pytest.raises(OSError, match=f"{server.url}.*by hand as {tmp_path}/yeast/expression.csv.*KLIC_DATA_DIR"):
        kl.datasets.yeast()
    assert server.requests == requests
    assert not [path for path in tmp_path.rglob("*") if path.is_file()]


def test_the_blood_cells_are_the_same_from_their_originals_as_from_tables(cache, monkeypatch, tmp_path):
    """The originals are rebuilt here in the layout that Matilda documents: R's matrix of cells by features."""
    expected = kl.datasets.teaseq()
    for name, view in expected.mod.items():
        with h5py.File(tmp_path / f"train_{name}.h5", "w") as file:
            file["matrix/data"] = view.X.toarray().T
            file["matrix/barcodes"] = view.obs_names.to_numpy("S")
            file["matrix/features"] = view.var_names.to_numpy("S")
    pd.DataFrame({"x": expected.obs["label"].to_numpy()}, range(1, 1263)).to_csv(tmp_path / "train_cty.csv")
    monkeypatch.setenv("KLIC_DATA_DIR", str(tmp_path))
    monkeypatch.setattr(kl.datasets, "fetch_file", lambda file: tmp_path / file.removeprefix("teaseq/"))

    found = kl.datasets.teaseq()
    assert "teaseq/train_rna.h5" in kl.datasets.needed_files()
    assert found.obs["label"].equals(expected.obs["label"]) and found.obs["label"].iloc[0] == "Mono.CD14"
    assert found["adt"]["AAACAGCCAGCAACCT", "CD11c"].X.sum() == 283
    assert all(found[name].to_df().equals(view.to_df()) for name, view in expected.mod.items())
