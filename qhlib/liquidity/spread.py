"""The effective spread (Eq. 14), and the time it spends at each width."""

from dataclasses import dataclass

import numpy as np

from qhlib.compiled import compiled
from qhlib.market.clock import observed_by
from qhlib.market.tape import Tape
from qhlib.resampling import Additive

MULTIPLES = (0.5, 1.0, 2.0)  # of the reference volume

# Class k holds the spreads above WIDTHS[k - 1] and up to WIDTHS[k] ticks: each whole number, then steps of 4%.
WIDTHS = np.unique(np.concatenate([np.arange(101), np.rint(100 * 1.04 ** np.arange(360))]))


@dataclass(frozen=True, eq=False)
class SpreadTimes(Additive):
    """Seconds in each class of width, for each of MULTIPLES."""

    exact: np.ndarray
    censored: np.ndarray  # the visible book ran out, and the spread is this wide or wider


def row_durations(tape: Tape) -> np.ndarray:
    """The observed seconds for which each book row stood."""
    return np.diff(observed_by(tape, tape.book_times), append=tape.observed)


def effective_spread(
    tape: Tape, volume: float, rows: np.ndarray | slice = slice(None)
) -> tuple[np.ndarray, np.ndarray]:
    """For each book row, the ticks between the prices at which each side adds up to `volume`, and whether censored.

    Where a side shows less than `volume`, its price is taken one tick past its last level: a lower bound. A book of
    one level gives the quoted spread.
    """
    volume = volume if tape.levels > 1 else 0.0
    ask, ask_short = _reach(tape.ask_prices[rows], tape.ask_sizes[rows], volume)
    bid, bid_short = _reach(tape.bid_prices[rows], tape.bid_sizes[rows], volume)
    return np.rint((ask - bid) / tape.tick) + ask_short + bid_short, ask_short | bid_short


def spread_times(tape: Tape, volume: float, block_of_row: np.ndarray, blocks: int) -> list[SpreadTimes]:
    seconds, tallies = row_durations(tape), []
    for multiple in MULTIPLES:
        spread, censored = effective_spread(tape, multiple * volume)
        classes = spread.astype(np.int64)
        wide = classes > 100
        classes[wide] = np.searchsorted(WIDTHS[:-1], spread[wide])
        cell = (2 * block_of_row + censored) * len(WIDTHS) + classes
        tallies.append(np.bincount(cell, seconds, 2 * blocks * len(WIDTHS)).reshape(blocks, 2, -1))
    return [SpreadTimes(*block) for block in np.stack(tallies, axis=2)]


@compiled()
def _reach(prices: np.ndarray, sizes: np.ndarray, volume: float) -> tuple[np.ndarray, np.ndarray]:
    reached, short = np.empty(len(prices)), np.empty(len(prices), dtype=np.bool_)
    for row in range(len(prices)):
        level, held = 0, sizes[row, 0]
        while held < volume and level + 1 < sizes.shape[1] and sizes[row, level + 1] > 0:
            level += 1
            held += sizes[row, level]
        reached[row], short[row] = prices[row, level], held < volume
    return reached, short
