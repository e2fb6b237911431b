"""Print pip constraints that hold each dependency to the lowest version declared for it."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text())["project"]
extras = project["optional-dependencies"]
for requirements in (project["dependencies"], *(extras[n] for n in extras if n != "docs")):
    for name, version in re.findall(r"([\w-]+)>=([\w.]+)", " ".join(requirements)):
        print(f"{name}=={version}")
