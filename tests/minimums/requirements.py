"""Prints the oldest version that pyproject.toml allows of each dependency, as requirements for pip."""

import tomllib
from pathlib import Path

from packaging.requirements import Requirement
from packaging.specifiers import SpecifierSet

_LEFT_OUT = ("test", "lint", "docs", "raytrace")
"""No user installs the first three. Sionna RT needs a later matplotlib than our oldest, and has its own make target."""


def minimums():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text())["project"]
    offered = project["optional-dependencies"]
    extras = [line for name, lines in offered.items() if name not in _LEFT_OUT for line in lines]
    for requirement in map(Requirement, project["dependencies"] + extras):
        oldest = [clause.version for clause in requirement.specifier if clause.operator == ">="]
        if not oldest:
            raise SystemExit(f"pyproject.toml gives {requirement.name} no minimum")
        requirement.specifier = SpecifierSet(f"=={oldest[0]}")
        yield str(requirement)


if __name__ == "__main__":
    print("\n".join(minimums()))
