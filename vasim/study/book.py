"""A book of policies in force, as a study names it."""

from collections.abc import Mapping
from typing import Annotated

from pydantic import AfterValidator, Field, SerializeAsAny

from vasim.contracts.base import Contract
from vasim.contracts.glwb import GLWB
from vasim.contracts.gmmb import GMDB, GMMB
from vasim.contracts.gmwb import GMWB
from vasim.core.files import InputFile
from vasim.core.spec import FrozenDict, Spec, one_of
from vasim.core.tables import DecimalMark
from vasim.mortality.model import Mortality

BOOK_CONTRACTS = (GMMB, GMDB, GMWB, GLWB)


class Book(Spec):
    """A CSV, Excel or Parquet `file` with a policy on each row; its columns override the study's tables.

    The `product` column names one of `products`, or a type of contract. The `sex` column names one of
    `mortality`. Results are also given for each value of the column `group_by`.
    """

    file: InputFile
    group_by: str | None = None
    decimal: DecimalMark | None = None
    products: Annotated[
        Mapping[str, Annotated[SerializeAsAny[Contract], one_of("type", *BOOK_CONTRACTS)]], AfterValidator(FrozenDict)
    ] = Field(default_factory=FrozenDict)
    mortality: Annotated[Mapping[str, Mortality], AfterValidator(FrozenDict)] = Field(default_factory=FrozenDict)
