"""The days of an instrument, whether read from files or simulated. From here on, the two are treated alike."""

import datetime as dt
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path
from typing import Protocol

from qhlib.errors import InputError
from qhlib.machine import one_thread
from qhlib.market.tape import Tape
from qhlib.simulation.book import Market, build_market, trading_dates
from qhlib.study.instruments import Instrument
from qhlib.study.recorded import recorded_days
from qhlib.study.workers.cache import Cache, code_digest, digest
from qhlib.study.workers.executors import Executor


class Source(Protocol):
    """A day that is yet to be loaded. Its key changes whenever its Tape would."""

    @property
    def date(self) -> dt.date: ...

    @property
    def key(self) -> str: ...

    def tape(self) -> Tape: ...


@dataclass(frozen=True, eq=False)
class SimulatedDay:
    """A day of a simulated market, which is made again whenever it is needed."""

    date: dt.date
    key: str
    market: Market

    def tape(self) -> Tape:
        return self.market.compact_tape(self.date)


def days_of(
    root: Path, instrument: Instrument, start: dt.date | None, end: dt.date | None, cache: Cache, executor: Executor
) -> Sequence[Source]:
    """The instrument's days from `start` to `end`, both included, in order."""
    if instrument.simulation is None:
        return recorded_days(root, instrument, start, end, cache, executor)
    dates = trading_dates(instrument.simulation)
    chosen = [date for date in dates if (start or date) <= date <= (end or date)]
    if not chosen:
        raise InputError(
            f"{instrument.name} has no day from {start or 'its start'} to {end or 'its end'}: it simulates "
            f"weekdays from {dates[0]} to {dates[-1]}. Choose among those, or change first_date and days in its file"
        )
    # A day depends on its own date, and not on which others there are.
    settings = instrument.simulation.model_copy(update={"days": 1, "first_date": dt.date(2000, 1, 3)})
    order = instrument.analysis.predictor_order
    key = digest(settings, order, code_digest("simulation", "market"))
    with one_thread():
        market = cache.remember("markets", key, lambda: build_market(settings, order))
    return [SimulatedDay(date, digest(key, date), market) for date in chosen]
