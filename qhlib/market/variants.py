"""Other models of the same Tapes: other types of event, covariates, or another instrument's price as the driver."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field, fields
from typing import Any

import numpy as np
import pandas as pd

from qhlib.errors import InputError
from qhlib.market import price
from qhlib.market.book import in_ticks
from qhlib.market.clock import observed_by
from qhlib.market.day import clock_resolution
from qhlib.market.events import ADDS_VOLUME, BOOK_MIRROR, SIDE
from qhlib.market.tape import EVENTS, Tape

CHOICES = ("book", "trades", "moves")
SHARED_TIME = 0.95  # of a Tape's observed time, in which its driver must be observed too


@dataclass(frozen=True, eq=False, repr=False)
class VariedTape(Tape):
    """A Tape with what else its Day is to be made of. Times are seconds after its own open."""

    events: str = "book"
    covariates: Mapping[str, tuple[np.ndarray, np.ndarray]] = field(default_factory=dict)
    driver: Tape | None = None


def varied(tapes: Sequence[Tape], events: Any = None, covariates: Any = None, driver: Any = None) -> list[Tape]:
    """The Tapes, each with its part of the `covariates` and with its date's `driver`. See `qhlib.to_days`."""
    if events is None and covariates is None and driver is None:
        return list(tapes)
    if events is not None and (not isinstance(events, str) or events not in CHOICES):
        raise InputError(
            f'of Tapes, events must be "book", "trades" or "moves", not {events!r}. For types of your own, make each '
            "qhlib.Day(..., events=[...])"
        )
    series, drivers = _checked_series(covariates), _by_date(driver)
    return [
        VariedTape(
            **{each.name: getattr(tape, each.name) for each in fields(Tape)},
            events=events or "book",
            covariates={name: _steps_on(tape, name, values) for name, values in series.items()},
            driver=None if driver is None else _driver_of(tape, drivers),
        )
        for tape in tapes
    ]


def day_fields(tape: Tape, sampling: str) -> dict[str, Any]:
    """The events, the price changes and the covariates of the Tape's Day, in clock time."""
    kind, covariates, driver = (
        (tape.events, tape.covariates, tape.driver) if isinstance(tape, VariedTape) else ("book", {}, None)
    )
    if driver is None:
        times, changes = price.micro_price_changes(tape, sampling)
    else:
        times, changes = _driving_changes(tape, driver, sampling)
    events: dict[str, Any] = {name: getattr(tape, name) for name in ("event_times", "event_types", "event_sizes")}
    if kind == "trades":
        buy, sell = (tape.event_types == EVENTS.index(name) for name in ("MO_a", "MO_b"))
        events = {name: values[buy | sell] for name, values in (events | {"event_types": sell.astype(np.int8)}).items()}
        events |= {"events": ("buy", "sell"), "mirror": {"buy": "sell"}}
    elif kind == "moves":
        names, mirror = (*EVENTS, "up", "down"), BOOK_MIRROR | {"up": "down"}
        events |= {"event_types": _with_moves(tape), "events": names, "mirror": mirror}
    return events | {"price_times": times, "price_changes": changes, "covariates": covariates or None}


def _with_moves(tape: Tape) -> np.ndarray:
    """The types of the events, with two more for those that move a best quote up or down.

    Among the events that share a quote's stamp, a better quote is put down to the first limit orders on its side, and
    a worse one to the last cancellations or market orders.
    """
    types = tape.event_types.copy()
    for side, prices in enumerate((tape.bid_prices, tape.ask_prices)):
        steps = in_ticks(np.diff(prices[:, 0]), tape.tick)
        for rises in (True, False):
            improves = rises == (side == 0)
            moves = tape.book_times[1:][steps > 0 if rises else steps < 0]
            able = np.flatnonzero((np.equal(SIDE, side) & np.equal(ADDS_VOLUME, improves))[tape.event_types])
            times, order = tape.event_times[able], np.arange(len(able))
            first, beyond = (np.searchsorted(times, times, end) for end in ("left", "right"))
            rank = order - first if improves else beyond - 1 - order
            moves_at_stamp = np.searchsorted(moves, times, "right") - np.searchsorted(moves, times, "left")
            types[able[rank < moves_at_stamp]] = len(EVENTS) + (not rises)
    return types


def _driving_changes(tape: Tape, driver: Tape, sampling: str) -> tuple[np.ndarray, np.ndarray]:
    """The driver's price changes while the Tape is observed. On a coarser clock, each waits for its tick to end."""
    times, changes = price.micro_price_changes(driver, sampling)
    tick = clock_resolution(driver.book_times)
    delay = tick if tick > clock_resolution(tape.event_times) else 0.0
    times = np.round(times + (driver.opens_at - tape.opens_at) * 1e-9 + delay, 9)
    observed = np.searchsorted(tape.spans.ravel(), times, side="right") % 2 == 1
    return times[observed], changes[observed]


def _by_date(driver: Any) -> dict[Any, Tape]:
    given = [] if driver is None else [driver] if isinstance(driver, Tape) else driver
    given = list(given) if np.iterable(given) else [given]
    if not all(isinstance(tape, Tape) for tape in given):
        raise InputError("driver must be the Tapes of another instrument, from qhlib.read or qhlib.from_frame")
    if len({tape.date for tape in given}) < len(given):
        raise InputError("the driver has two Tapes of one date: give the Tapes of one instrument")
    return {tape.date: tape for tape in given}


def _driver_of(tape: Tape, drivers: Mapping[Any, Tape]) -> Tape:
    if tape.date not in drivers:
        raise InputError(f"the driver has no Tape of {tape.date}: leave that date out, or read it for the driver too")
    driver = drivers[tape.date]
    shared = np.diff(observed_by(driver, tape.spans + (tape.opens_at - driver.opens_at) * 1e-9)).sum() / tape.observed
    if shared < SHARED_TIME:
        raise InputError(
            f"on {tape.date} the driver is observed for only {shared:.0%} of the instrument's time, and its price "
            "would seem to stand still in the rest: read both for hours in which both trade, or leave that date out"
        )
    return driver


def _checked_series(covariates: Any) -> dict[str, pd.Series]:
    if covariates is None:
        return {}
    if not isinstance(covariates, Mapping | pd.DataFrame) or not len(list(covariates)):
        raise InputError('covariates must be a DataFrame indexed by time, or named Series, as in {"news": series}')
    checked = {}
    for name, values in covariates.items():
        index = getattr(values, "index", None)
        if not isinstance(values, pd.Series) or not isinstance(index, pd.DatetimeIndex) or index.tz is None:
            raise InputError(
                f"covariate {name!r} must be a Series indexed by times with a time zone: use series.tz_localize(...)"
            )
        if not index.is_monotonic_increasing:
            raise InputError(f"the times of covariate {name!r} must be in order: use series.sort_index()")
        if values.dtype.kind not in "biuf" or not np.isfinite(values.to_numpy(float, na_value=np.nan)).all():
            raise InputError(f"covariate {name!r} must hold finite numbers: use series.dropna() to skip empty ones")
        checked[str(name)] = pd.Series(values.to_numpy(float), index.as_unit("ns").astype("int64"))
    return checked


def _steps_on(tape: Tape, name: str, series: pd.Series) -> tuple[np.ndarray, np.ndarray]:
    """The value at the open, and its changes until the close."""
    first, last = np.searchsorted(series.index, [tape.opens_at, tape.opens_at + int(tape.duration * 1e9)], side="right")
    if not first:
        raise InputError(f"covariate {name!r} has no value yet at the open of {tape.date}: give one at or before it")
    during = series.iloc[first - 1 : last]
    return np.clip((during.index.to_numpy() - tape.opens_at) * 1e-9, 0, tape.duration), during.to_numpy()
