"""Prints each dependency pinned to its lower bound, as a constraints file for pip."""

import re
import tomllib
from pathlib import Path


def pins():
    project = tomllib.loads((Path(__file__).parents[2] / "pyproject.toml").read_text("utf-8"))["project"]
    bounds = (re.fullmatch(r"([\w-]+)(?:\[.*\])?>=([\d.]+)", each) for each in project["dependencies"])
    return {bound[1]: bound[2] for bound in bounds}


if __name__ == "__main__":
    print("\n".join(f"{name}=={version}" for name, version in pins().items()))
