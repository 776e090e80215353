"""Print pip constraints that pin each requirement in pyproject.toml to its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = (
    own
    for name, own in project["optional-dependencies"].items()
    if name not in ("test", "dev", "docs", "bench")
)
for requirement in sum(extras, project["dependencies"]):
    if not (bound := re.fullmatch(r"([\w-]+)(\[\w+\])?>=([\d.]+)", requirement)):
        raise SystemExit(f"{requirement} needs a lower bound, and nothing else")
    print(f"{bound[1]}=={bound[3]}")
