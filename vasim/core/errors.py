"""The errors that vasim raises on purpose."""


class VasimError(Exception):
    """Base of every error that comes with a cause and a remedy for the user."""


class StudyError(VasimError, ValueError):
    """A study cannot be read, is not valid, or asks for something unsupported."""


class PricingError(VasimError):
    """A figure does not exist, or could not be computed to the requested accuracy."""


class GridTooLargeError(Exception):
    """A grid would not fit in memory. It ends refinement, and never reaches the user."""


class CubeError(VasimError):
    """A cube cannot be read or written, or writing it would destroy something."""


class ClusterError(VasimError):
    """A dask cluster cannot be used."""
