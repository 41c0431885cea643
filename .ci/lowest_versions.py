"""Print pip constraints that pin every dependency, and Dask, to the lowest version that pyproject.toml allows."""

import re
import tomllib
from pathlib import Path

project = tomllib.loads(Path("pyproject.toml").read_text(encoding="utf-8"))["project"]
for requirement in (*project["dependencies"], *project["optional-dependencies"]["dask"]):
    print(re.sub(r"\[.*\]", "", requirement).replace(">=", "=="))

# Warnings are errors in the tests, and the latest releases of these warn of how the oldest ones above call them.
print("click<8.2", "pyparsing<3.3", "pytest<9", sep="\n")
