"""The keys of one stock, conveyor or flow in a study."""

from __future__ import annotations

from typing import Any, Literal

from pydantic import Field, model_validator

from shoal.schema import Section


class ConveyorSpec(Section):
    """A stock whose contents leave after a fixed transit time. It needs a fixed-step method."""

    transit: Any
    """The time on the conveyor, a whole number of steps: a number, or an expression of parameters."""
    leak: Any = None
    """The share of each cohort that leaks away, in equal parts over the steps after the no-leak zone."""
    no_leak: Any = 0
    """The time after entry during which nothing leaks, a whole number of steps."""


class StockSpec(Section):
    """An amount that flows fill and drain. A number or an expression alone is its initial value."""

    initial: Any
    """A number or an expression. For a conveyor, a total or a list: one amount a unit of time, exit first."""
    non_negative: bool = False
    """Whether the flows that drain it are cut when it runs empty. The flow written first is served first."""
    conveyor: ConveyorSpec | None = None
    """Makes the stock a conveyor."""

    @model_validator(mode="before")
    @classmethod
    def _from_initial_value(cls, raw: object) -> object:
        return {"initial": raw} if isinstance(raw, int | float | str | list) else raw


class FlowSpec(Section):
    """A transfer into a stock, out of one, or between two."""

    source: str | None = Field(None, alias="from")
    """The stock that it drains; without one it comes from outside the model."""
    to: str | None = None
    """The stock that it fills; without one it leaves the model."""
    rate: Any = None
    """The amount in a unit of time. A flow from a conveyor has none: it is the exit, or a leak."""
    leak: Any = False
    """`true` for what leaks from a conveyor; or, if there are several leaks, this one's share."""
    direction: Literal["one_way", "two_way"] | None = None
    """A negative rate runs backwards, unless the flow is `one_way` or fills a conveyor: then it is zero.
    `two_way` draws a second arrowhead."""
