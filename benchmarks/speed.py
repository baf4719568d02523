"""The estimators against tick's HawkesConditionalLaw, on two threads: `python -m benchmarks.speed`."""

from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
from tick.hawkes import HawkesConditionalLaw

import qhlib
from benchmarks.common import NO_FEEDBACK, eurostoxx, seconds, show
from qhlib.estimation.bins import Grid
from qhlib.estimation.moments.measuring import series_of
from qhlib.estimation.moments.pairs import count_pairs
from qhlib.estimation.solution import spectral_radius
from qhlib.simulation.book import build_market

THREADS = 2
TURNS = 5
CUTOFF = 1000.0


def tick_counts(days: list[list[np.ndarray]], duration: float, grid: Grid) -> HawkesConditionalLaw:
    """tick's pair counting alone, on our lag bins."""
    learner = HawkesConditionalLaw(
        claw_method="log",
        quad_method="log",
        n_quad=50,
        min_support=grid.bounds[1],
        max_support=grid.bounds[-1],
        max_lag=grid.bounds[-1],
        n_threads=THREADS,
    )
    learner._lags = np.array(grid.bounds)  # tick refuses a read-only array
    for day in days:
        learner.incremental_fit(day, T=duration, compute=False)
    return learner


def our_counts(days: list[qhlib.Day], grid: Grid) -> None:
    with ThreadPoolExecutor(THREADS) as threads:
        list(threads.map(lambda d: count_pairs(series_of(d).events, 0, grid.nanoseconds, len(d.types)), days))


def agreement(name: str, learner: HawkesConditionalLaw, fit: qhlib.Fit) -> list[str]:
    ours = fit.norms()
    mine, theirs = ours.value.to_numpy().reshape(6, 6), learner.kernels_norms
    gaps = np.abs(mine - theirs)
    radii = [f"{spectral_radius(norms):.3f}" for norms in (mine, theirs)]
    return [name, *radii, f"{np.median(gaps):.4f}", f"{gaps.max():.3f}", f"{np.median(ours.high - ours.value):.3f}"]


def by_type(days: list[qhlib.Day]) -> list[list[np.ndarray]]:
    return [[day.event_times[day.event_types == i] for i in range(6)] for day in days]


def linear_agreement() -> Iterator[list[str]]:
    """tick on its own fine lags, at two sizes of its quadrature, whose error is the larger part of the gap."""
    days = build_market(eurostoxx(days=4, memory=10, hawkes_scale=0.02, price="outside", **NO_FEEDBACK)).days()
    fit = qhlib.calibrate(days, "paper", 10.0)
    for nodes in (25, 50):
        lags = {"claw_method": "log", "delta_lag": 0.1, "min_lag": 1e-3, "max_lag": 15}
        learner = HawkesConditionalLaw(**lags, quad_method="log", n_quad=nodes, min_support=2e-3, max_support=10)
        learner.fit(by_type(days), T=days[0].duration)
        yield agreement(f"Linear Hawkes, radius 0.75, 4 days, 10 s; tick on {nodes} nodes", learner, fit)


def main() -> None:
    days = build_market(eurostoxx()).days(with_book=True)
    bare = [replace(day, book=None) for day in days]
    duration, fit = days[0].duration, qhlib.calibrate(days, "paper", CUTOFF)
    grid, streams = fit.grids.events, by_type(days)
    qhlib.calibrate(days[:1], "joint", CUTOFF)  # compile

    learner = tick_counts(streams, duration, grid)
    solving = seconds(learner.compute, 1)
    works = [
        lambda: tick_counts(streams, duration, grid),
        lambda: our_counts(days, grid),
        lambda: qhlib.calibrate(days, "paper", CUTOFF, THREADS),
        lambda: qhlib.calibrate(bare, "joint", CUTOFF, THREADS),
        lambda: qhlib.calibrate(days, "joint", CUTOFF, THREADS),
    ]
    # In turns, and each once a turn, since a machine's speed wanders.
    counting, ours, paper, alone, joint = np.array([[seconds(work, 1) for work in works] for _ in range(TURNS)]).T

    def row(name: str, over: np.ndarray, under: np.ndarray) -> list[str]:
        low, middle, high = np.quantile(over / under, [0, 0.5, 1])
        return [name, f"{np.median(over):.2f} / {np.median(under):.2f}", f"{middle:.1f}", f"{low:.1f} to {high:.1f}"]

    rows = [
        row("tick's pair counting over ours", counting, ours),
        row("tick's pair counting over the whole of `paper`", counting, paper),
        row("tick's whole fit of phi over the whole of `paper`", counting + solving, paper),
        row("tick's pair counting over the whole of `joint`, on days with no book", counting, alone),
        row("tick's pair counting over the whole of `joint`, with the controls", counting, joint),
    ]
    title = f"Speed on {len(days)} days, {sum(len(day.event_times) for day in days):,} events, {len(grid)} lag bins"
    show(title, ["Measure", "Seconds", f"Median ratio of {TURNS} turns", "Its range"], rows)
    header = [
        "Market",
        "Our radius",
        "tick's",
        "Median gap in a norm",
        "Largest",
        "Our median ±",
    ]
    show(
        "phi against tick's",
        header,
        [*linear_agreement(), agreement("EURO STOXX stand-in, 20 days, 1000 s", learner, fit)],
    )


if __name__ == "__main__":
    main()
