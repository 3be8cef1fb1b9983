"""How large an input may be. Each limit is well above what insurers have, and within the memory of a laptop."""

from typing import NamedTuple

from vasim.core.errors import StudyError


class Limit(NamedTuple):
    most: int
    unit: str

    def check(self, size: float) -> None:
        if size > self.most:
            raise StudyError(f"is too large: it has over {self.most:,} {self.unit}, which is the limit")


FILE = Limit(10**9, "bytes")
UNPACKED = Limit(2 * 10**9, "bytes once it is unpacked")
CELLS = Limit(10**8, "cells")
POLICIES = Limit(5 * 10**6, "policies")
STUDY = Limit(10**7, "bytes")
LIFE_TABLE = Limit(5 * 10**7, "bytes")
