"""The package works once installed, away from the checkout."""

import os
import shutil
import site
import subprocess
import sys
import venv
from pathlib import Path

import pytest

ROOT = Path(__file__).parent.parent


def call(*command, **options):
    done = subprocess.run(list(map(str, command)), capture_output=True, text=True, **options)
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


@pytest.mark.parametrize("source", ["wheel", "git"])
def test_the_demo_runs_after_an_install(source, tmp_path):
    """The dependencies are borrowed from this environment, so nothing is downloaded."""
    copy = tmp_path / "source"
    shutil.copytree(ROOT / "klic_nb", copy / "klic_nb", ignore=shutil.ignore_patterns("__pycache__"))
    for name in "LICENSE", "MANIFEST.in", "README.md", "pyproject.toml", "settings.ini", "setup.py":
        shutil.copy(ROOT / name, copy)
    if source == "wheel":
        call(sys.executable, "-m", "build", "--no-isolation", copy)  # by way of the source distribution
        (target,) = copy.glob("dist/*.whl")
    else:
        for step in (
            ["init"],
            ["add", "."],
            ["-c", "user.name=test", "-c", "user.email=test@example.org", "commit", "-m", "copy"],
        ):
            call("git", *step, cwd=copy)
        target = f"git+{copy.as_uri()}"

    venv.create(tmp_path / "env")
    python = tmp_path / "env/bin/python"
    (packages,) = tmp_path.glob("env/lib/*/site-packages")
    (packages / "borrowed.pth").write_text("\n".join(site.getsitepackages()))
    call(
        python,
        "-m",
        "pip",
        "install",
        "--no-index",
        "--no-deps",
        "--no-build-isolation",
        "--ignore-installed",
        target,
        cwd=tmp_path,
    )
    shutil.rmtree(copy)

    away = {"cwd": tmp_path, "env": {name: value for name, value in os.environ.items() if name != "KLIC_DATA_DIR"}}
    assert call(python, "-c", "import klic_nb; print(klic_nb.__file__)", **away).startswith(str(packages))
    assert "klic-demo/report.html" in call(tmp_path / "env/bin/klic", "demo", **away)
    assert len((tmp_path / "klic-demo/labels.csv").read_text().splitlines()) == 93
