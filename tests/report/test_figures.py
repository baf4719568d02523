import dataclasses

import numpy as np
import pandas as pd
import pytest

import qhlib
from qhlib.report.estimates import Numbers
from qhlib.report.figures import checks as check_figures
from qhlib.report.figures import curves, style
from qhlib.report.figures import data as data_figures
from qhlib.report.figures import feedback as feedback_figures
from qhlib.report.figures import hawkes as hawkes_figures
from qhlib.report.figures import liquidity as liquidity_figures

NOISE = "Nothing to show: it cannot be told from noise."


def words(ax):
    return " ".join(" ".join(text.get_text().split()) for text in ax.texts)


def dashed(ax):
    return [line.get_ydata() for line in ax.lines if line.get_color() == style.INK]


def test_negative_points_are_hollow_and_kept():
    value = np.array([4.0, -2.0, 1.0, -1e-30])
    curve = pd.DataFrame({"lag": [1, 2, 4, 8], "lag_to": 10, "value": value, "low": value - 1.5, "high": value + 1.5})
    ax = style.new_figure(2).subplots()
    assert curves.log_panel(ax, {"red": curve})
    points = {line.get_markerfacecolor(): line.get_xydata() for line in ax.lines if line.get_marker() == "o"}
    assert points["red"].tolist() == [[1, 4], [4, 1]]
    assert points["white"].tolist() == [[2, 2], [8, ax.get_ylim()[0]]]
    band = ax.collections[0].get_paths()[0].vertices
    assert set(band[band[:, 0] == 2, 1]) == {0.5, 3.5}
    assert band[band[:, 0] == 4, 1].min() < ax.get_ylim()[0]


def test_the_norms_are_in_the_row_of_the_event_and_the_column_of_the_source(simulated):
    estimated, planted = hawkes_figures.norms(simulated.fits[1], simulated.planted).axes[:2]
    for ax, kernels in ((estimated, simulated.fits[1]), (planted, simulated.planted)):
        norm = kernels.norms().set_index(["event", "source"]).value["LO_b", "MO_a"]
        assert ax.collections[0].get_array()[1, 3] == norm


def test_the_feedback_panels_hold_the_fit_and_the_planted_truth(simulated):
    fit, truth = simulated.fits[1], simulated.planted
    linear, diagonal, cancellations, *_ = feedback_figures.kernels(fit, simulated.joint, truth, effective=True).axes
    assert (len(dashed(linear)), len(dashed(diagonal))) == (6, 3)
    assert np.array_equal(diagonal.lines[0].get_ydata(), curves.rows(fit.kernel("K_d", True), "C").value.abs())
    cells = cancellations.collections[0].get_array()
    estimated, planted = (
        curves.rows(k.kernel("K", True), "C").value.to_numpy().reshape(cells.shape) for k in (fit, truth)
    )
    assert (cells[0, 2], cells[2, 2], cells[2, 0]) == (estimated[0, 2], estimated[2, 2], planted[2, 0])


def test_a_pinned_trend_kernel_carries_its_exponent_and_no_warning(simulated):
    trend, _ = feedback_figures.zumbach(simulated.fits[1], simulated.joint, simulated.planted).axes
    assert words(trend) == f"$t^{{{-simulated.joint('trend_exponent').value:.2f}}}$"


def test_panels_say_that_the_price_never_changes(barren):
    fit, numbers = barren.fits[0], barren.paper
    for figure in (
        feedback_figures.kernels(fit, numbers),
        feedback_figures.zumbach(fit, numbers),
        data_figures.covariances(fit, numbers),
        data_figures.surprise(pd.DataFrame(), 0),
        liquidity_figures.contributions({"barren": numbers}),
    ):
        assert {words(ax) for ax in figure.axes} == {"The price never changes."}
    panels = [words(ax) for ax in check_figures.side_by_side(barren.fits, "C").axes]
    assert panels[1:] == ["The price never changes."] * 5


def test_panels_say_which_events_are_missing(barren):
    panels = np.reshape([words(ax) for ax in hawkes_figures.kernels(barren.fits[0]).axes], (6, 6))
    empty = np.char.startswith(panels, "no such events")
    assert np.array_equal(empty, np.logical_or.outer(*[np.isin(range(6), [2, 3])] * 2))


def test_markets_keep_their_own_scales_and_their_names_stay_text(simulated, barren):
    figure = liquidity_figures.contributions({r"a $\nonsense$ name": simulated.joint, "barren": barren.joint})
    figure.draw_without_rendering()
    heights = [bar.get_height() for bar in figure.axes[2].patches]
    assert heights == [simulated.joint(f"{term}_flux").value for term in ("quadratic", "volatility", "trend")]
    assert sum(bar.get_height() for bar in figure.axes[1].patches) == pytest.approx(300)


def test_a_spread_that_never_varies_is_explained(simulated):
    survival = pd.DataFrame({"multiple": [1.0], "spread": 1.0, "value": 0.0, "low": 0.0, "high": 0.0})
    correlations = pd.DataFrame({"signal": ["trend"], "lag": 0.0, "value": np.nan})
    axes = liquidity_figures.spread(survival, correlations, simulated.joint, levels=1).axes
    assert "Quoted spread" in axes[0].get_title(loc="left")
    assert all("never varies" in words(ax) for ax in axes)


def test_exponential_residuals_lie_on_the_diagonal():
    exact = -np.log1p(-np.arange(1, 1000) / 1000)
    frames = {"paper": pd.DataFrame({"event": "C_b", "residual": exact[::-1]})}
    frames["joint"] = frames["paper"].head(5)
    full, short = check_figures.residual_quantiles(frames).axes
    assert np.allclose(*full.lines[-1].get_data())
    assert "No event type has" in words(short)


def test_noise_is_seldom_drawn_and_a_signal_seldom_hidden():
    def drawn(signal):
        values = signal + np.random.default_rng(0).normal(size=(400, 12))
        frames = (pd.DataFrame({"value": value, "low": value - 1.96, "high": value + 1.96}) for value in values)
        return np.mean(list(map(curves.stands_out, frames)))

    assert drawn(0) < 0.02 + 3 * np.sqrt(0.02 / 400)
    assert drawn(np.repeat([4, 0], 6)) > 0.99
    assert drawn(np.repeat([9, 0], [1, 11])) > 0.99


def test_a_panel_of_noise_says_so_even_if_smoothed(simulated):
    (day,) = simulated.days
    rng = np.random.default_rng(0)
    unrelated = dataclasses.replace(day, price_times=np.sort(rng.uniform(0, day.duration, len(day.price_times))))
    fit = qhlib.calibrate([unrelated], "joint", cutoff=10.0, jobs=1)
    panels = feedback_figures.kernels(fit, Numbers.of(fit), smooth=True).axes[:5]
    empty = [ax for ax in panels if not ax.has_data()]
    assert len(empty) >= 3  # nine curves, each drawn by chance one time in fifty
    assert {words(ax) for ax in empty} == {NOISE}
    assert not any(ax.has_data() for ax in feedback_figures.zumbach(fit, Numbers.of(fit)).axes)
