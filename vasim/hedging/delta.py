"""Delta hedging."""

from typing import Annotated, ClassVar, Literal

from pydantic import AfterValidator, BeforeValidator, Field

from vasim.core.spec import one_or_more
from vasim.hedging.base import HedgersModel, ModelHedge, Strategy, Tabulated
from vasim.pricing.engine import Need


def _each_once(names: tuple[str, ...]) -> tuple[str, ...]:
    if len(set(names)) < len(names):
        raise ValueError("names an index twice")
    return names


Indices = Annotated[
    Annotated[tuple[str, ...], Field(min_length=1), AfterValidator(_each_once)] | None, BeforeValidator(one_or_more)
]


class Delta(ModelHedge):
    """Holds account * d(net liability)/d(account) in the index (MacKay 2014, 4.10).

    Of several indices it holds each by its own delta: those named in `indices`, or all that the funds follow.
    """

    needs: ClassVar[Need] = Need.VALUE_FUNCTION

    type: Literal["delta"] = "delta"
    indices: Indices = None

    @property
    def needs_regression(self) -> bool:
        return self.indices is not None

    def strategy(self, model: HedgersModel) -> Strategy:
        return Tabulated([model.value_function.delta(model.times)])
