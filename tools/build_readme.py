"""Write README.md, and the figure that it shows, from nbs/index.ipynb and its saved outputs."""

import base64
import json
import re
from pathlib import Path

FIGURE = "nbs/readme.png"


def main(root: Path) -> None:
    parts = []
    for cell in json.loads((root / "nbs/index.ipynb").read_text(encoding="utf-8"))["cells"]:
        source = "".join(cell["source"])
        if cell["cell_type"] == "markdown":
            parts.append(re.sub(r"\]\((?!\w+:|#)", "](nbs/", source))
        elif not source.startswith("#| hide"):
            parts.append(f"```python\n{source}\n```")
            for output in cell["outputs"]:
                data = output.get("data", {})
                if "image/png" in data:
                    (root / FIGURE).write_bytes(base64.b64decode("".join(data["image/png"])))
                    parts.append(f"![The output of the example]({FIGURE})")
                else:
                    text = output.get("text") or data["text/plain"]
                    parts.append(f"```\n{''.join(text).rstrip()}\n```")
    banner = "<!-- Written from nbs/index.ipynb by `make export`. Edit the notebook. -->"
    (root / "README.md").write_text("\n\n".join([*parts, banner]) + "\n", encoding="utf-8")


if __name__ == "__main__":
    main(Path(__file__).resolve().parent.parent)
