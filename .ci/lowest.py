"""Print a pip constraint for each dependency, at the lowest version that pyproject.toml allows."""

import re
import sys
import tomllib
from pathlib import Path

for needed in tomllib.loads(Path("pyproject.toml").read_text())["project"]["dependencies"]:
    if not (found := re.match(r"([\w.-]+)(?:\[.*\])?>=([\d.]+)", needed)):
        sys.exit(f"pyproject.toml: {needed!r} names no lowest version")
    print(f"{found[1]}=={found[2]}")
