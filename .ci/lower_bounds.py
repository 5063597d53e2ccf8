"""Print a constraint for pip that holds each dependency at its lower bound."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text("utf-8"))["project"]
for requirement in project["dependencies"]:
    name, version = re.split(">=|,", requirement)[:2]
    print(f"{name}=={version}")
