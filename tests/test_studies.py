"""Every study reruns from the top, with fewer repetitions: in `make check-studies`, not in `make test`."""

import os
import subprocess
import sys
from pathlib import Path

import pytest

STUDIES = sorted((Path(__file__).parent.parent / "nbs/studies").glob("*.ipynb"))
NEED_NO_DOWNLOADS = ("simulations", "speed")


@pytest.mark.study
@pytest.mark.parametrize("path", STUDIES, ids=lambda path: path.stem)
def test_the_study_runs(path, request):
    if path.stem not in NEED_NO_DOWNLOADS:
        request.getfixturevalue("cache")
    command = [Path(sys.executable).with_name("nbdev-test"), path, "--n-workers", "0"]
    done = subprocess.run(command, env=os.environ | {"KLIC_QUICK": "1"}, capture_output=True, text=True)
    assert done.returncode == 0, done.stdout + done.stderr
    assert "Success" in done.stdout, done.stdout + done.stderr
