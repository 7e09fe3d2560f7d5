import os
import shutil
import socket
from pathlib import Path

import matplotlib
import matplotlib.pyplot as plt
import pytest

import klic_nb as kl
from klic_nb.datasets import needed_files
from klic_nb.io.bytes.download import cache_folder

matplotlib.use("Agg")
if "KLIC_DATA_DIR" in os.environ:  # tests change folder, so a relative path would be lost
    os.environ["KLIC_DATA_DIR"] = str(Path(os.environ["KLIC_DATA_DIR"]).resolve())


@pytest.fixture(autouse=True)
def loopback_only(monkeypatch):
    """Fail any test that looks up a host other than this one."""
    resolve = socket.getaddrinfo

    def guarded(host, *args, **kwargs):
        if host not in (None, "", "localhost", "127.0.0.1", "::1"):
            pytest.fail(f"A test tried to reach {host}")
        return resolve(host, *args, **kwargs)

    monkeypatch.setattr(socket, "getaddrinfo", guarded)


@pytest.fixture(autouse=True)
def close_figures():
    """pyplot keeps every figure, so one test's would be seen by the next."""
    yield
    plt.close("all")


@pytest.fixture(scope="session")
def require():
    """Skip for want of something, or fail if KLIC_NO_SKIPS says that everything should be there."""

    def check(present: object, reason: str) -> None:
        if present:
            return
        if os.environ.get("KLIC_NO_SKIPS"):
            pytest.fail(reason)
        pytest.skip(reason)

    return check


@pytest.fixture(scope="session")
def cache(require):
    folder = cache_folder()
    complete = all((folder / file).is_file() for file in needed_files())
    require(complete, "the case-study data are not in the cache: run `make data`")
    return folder


@pytest.fixture(scope="session")
def reference():
    return Path(__file__).parent / "reference"


@pytest.fixture(scope="session")
def example():
    return Path(kl.__file__).parent / "example"


@pytest.fixture(scope="session")
def yeast(cache):
    return kl.datasets.yeast()


@pytest.fixture(scope="session")
def pancancer(cache):
    return kl.datasets.pancancer()


@pytest.fixture
def tables():
    """Three views of four clusters, as DataFrames, and the truth."""
    data = kl.datasets.simulate([2, 3, 4], n_samples=80, n_clusters=4, n_features=3, random_state=0)
    views = {name: view.to_df() for name, view in data.mod.items()}
    return views, data.obs["truth"]


@pytest.fixture(scope="module")
def browser(require):
    from playwright.sync_api import sync_playwright

    path = shutil.which("chromium") or shutil.which("chromium-browser") or shutil.which("google-chrome")
    require(path, "Chromium is not on the PATH")
    with sync_playwright() as playwright:
        yield playwright.chromium.launch(executable_path=path, args=["--disable-gpu", "--disable-quic"])
