"""The projection that suits a product."""

from typing import TypeAlias

from vasim.core.sampling import Batch
from vasim.markets.base import Market
from vasim.projection.annuity.policy import AnnuityProjection
from vasim.projection.calendar import Calendar
from vasim.projection.model_points import ModelPoint
from vasim.projection.policy import Projection

AnyProjection: TypeAlias = Projection | AnnuityProjection


def start_projection(
    calendar: Calendar, point: ModelPoint, market: Market, batch: Batch, weight: float
) -> AnyProjection:
    """The papers' contracts take a date's events before a step, and an annuity after it, so each has its kernel."""
    if calendar.timetable:
        return AnnuityProjection(calendar, point.account, market, batch, weight)
    return Projection(calendar, point, market, batch, weight)
