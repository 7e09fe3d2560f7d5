"""Compiled loops are cached where that is possible, and work wherever it is not."""

import importlib.util
import os
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest

import klic_nb as kl

LOOP = """
from klic_nb.support.compiling import jit

@jit
def double(value):
    return 2 * value
"""

USE_EVERY_NAME = """
import klic_nb as kl

for name in kl.__all__:
    getattr(kl, name)
print(kl.__file__)
print(kl.rbf_kernel([[0, 0], [3, 4]], sigma=5).matrix[0, 1].round(4))
"""


def test_a_read_only_install_with_no_home_works(tmp_path):
    """A file stands where each cache folder would go, which stops root too."""
    package = tmp_path / "klic_nb"
    home = tmp_path / "home"
    shutil.copytree(Path(kl.__file__).parent, package, ignore=shutil.ignore_patterns("__pycache__"))
    home.touch()
    for module in package.rglob("__init__.py"):
        module.with_name("__pycache__").touch()
    environment = {name: value for name, value in os.environ.items() if not name.startswith(("NUMBA_", "XDG_"))}
    environment |= {"HOME": str(home), "PYTHONPATH": str(tmp_path)}
    command = [sys.executable, "-c", USE_EVERY_NAME]
    child = subprocess.run(command, cwd=tmp_path, env=environment, capture_output=True, text=True)
    assert child.stdout.splitlines() == [str(package / "__init__.py"), "0.6065"], child.stderr


@pytest.fixture
def import_loop(tmp_path, monkeypatch):
    """Imports a compiled loop afresh, as a new process would, with its cache in `tmp_path`."""
    monkeypatch.setattr(numba.config, "CACHE_DIR", str(tmp_path))
    source = tmp_path / "loop.py"
    source.write_text(LOOP)

    def load():
        spec = importlib.util.spec_from_file_location("klic_nb.loop", source)
        module = importlib.util.module_from_spec(spec)
        monkeypatch.setitem(sys.modules, spec.name, module)
        spec.loader.exec_module(module)
        return module.double

    return load


def was_cached(double):
    assert double(21) == 42
    return bool(double.stats.cache_hits)


def test_a_loop_is_compiled_once(import_loop):
    assert not was_cached(import_loop())
    assert was_cached(import_loop())


@pytest.mark.parametrize("pattern", ["*.nbi", "*.nbc"])
@pytest.mark.parametrize("kept_bytes", [0, 40])
def test_a_cache_that_was_cut_short_is_replaced(import_loop, tmp_path, pattern, kept_bytes):
    assert not was_cached(import_loop())
    (file,) = tmp_path.rglob(pattern)
    file.write_bytes(file.read_bytes()[:kept_bytes])
    assert not was_cached(import_loop())
    assert was_cached(import_loop())


def test_a_cache_that_fails_after_the_import_is_passed_over(import_loop):
    double = import_loop()
    folder = Path(double.stats.cache_path)
    folder.rmdir()
    folder.touch()
    assert not was_cached(double)
