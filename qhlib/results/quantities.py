"""Every number of the summary, as a function of one set of moments or kernels. glossary.toml says what each means."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from qhlib.estimation.grids import Grids
from qhlib.estimation.moments.covariances import Covariances
from qhlib.estimation.powerlaws import decay_exponent, fit_shifted_power_law, hawkes_range, price_range
from qhlib.estimation.solution import Solution, spectral_radius
from qhlib.estimation.zumbach import explained_by_rank
from qhlib.market.events import BOOK_EVENTS, EventTypes
from qhlib.results.glossary import Need

RANKS = 3
PROMPT = 0.1  # of the cut-off
SIDES = 2  # of the book. A flux is that of one


class Number(NamedTuple):
    """The value of a declared quantity. `cutoff` is NaN if it does not depend on one."""

    quantity: str
    event: str
    cutoff: float
    value: float


def lacking(grids: Grids, volumes: np.ndarray) -> set[Need]:
    """What a model with these mean `volumes` does not have. Quantities that need it are absent from its summary."""
    has = {
        Need.PRICE: grids.has_price,
        Need.BOOK: grids.types == BOOK_EVENTS,
        Need.MIRROR: grids.types.mirror is not None,
        Need.SIZES: np.isfinite(volumes).all(),
    }
    return {need for need, present in has.items() if not present}


def pairs(types: EventTypes) -> np.ndarray:
    """The numbers of the kinds that pool two types. Any other kind is one type, and has that type's rows."""
    return np.flatnonzero(np.bincount(types.kind_of) > 1)


def event_labels(types: EventTypes) -> tuple[str, ...]:
    """The names of the types, and then of their `pairs`."""
    kinds = types.kinds
    return (*types.names, *(kinds[k] for k in pairs(types)))


def mean_volumes(cov: Covariances) -> np.ndarray:
    """(kinds,): V of each kind, such as C, LO and MO. NaN where sizes are unknown."""
    pooled = cov.grids.types.pooled
    return pooled(cov.moments.volumes) / np.maximum(pooled(cov.moments.counts), 1)


def net_flux(volumes: np.ndarray) -> float:
    """Eq. 13: J = LO - C - MO, from the volumes that feedback brings about of C, LO and MO. Negative means a drain."""
    cancelled, placed, traded = volumes
    return float(placed - cancelled - traded)


def leading_eigenvalue(norms: np.ndarray) -> float:
    """The greatest real eigenvalue of the kernel norms, which is 1 at a critical point.

    A complex pair counts by its real part. Noise makes such a pair of two real eigenvalues that are close, as those of
    two independent sides of a book are, and to pass over it would hide them both.
    """
    return float(np.linalg.eigvals(norms).real.max())


def plain_numbers(cov: Covariances) -> Iterator[Number]:
    """Statistics that owe nothing to a method."""
    moments, types = cov.moments, cov.grids.types
    seconds, events, changes = float(moments.seconds), moments.counts.sum() or np.nan, moments.price_powers[0]
    counts = _by_event(types, moments.counts)
    for event, count in counts.items():
        yield Number("count", event, np.nan, count)
    yield Number("price_changes", "all", np.nan, changes)
    yield Number("observed_time", "all", np.nan, seconds)
    yield Number("tie_share", "all", np.nan, float(moments.ties) / events)
    for event, count in counts.items():
        yield Number("rate", event, np.nan, count / seconds)
    yield from _ratios("mean_volume", np.nan, _by_event(types, moments.volumes), counts)
    yield Number("event_gap", "all", np.nan, seconds / events)
    yield Number("price_gap", "all", np.nan, seconds / (changes or np.nan))
    for k in (2, 3, 4):
        yield Number(f"delta_{k}", "all", np.nan, cov.deltas[k])
    law = fit_shifted_power_law(cov.p2p2, cov.grids.prices)
    for name, value in law._asdict().items():
        yield Number(f"volatility_covariance_{name}", "all", cov.grids.cutoff, value)


def kernel_numbers(solution: Solution, volumes: np.ndarray) -> Iterator[Number]:
    """What the kernels say. `volumes` are the `mean_volumes`."""
    cutoff, types = solution.grids.cutoff, solution.types
    yield Number("spectral_radius", "all", cutoff, spectral_radius(solution.norms()))
    for lag in solution.grids.horizons:
        yield Number("truncated_radius", "all", lag, spectral_radius(solution.norms(lag)))
        yield Number("leading_eigenvalue", "all", lag, leading_eigenvalue(solution.norms(lag)))
        yield from _table_3(solution, lag)
    prompt_trace = solution.trace(False, PROMPT * cutoff).sum()
    yield Number("prompt_trace_ratio", "all", cutoff, prompt_trace / solution.rates.sum())
    for event, rate in _by_event(types, solution.base()).items():
        yield Number("base_rate", event, cutoff, rate)
    if not lacking(solution.grids, volumes) & {Need.BOOK, Need.SIZES}:
        yield from _effective_fluxes(solution, volumes)
        yield from _direct_fluxes(solution, volumes)
    yield from _exponents(solution)
    shares = explained_by_rank(solution.effective.pooled(types).quadratic, solution.precision, RANKS)
    for rank, of_kinds in enumerate(shares, start=1):
        for kind, share in zip(types.kinds, of_kinds, strict=True):
            yield Number(f"rank_{rank}_share", kind, cutoff, share)
    for name, (even, odd) in mirror_parts(solution).items():
        size = np.linalg.norm(even) or np.nan
        yield Number(f"{name}_asymmetry", "all", cutoff, float(np.linalg.norm(odd) / size))


def mirror_parts(solution: Solution) -> dict[str, tuple[np.ndarray, np.ndarray]]:
    """The parts of ||phi||, L, K_d and K that respect the mirror symmetry, and the parts that break it."""
    images, norms = solution.types.images, solution.norms()
    terms, image = solution.bare, solution.bare.mirrored(solution.types)
    root, cells = np.sqrt(solution.grids.prices.widths), np.sqrt(solution.precision)
    both = {
        "hawkes": (norms, norms[images][:, images]),
        "linear": (terms.linear * root, image.linear * root),
        "diagonal": (terms.diagonal * root, image.diagonal * root),
        "quadratic": (terms.quadratic * cells, image.quadratic * cells),
    }
    return {name: (mine + theirs, mine - theirs) for name, (mine, theirs) in both.items()}


def _table_3(solution: Solution, lag: float) -> Iterator[Number]:
    """The parts of each rate, with the kernels cut at `lag`. Those of the Zumbach form are known by kind alone."""
    types, rates, norms = solution.types, solution.rates, solution.norms(lag)
    base, excited = solution.base(lag), norms @ rates
    trace, effective_trace = solution.trace(False, lag), solution.trace(True, lag)
    trend, effective_trend = _trend(solution, False, lag), _trend(solution, True, lag)
    effective_volatility = effective_trace - effective_trend
    direct = np.eye(len(types)) - norms  # the table's own approximation: K_1 = (1 - ||phi||) K_1 effective
    for quantity, rows, above, below in (
        ("base_ratio", _by_event, base, rates),
        ("trace_ratio", _by_event, trace, rates),
        ("effective_trace_ratio", _by_event, effective_trace, rates),
        ("base_to_hawkes", _by_event, base, excited),
        ("trace_to_hawkes", _by_event, trace, excited),
        ("trend_to_hawkes", _by_kind, direct @ effective_trend, excited),
        ("volatility_to_hawkes", _by_kind, direct @ effective_volatility, excited),
        ("effective_trend_ratio", _by_kind, effective_trend, rates),
        ("effective_volatility_ratio", _by_kind, effective_volatility, rates),
        ("trend_ratio", _by_kind, trend, rates),
        ("volatility_ratio", _by_kind, trace - trend, rates),
    ):
        yield from _ratios(quantity, lag, rows(types, above), rows(types, below))


def _trend(solution: Solution, effective: bool, lag: float) -> np.ndarray:
    """(types,): Delta_2 K_1 times the integral of Z^2 up to `lag`."""
    form = solution.zumbach(effective)
    integral = np.nan_to_num(form.trend) ** 2 @ solution.grids.prices.widths_below(lag)
    return (solution.variance * form.trend_strength * integral)[solution.types.kind_of]


def _effective_fluxes(solution: Solution, sizes: np.ndarray) -> Iterator[Number]:
    """Table 2 and Eq. 13."""
    cutoff, form = solution.grids.cutoff, solution.zumbach(True)
    responses = {
        "quadratic": solution.variance * (form.trend_strength + form.volatility_strength),
        "trend": solution.variance * form.trend_strength,
        "volatility": solution.variance * form.volatility_strength,
        "linear": solution.effective.pooled().linear @ solution.grids.prices.widths,
    }
    for name, response in responses.items():
        volumes = response * sizes
        for event, volume in zip((*BOOK_EVENTS.kinds, "all"), (*volumes, volumes.sum()), strict=True):
            yield Number(f"{name}_volume", event, cutoff, volume)
        yield Number(f"{name}_flux", "all", cutoff, net_flux(volumes))


def _direct_fluxes(solution: Solution, sizes: np.ndarray) -> Iterator[Number]:
    """Eq. 13 with the bare K."""
    cutoff = solution.grids.cutoff
    flux = net_flux(sizes * BOOK_EVENTS.pooled(solution.trace(False)) / SIDES)
    prompt_flux = net_flux(sizes * BOOK_EVENTS.pooled(solution.trace(False, PROMPT * cutoff)) / SIDES)
    trend_flux = net_flux(sizes * solution.variance * solution.zumbach(False).trend_strength)
    _, placed, _ = sizes * BOOK_EVENTS.pooled(solution.rates) / SIDES
    yield Number("direct_flux", "all", cutoff, flux)
    yield Number("direct_flux_ratio", "all", cutoff, flux / (placed or np.nan))
    yield Number("prompt_flux_ratio", "all", cutoff, prompt_flux / (placed or np.nan))
    yield Number("direct_trend_flux", "all", cutoff, trend_flux)
    yield Number("direct_volume_flux", "all", cutoff, solution.volume_flux / SIDES)


def _exponents(solution: Solution) -> Iterator[Number]:
    """Each is the gamma of t ** -gamma. For `all`, the kernels of the event types are added up first."""
    grids, types, form = solution.grids, solution.types, solution.zumbach(True)
    offspring = np.einsum("ijb,j->b", solution.hawkes, solution.rates)
    yield Number("hawkes_exponent", "all", grids.cutoff, decay_exponent(offspring, grids.events, hawkes_range(grids)))
    for name, curves in (
        ("diagonal", solution.bare.pooled(types).diagonal),
        ("trend", np.nan_to_num(form.trend) * np.abs(form.trend_strength)[:, None]),
        ("volatility", form.volatility * form.volatility_strength[:, None]),
    ):
        for event, curve in zip((*types.kinds, "all"), (*curves, curves.sum(axis=0)), strict=True):
            exponent = decay_exponent(curve, grids.prices, price_range(grids))
            yield Number(f"{name}_exponent", event, grids.cutoff, exponent)


def _by_kind(types: EventTypes, values: np.ndarray) -> dict[str, float]:
    return dict(zip(types.kinds, types.pooled(values), strict=True)) | {"all": values.sum()}


def _by_event(types: EventTypes, values: np.ndarray) -> dict[str, float]:
    return dict(zip(types.names, values, strict=True)) | _by_kind(types, values)


def _ratios(quantity: str, cutoff: float, above: dict[str, float], below: dict[str, float]) -> Iterator[Number]:
    return (Number(quantity, event, cutoff, above[event] / (below[event] or np.nan)) for event in above)
