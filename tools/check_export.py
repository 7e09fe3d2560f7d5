"""Export the notebooks into a scratch folder, and fail if the checkout differs from it."""

import shutil
import subprocess
import sys
import tempfile
from pathlib import Path

import build_readme

ROOT = Path(__file__).resolve().parent.parent


def exported(root: Path) -> dict[Path, bytes]:
    paths = [*root.glob("klic_nb/**/*.py"), root / "README.md", root / build_readme.FIGURE]
    return {path.relative_to(root): path.read_bytes() for path in paths}


def main() -> None:
    with tempfile.TemporaryDirectory() as scratch:
        copy = Path(scratch)
        shutil.copytree(ROOT / "nbs", copy / "nbs")
        shutil.copy(ROOT / "pyproject.toml", copy)
        subprocess.run([Path(sys.executable).with_name("nbdev-export")], cwd=copy, check=True)
        build_readme.main(copy)
        fresh = exported(copy)
    ours = exported(ROOT)
    stale = sorted(str(path) for path in ours | fresh if ours.get(path) != fresh.get(path))
    if stale:
        sys.exit(f"Not what the notebooks export: {', '.join(stale)}. Run `make export`.")
    print(f"All {len(ours)} exported files match the notebooks.")


if __name__ == "__main__":
    main()
