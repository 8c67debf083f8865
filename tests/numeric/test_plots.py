import sys

import numpy as np
import pytest
from matplotlib import pyplot

import numeric
from derive import InputError, UnsupportedError, parse
from derive.models.base import Model
from numeric import plots
from numeric.cli import main
from tests.tolerance import approx

ROUTING = "ShortestDelay(Exponential(1/2), Erlang(2, rate=1))"


@pytest.fixture(autouse=True)
def no_figure_stays_open():
    yield
    pyplot.close("all")


@pytest.fixture(scope="module")
def mm1():
    return numeric.solve("M/M/1", {"rho": 0.5})


def labelled(ax):
    assert ax.get_title() and ax.get_xlabel() and ax.get_ylabel()
    return ax


def test_the_pictures_of_mm1_show_its_geometric_and_exponential_laws(mm1):
    assert labelled(plots.roots(mm1)).collections[0].get_offsets().tolist() == [approx([0.5, 0])]
    t, tail = labelled(plots.wait_tail(mm1)).lines[0].get_data()
    assert tail == approx(np.exp(-t / 2) / 2) and tail[-1] <= 5e-5
    bars = labelled(plots.number(mm1, up_to=4)).patches
    assert [bar.get_height() for bar in bars] == approx(0.5 ** np.arange(1, 6))


def test_a_plot_draws_on_the_axes_that_it_is_given(mm1):
    ax = pyplot.subplots()[1]
    assert plots.wait_tail(mm1, ax, label="one") is plots.wait_tail(mm1, ax, label="two") is ax
    assert [text.get_text() for text in ax.get_legend().texts] == ["one", "two"]


def test_a_sweep_has_a_line_for_each_value_of_the_other_parameter():
    loads = np.array([0.8, 0.2, 0.5, 1.5])
    ax = labelled(plots.sweep(numeric.sweep("M/M/c", {"rho": loads, "c": [[1], [2]]})))
    assert [line.get_label() for line in ax.lines] == ["$c$ = 1", "$c$ = 2"]
    x, y = ax.lines[1].get_data()
    assert y[:3] == approx(x[:3] ** 2 / (1 - x[:3] ** 2)) and np.isnan(y[3])


def test_the_tree_has_a_dot_for_each_term_and_the_heat_map_a_cell_for_each_state():
    solution = numeric.solve(ROUTING)
    levels = labelled(plots.tree(solution)).collections[0].get_offsets()[:, 1]
    assert np.bincount(levels.astype(int)).tolist() == [3, 6, 12]
    cells = labelled(plots.heat_map(solution)).images[0].get_array()
    assert 10 ** cells[1, 4] == approx(solution.probability((4, 1)))


def test_the_heat_map_reads_the_walk_of_a_users_own_model():
    class Routing(Model):
        def process(self):
            return parse(ROUTING).process()

    cells = plots.heat_map(numeric.solve(Routing()), up_to=4).images[0].get_array()
    assert 10 ** cells[1, 4] == approx(numeric.solve(ROUTING).probability((4, 1)))


def least_distance(ax):
    """Return the least distance between two dots of a picture, less their widths, in points."""
    ax.figure.figure.draw_without_rendering()
    dots = ax.collections[0]
    at = ax.transData.transform(dots.get_offsets()) @ [1, 1j] * 72 / ax.figure.dpi
    radii = np.broadcast_to(np.sqrt(dots.get_sizes()) / 2, at.shape)
    gaps = abs(at[:, None] - at) - radii[:, None] - radii
    return gaps[np.triu_indices(len(at), 1)].min()


@pytest.mark.parametrize("model", ["E2/E3/4", "D/E8/1"])
def test_roots_that_overlap_in_the_disc_stand_apart_in_a_second_panel(model):
    solution = numeric.solve(model, {"rho": 0.9})
    ax = plots.roots(solution)
    (panel,) = ax.child_axes
    assert least_distance(ax) < 0 < least_distance(panel)
    degrees, logarithms = panel.collections[0].get_offsets().data.T
    assert 10**logarithms * np.exp(1j * np.radians(degrees)) == approx(np.array(solution.roots))
    assert plots.roots(solution, ax).child_axes == [panel] and len(panel.collections) == 2


def test_roots_that_stand_apart_get_no_second_panel(mm1):
    assert not plots.roots(mm1).child_axes


@pytest.mark.parametrize(
    ("stages", "depth", "label"),
    [(5, 2, "465 terms"), (4, 4, "925 of 3,410 terms, under the 5 largest"), (2, 0, "3 terms")],
)
def test_no_two_terms_of_the_trees_overlap_and_the_label_counts_those_drawn(stages, depth, label):
    solution = numeric.solve(f"ShortestDelay(Exponential(1.6), Erlang({stages}, mean=1))")
    ax = plots.tree(solution, depth=depth)
    assert least_distance(ax) > 0 and ax.get_xlabel().startswith(label)
    assert len(ax.collections[0].get_offsets()) == int(label.split()[0])


@pytest.mark.parametrize(
    ("words", "file", "start"),
    [
        (["E2/E3/2", "roots", "--load", "0.9"], "roots.pdf", b"%PDF"),
        (["M/M/c", "--set", "rho=0.1:0.9:5", "--set", "c=1,2"], "sweep.svg", b"<?xml"),
        ([ROUTING, "heat-map", "--up-to", "8"], "heat.PNG", b"\x89PNG"),
    ],
)
def test_the_command_saves_in_the_format_of_the_files_ending(tmp_path, words, file, start):
    assert main(["plot", *words, "-o", str(tmp_path / file)]) == 0
    assert (tmp_path / file).read_bytes().startswith(start)


def test_the_commands_caption_stands_directly_under_the_picture(tmp_path):
    assert main(["plot", "E2/E3/4", "roots", "--load", "0.9", "-o", str(tmp_path / "roots.svg")]) == 0
    figure = pyplot.gcf()
    figure.draw_without_rendering()
    (caption,) = figure.texts
    space = figure.axes[0].get_tightbbox().y0 - caption.get_window_extent().y1
    assert "arrival rate is 18/5" in caption.get_text() and 0 < space / figure.dpi < 0.2


def test_without_matplotlib_the_message_says_what_to_install(mm1, monkeypatch):
    monkeypatch.setitem(sys.modules, "matplotlib", None)
    with pytest.raises(UnsupportedError, match="install matplotlib"):
        plots.roots(mm1)


def test_a_model_is_not_taken_for_a_solution(mm1):
    with pytest.raises(InputError, match="needs a Solution"):
        plots.roots(mm1.model)


def test_a_loss_system_has_no_wait_to_draw():
    with pytest.raises(UnsupportedError, match="no job waits"):
        plots.wait_tail(numeric.solve("M/M/2/2", {"rho": 2}))
