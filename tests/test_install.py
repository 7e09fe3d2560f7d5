"""The installs themselves are checked by `make check-installs`. These test how it chooses its Pythons."""

from pathlib import Path

from check_installs import find_pythons


def write_command(path: Path, script: str) -> Path:
    path.parent.mkdir(parents=True, exist_ok=True)
    path.write_text(f"#!/bin/sh\n{script}\n")
    path.chmod(0o755)
    return path


def test_pythons_are_found_on_the_path_and_in_pyenv(tmp_path, monkeypatch):
    system = write_command(tmp_path / "bin/python3.11", "echo 3 11 2")
    newest = write_command(tmp_path / "pyenv/versions/3.13.0/bin/python3.13", "echo 3 13 0")
    write_command(tmp_path / "bin/python3.14", "exit 127")  # a shim with no version behind it
    write_command(tmp_path / "bin/python3.11-config", "echo usage")
    write_command(tmp_path / "pyenv/versions/3.10.13/bin/python3.10", "echo 3 10 13")
    monkeypatch.setenv("PATH", f"{tmp_path}/bin:{tmp_path}/absent")
    monkeypatch.setenv("PYENV_ROOT", f"{tmp_path}/pyenv")
    assert find_pythons() == {(3, 11, 2): system, (3, 13, 0): newest}
