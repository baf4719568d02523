"""The `[analysis]` table of an instrument file."""

from typing import Literal

from pydantic import Field, PositiveFloat

from qhlib.settings import Settings


class Analysis(Settings):
    """How a Tape becomes a Day, and how the Days are fitted."""

    cutoff: float | None = Field(None, gt=0)  # longest lag, in seconds; by default, what the data supports
    price_sampling: Literal["mid", "every"] = "mid"  # read the micro-price when the mid moves, or at its every change
    predictor_order: int = Field(10, ge=0, le=100)  # past price changes that predict the next one
    rescale_time: bool = True  # divide out the intraday pattern of activity
    equalise_days: bool = False  # also divide out each day's own level of activity
    # Of `joint`: one base rate for all the data, one a day, or one for each window of about this many seconds.
    baseline: Literal["auto", "constant", "day"] | PositiveFloat = "auto"
    reference_volume: float | None = Field(None, gt=0)  # of the effective spread; by default, the mean at the best
