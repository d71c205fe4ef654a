"""What the plots and the HTML summary show, and the example and the page that make them."""

import pickle
import re
import runpy
import sys
from xml.etree import ElementTree

import matplotlib
import numpy as np
import pandas as pd
import pytest
from matplotlib import pyplot
from numpy.testing import assert_allclose

import thalweg
from support.estimation import likelihoods
from support.models import TIMES, decay, decays
from support.shared import ROOT

matplotlib.use("Agg")
Y = decays(1)[0]


@pytest.fixture(autouse=True)
def close_figures():
    yield
    pyplot.close("all")


def legend(figure):
    return "\n".join(text.get_text() for text in figure.axes[0].get_legend().get_texts())


def test_a_fit_has_its_band_its_labels_and_its_marks():
    table = pd.DataFrame({"time (s)": TIMES, "volts": Y})
    fit = thalweg.curve_fit(decay, table["time (s)"], table["volts"], fixed={"floor": 0.1})
    figure = fit.plot(level=0.9)
    top, bottom = figure.axes
    assert (top.get_ylabel(), bottom.get_xlabel()) == ("volts", "time (s)")
    assert "floor = 0.1 (fixed)" in legend(figure) and "90% confidence band" in legend(figure)
    x, y = top.collections[-1].get_paths()[0].vertices.T
    assert_allclose([y[x == 0].min(), y[x == 0].max()], fit.predict(0.0, "confidence", 0.9)[1:])
    assert "band" not in legend(fit.plot(level=None))


@pytest.mark.parametrize("size", [5, 10, 40])
def test_every_parameter_is_in_the_picture(size):
    def series(t, *p):
        return np.cos(np.outer(t, np.arange(size))) @ p

    t = np.linspace(0, np.pi, 90)
    figure = thalweg.curve_fit(series, t, np.sin(t), np.ones(size)).plot()
    assert re.findall(r"p\[(\d+)\] = ", legend(figure)) == list(map(str, range(size)))
    figure.draw_without_rendering()
    box = figure.axes[0].get_legend().get_window_extent()
    assert figure.bbox.contains(*box.p0) and figure.bbox.contains(*box.p1)


@pytest.mark.parametrize("keywords", [{"sigma": 1 + TIMES}, {"loss": "poisson"}])
def test_a_pickled_fit_is_drawn_without_its_model(keywords):
    y = np.ma.masked_array(np.random.default_rng(1).poisson(decay(TIMES, 9, 1, 0.5)), TIMES == 2)
    fit = thalweg.curve_fit(decay, TIMES, y, **keywords)
    x, drawn = pickle.loads(pickle.dumps(fit)).plot().axes[0].lines[-1].get_data()
    assert x.size == 24
    assert_allclose(drawn, fit.predict(x))


def test_profiles_cross_the_level_at_their_limits():
    fits = thalweg.curve_fit(decay, TIMES, Y, fixed={"height": 2.3}), likelihoods()[0].ours()
    for fit in fits:
        panels, intervals = fit.plot_profiles().axes, fit.confidence_intervals()
        assert [panel.get_xlabel() for panel in panels] == fit.names[-2:]
        for panel in panels:
            profile, _, level = panel.lines
            crossed = np.interp(intervals[panel.get_xlabel()], *profile.get_data())
            assert_allclose(crossed, level.get_ydata(), rtol=0.01)
    axes = pyplot.subplots()[1]
    assert fits[0].plot_profiles(names=["rate"], axes=axes) is axes.figure
    with pytest.raises(thalweg.InputError, match="must hold 2 axes"):
        fits[0].plot_profiles(axes=axes)


def test_the_html_summary_is_the_table_with_its_text_escaped():
    fit = thalweg.curve_fit(
        lambda t, *p: decay(t, *p), TIMES, Y, {"a<b": 1, "k": 1, "c": 0}, fixed={"c": 0.1}
    )
    rows = [[c.text for c in row] for row in ElementTree.fromstring(fit._repr_html_()).iter("tr")]
    assert [row[0] for row in rows] == ["parameter", "a<b", "k", "c"]
    assert_allclose(np.array([row[1:3] for row in rows[1:]], float).T, [fit.x, fit.stderr], 1e-3)
    assert rows[-1][-1] == "fixed"
    assert "log-likelihood" in likelihoods()[0].ours()._repr_html_()


def test_the_example_goes_from_a_csv_file_to_a_figure(tmp_path, monkeypatch):
    script, picture = ROOT / "examples/python/spectrum_to_figure.py", tmp_path / "doublet.png"
    monkeypatch.setattr(sys, "argv", [str(script), str(picture)])
    names = runpy.run_path(str(script))
    truth = [60, 588.995, 0.09, 30, 589.592, 0.09, 3]
    assert (abs(names["fit"].x - truth) < 3 * names["fit"].stderr).all()
    assert all(low < names["fit"].params[n] < high for n, (low, high) in names["intervals"].items())
    assert picture.read_bytes().startswith(b"\x89PNG")


def test_the_code_on_the_page_runs(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    names = {}
    exec(
        "\n".join(re.findall(r"```python\n(.*?)```", (ROOT / "docs/fitting.md").read_text(), re.S)),
        names,
    )
    assert names["lifetimes"].success and names["maps"].success.sum() == 19
