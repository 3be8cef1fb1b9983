"""Distributed Monte Carlo and hedging simulator for variable annuities.

What `__all__` lists is public and keeps working; the modules behind it are not. Names load on first use, so
that importing vasim is quick. They are declared in `__init__.pyi`.
"""

import sys
from importlib import import_module

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("vasim")
    found = _load(name)
    _register_accessor()
    return found


def _register_accessor() -> None:
    """Add `.vasim` to xarray's datasets as soon as xarray is in use, without being the one to import it."""
    if "xarray" in sys.modules:
        import_module("vasim.api.accessor")


_register_accessor()
