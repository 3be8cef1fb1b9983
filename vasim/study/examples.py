"""The studies that ship with vasim."""

from pathlib import Path

from vasim.core.errors import StudyError
from vasim.core.public import public
from vasim.core.spec import suggestion

_PACKAGE = Path(__file__).resolve().parent.parent


def list_examples() -> list[str]:
    """The names of the shipped studies."""
    return sorted(path.stem for path in _folder().glob("*.toml"))


@public(StudyError)
def example(name: str) -> Path:
    """The file of a shipped study, for `load_study`."""
    name = name.removesuffix(".toml")
    if name not in list_examples():
        raise StudyError(f"there is no example {name!r}; {suggestion(name, list_examples())}")
    return _folder() / f"{name}.toml"


def _folder() -> Path:
    """A wheel holds the studies inside the package, a checkout beside it."""
    inside = _PACKAGE / "scenarios"
    return inside if inside.is_dir() else _PACKAGE.parent / "scenarios"
