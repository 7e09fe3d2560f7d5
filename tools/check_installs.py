"""Install the package as a user would, into empty environments, and use it away from the checkout.

| Python | Installed from | Then |
|---|---|---|
| The oldest supported | The wheel, then a git URL | The demo, after each |
| The newest present | The wheel | The demo, then the tests in NEWEST_TESTS, with whatever pip resolved there |

This needs only the standard library, so it can run while the development environment is still being installed.
"""

import os
import re
import shutil
import subprocess
import sys
import tempfile
import time
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

ROOT = Path(__file__).resolve().parent.parent
OLDEST = (3, 11)
PACKAGING = [".gitignore", "LICENSE", "MANIFEST.in", "README.md", "pyproject.toml", "settings.ini", "setup.py"]
NEWEST_TESTS = [
    *["test_files*.py", "test_formats*.py", "test_folders*.py", "test_real_layouts*.py"],  # readers
    "test_two_commands*.py",
    *["test_storage*.py", "test_containers*.py"],  # storage
    *["test_estimators*.py", "test_foreign*.py", "test_subtypes_new_samples.py"],  # estimators
]
DEMO_SAMPLES = 92

Version = tuple[int, ...]


def run(*command: str | Path, folder: Path) -> str:
    """The output of a command, which cannot import from the checkout."""
    variables = {name: value for name, value in os.environ.items() if name != "PYTHONPATH"}
    variables["OPENBLAS_NUM_THREADS"] = "1"
    done = subprocess.run(command, cwd=folder, env=variables, capture_output=True, text=True)
    if done.returncode:
        sys.exit(f"Failed: {' '.join(map(str, command))}\n{done.stdout}{done.stderr}")
    return done.stdout


def version_of(python: Path) -> Version | None:
    """None for one that cannot make an environment, such as a pyenv shim with no version behind it."""
    question = "import ensurepip, sys; print(*sys.version_info[:3])"
    try:
        answer = subprocess.run([python, "-c", question], capture_output=True, text=True, check=True)
    except (OSError, subprocess.CalledProcessError):
        return None
    return tuple(map(int, answer.stdout.split()))


def find_pythons() -> dict[Version, Path]:
    """The supported Pythons on PATH and among pyenv's versions."""
    pyenv = Path(os.environ.get("PYENV_ROOT", Path.home() / ".pyenv"))
    folders = [*map(Path, os.get_exec_path()), *sorted(pyenv.glob("versions/*/bin"))]
    found = {}
    for folder in folders:
        for python in folder.glob("python3.*"):
            if re.fullmatch(r"python3\.\d\d", python.name):
                version = version_of(python)
                if version and version >= OLDEST:
                    found[version] = python.resolve()
    return found


def empty_environment(python: Path, folder: Path) -> Path:
    """Make one in `folder`, and return the folder of its commands."""
    folder.mkdir()
    run(python, "-m", "venv", "env", folder=folder)
    return folder / "env/bin"


def install(commands: Path, *arguments: str | Path) -> None:
    run(commands / "pip", "install", "--no-compile", *arguments, folder=commands)  # most modules are never imported


def commit_sources(folder: Path) -> None:
    """Make a git repository of what the package is built from, uncommitted edits included."""
    shutil.copytree(ROOT / "klic_nb", folder / "klic_nb", ignore=shutil.ignore_patterns("__pycache__"))
    for name in PACKAGING:
        shutil.copy(ROOT / name, folder)
    run("git", "init", folder=folder)
    run("git", "add", ".", folder=folder)
    run("git", "-c", "user.name=check", "-c", "user.email=check@example.org", "commit", "-m", "Copy", folder=folder)


def build_wheel(python: Path, sources: Path, folder: Path) -> Path:
    """By way of the source distribution, so that a file missing from that is missed here too."""
    commands = empty_environment(python, folder)
    install(commands, "build", "setuptools>=77")
    run(commands / "python", "-m", "build", "--no-isolation", "--outdir", folder, sources, folder=folder)
    return next(folder.glob("*.whl"))


def check_demo(commands: Path, origin: str) -> None:
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch)
        run(commands / "klic", "demo", folder=folder)
        rows = (folder / "klic-demo/labels.csv").read_text(encoding="utf-8").splitlines()[1:]
        if len(rows) != DEMO_SAMPLES or not (folder / "klic-demo/report.html").is_file():
            sys.exit(f"Installed from {origin}, the demo did not write its report and {DEMO_SAMPLES} labels.")
    python = run(commands / "python", "--version", folder=commands).strip()
    print(f"{python}: the demo runs, installed from {origin}.", flush=True)


def check_oldest(python: Path, wheel: Path, sources: Path, folder: Path) -> None:
    commands = empty_environment(python, folder)
    install(commands, wheel)
    check_demo(commands, "the wheel")
    run(commands / "pip", "uninstall", "--yes", "klic_nb", folder=folder)  # its requirements stay
    install(commands, f"git+{sources.as_uri()}")
    check_demo(commands, "a git URL")


def check_newest(python: Path, wheel: Path, folder: Path) -> None:
    commands = empty_environment(python, folder)
    install(commands, wheel)
    check_demo(commands, "the wheel")
    install(commands, f"{wheel}[test]")  # only now, or these could stand in for a forgotten requirement
    for name in "tests", "benchmarks":  # the tests draw on the benchmarks' simulations
        shutil.copytree(ROOT / name, folder / name, ignore=shutil.ignore_patterns("__pycache__"))
    shutil.copy(ROOT / "pyproject.toml", folder)
    tests = sorted(path for pattern in NEWEST_TESTS for path in folder.glob(f"tests/{pattern}"))
    print(run(commands / "pytest", "--quiet", "--disable-warnings", *tests, folder=folder), flush=True)


def main() -> None:
    start = time.monotonic()
    pythons = find_pythons()
    if not pythons or min(pythons)[:2] != OLDEST:
        sys.exit(f"Python {OLDEST[0]}.{OLDEST[1]} is neither on PATH nor among pyenv's versions.")
    oldest = pythons[min(pythons)]
    newest = pythons[max(pythons)]
    with tempfile.TemporaryDirectory() as scratch, ThreadPoolExecutor() as pool:
        sources = Path(scratch, "sources")
        commit_sources(sources)
        wheel = build_wheel(oldest, sources, Path(scratch, "build"))
        checks = [
            pool.submit(check_oldest, oldest, wheel, sources, Path(scratch, "oldest")),
            pool.submit(check_newest, newest, wheel, Path(scratch, "newest")),
        ]
        for check in checks:
            check.result()
    print(f"The installs were checked in {time.monotonic() - start:.0f} s.")


if __name__ == "__main__":
    main()
