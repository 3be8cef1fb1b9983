"""Distributed Monte Carlo and hedging simulator for variable annuities.

What `__all__` lists is public and keeps working; the modules behind it are not. Names load on first use, so
that importing vasim is quick. They are declared in `__init__.pyi`.
"""

import lazy_loader

_load, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)


def __getattr__(name: str) -> object:
    if name == "__version__":
        from importlib.metadata import version

        return version("vasim")
    return _load(name)
