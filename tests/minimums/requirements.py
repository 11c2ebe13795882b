"""Prints the oldest version that pyproject.toml allows of each dependency, as requirements for pip."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

_TOOLS = ("test", "lint")
"""The extras that no user installs."""


def minimums():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    extras = [line for name, lines in project["optional-dependencies"].items() if name not in _TOOLS for line in lines]
    for requirement in map(Requirement, project["dependencies"] + extras):
        oldest = [clause.version for clause in requirement.specifier if clause.operator == ">="]
        if not oldest:
            raise SystemExit(f"pyproject.toml gives {requirement.name} no minimum")
        requirement.specifier = SpecifierSet(f"=={oldest[0]}")
        yield str(requirement)


if __name__ == "__main__":
    print("\n".join(minimums()))
