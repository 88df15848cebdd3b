import io

import matplotlib
import matplotlib.pyplot
import numpy as np
import pytest
import scipy.sparse
from matplotlib.figure import Figure

import l1ops
from l1ops import plot

RNG = np.random.default_rng(0)
A, y = RNG.standard_normal((12, 5)), RNG.standard_normal(12)


@pytest.fixture
def ax():
    return Figure().subplots()


def legend(ax):
    return [text.get_text() for text in ax.get_legend().get_texts()]


def run(**options):
    return l1ops.solve(A, y, **{"record": plot.convergence_record, "method": "fista", "lam": 0.5} | options)


@pytest.mark.parametrize(
    "draw",
    [
        lambda **options: plot.path(l1ops.path(A, y), **options),
        lambda **options: plot.path(l1ops.path(A, 0 * y, loss="l1"), **options),
        lambda **options: plot.trade_off(l1ops.path([[1, 0], [0, 2]], [3, 1], exact=True), **options),
        lambda **options: plot.convergence(run(), **options),
        lambda **options: plot.signal(run(), **options),
    ],
)
def test_each_takes_and_returns_axes_and_styles_its_lines(draw, ax):
    matplotlib.use("agg")
    assert draw(ax=ax, lw=4, c="red") is ax
    assert all(line.get_linewidth() == 4 and line.get_color() == "red" for line in ax.lines)
    ax.figure.savefig(io.BytesIO(), format="png", dpi=20)
    assert not matplotlib.pyplot.get_fignums()
    assert draw().figure is matplotlib.pyplot.gcf()
    matplotlib.pyplot.close()


@pytest.mark.parametrize("exact", [False, True])
def test_an_orthonormal_path_is_soft_thresholding(ax, exact):
    plot.path(l1ops.path(np.eye(3), [1, -3, 0], exact=exact), labels=["a", "b", "c"], ax=ax)
    assert [line.get_xydata().tolist() for line in ax.lines] == [
        [[3, 0], [1, -2], [0, -3]],
        [[3, 0], [1, 0], [0, 1]],
    ]
    assert legend(ax) == ["b", "a"]
    assert ax.xaxis_inverted()


def test_against_the_norm_the_curves_add_up_to_the_abscissa(ax):
    plot.path(l1ops.path(A, y), against="l1_norm", ax=ax)
    assert np.allclose(sum(np.abs(line.get_ydata()) for line in ax.lines), ax.lines[0].get_xdata())
    assert not ax.xaxis_inverted()


@pytest.mark.parametrize("stop", [{}, {"tau": 0.3}])
def test_an_l1_path_is_drawn_as_steps(ax, stop):
    plot.path(l1ops.path(A, y, loss="l1", **stop), labels=list("01234"), ax=ax)
    assert ax.lines
    for line in ax.lines:
        corners = line.get_xydata()
        assert np.all(np.diff(corners, axis=0).prod(axis=1) == 0)
        for (high, value), (low, _) in zip(corners[1:-1:2], corners[2::2], strict=True):
            x = l1ops.solve(A, y, lam=(high + low) / 2, loss="l1").x
            assert x[int(line.get_label())] == pytest.approx(value)


def test_a_long_path_says_what_is_left_out(ax):
    plot.path(l1ops.path(scipy.sparse.eye_array(210), np.arange(1.0, 211)), ax=ax)
    assert len(ax.lines) == 200
    assert legend(ax) == [f"x[{j}]" for j in range(209, 199, -1)]
    assert ax.get_legend().get_title().get_text() == "200 of 210 drawn"


@pytest.mark.parametrize("options", [{}, {"loss": "l1"}, {"weights": [0, 1, 2, 3, 4]}, {"positive": True}])
def test_the_trade_off_curve_is_right_between_nodes_too(ax, options):
    points = plot.trade_off(l1ops.path(A, y, **options), ax=ax).lines[0].get_xydata()
    for tau, misfit in points[:: 1 + len(points) // 7]:
        assert l1ops.solve(A, y, tau=tau, tol=1e-9, **options).misfit == pytest.approx(misfit)


def test_results_are_points_on_the_trade_off_curve(ax):
    plot.trade_off([l1ops.solve([[2.0]], [6], tau=tau) for tau in (2, 1)], ax=ax, label="runs")
    plot.trade_off(l1ops.solve([[2.0]], [6], tau=3), ax=ax)
    assert [line.get_xydata().tolist() for line in ax.lines] == [[[1, 4], [2, 2]], [[3, 0]]]
    assert legend(ax) == ["runs"]


@pytest.mark.parametrize("record", [plot.convergence_record, lambda state: state])
def test_convergence_ends_at_the_results_gap(ax, record):
    result = run(record=record)
    plot.convergence(result, ax=ax)
    plot.convergence(run(method="ista"), ax=ax)
    assert ax.lines[0].get_xydata()[-1] == pytest.approx([result.iterations, result.gap])
    assert ax.get_yscale() == "log"
    assert legend(ax) == ["fista", "ista"]


def test_without_a_gap_the_objective_is_drawn_but_never_among_gaps(ax):
    result = run(loss=l1ops.StudentT(1.0))
    seconds, values = plot.convergence(result, against="time", ax=ax).lines[0].get_data()
    assert ax.get_ylabel() == "objective"
    assert values[-1] == pytest.approx(result.objective)
    assert 0 < seconds[0] <= seconds[-1] <= result.time
    with pytest.raises(ValueError, match="no duality gap"):
        plot.convergence(result, ax=plot.convergence(run(), ax=Figure().subplots()))


def test_a_sparse_signal_has_a_stem_for_each_nonzero(ax):
    plot.signal([0, 3 + 4j, 0, 0, 0], [0, 0, 0, -2, 0], ax=ax)
    assert [line.get_xydata().tolist() for line in ax.lines] == [[[3, -2]], [[1, 5]]]
    assert ax.collections[0].get_segments()[0].tolist() == [[1, 0], [1, 5]]
    assert legend(ax) == ["truth", "recovered"]


def test_a_dense_signal_is_a_line(ax):
    assert np.array_equal(plot.signal(y[:, None], ax=ax).lines[0].get_ydata(), y)


@pytest.mark.parametrize(
    ("image", "truth", "limits"),
    [(A, None, (-abs(A).max(), abs(A).max())), (np.eye(3) + 100, None, (100, 101)), (A, A > 0, (0, 1))],
)
def test_an_image_gets_a_fitting_scale(ax, image, truth, limits):
    (drawn,) = plot.signal(image, truth, ax=ax).images
    assert np.array_equal(drawn.get_array(), image)
    assert drawn.get_clim() == limits


def test_a_colour_image_may_run_to_255(ax):
    assert np.allclose(plot.signal(np.full((2, 2, 3), 51), ax=ax).images[0].get_array(), 0.2)


@pytest.mark.parametrize(
    ("draw", "message"),
    [
        (lambda: plot.path(run()), "what l1ops.path or l1ops.sweep returns"),
        (lambda: plot.path(l1ops.path(A, y), against="tau"), "against must"),
        (lambda: plot.path(l1ops.path(A, y), labels=["a"]), "labels has 1"),
        (lambda: plot.trade_off([]), "a list of Results"),
        (lambda: plot.convergence(run(record=None)), "convergence_record"),
        (lambda: plot.convergence(run(record=lambda state: state.x)), "convergence_record"),
        (lambda: plot.signal(y, y[1:]), "truth has shape"),
        (lambda: plot.signal(np.ones((2, 2, 2))), "slice"),
    ],
)
def test_bad_input_is_named_before_a_figure_opens(draw, message):
    with pytest.raises(ValueError, match=message):
        draw()
    assert not matplotlib.pyplot.get_fignums()


@pytest.mark.filterwarnings("ignore:the best score")
def test_a_sweep_is_drawn_in_the_order_of_lam():
    found = l1ops.sweep(A, 1j * y, [0.5, 3, 0.1, 1], select="gcv")
    curves, trade_off, scores = (
        draw(found, ax=Figure().subplots()) for draw in (plot.path, plot.trade_off, plot.scores)
    )
    order, largest = [1, 3, 0, 2], np.abs(found.xs).max(axis=0).argmax()
    assert curves.get_xscale() == "log" and curves.xaxis_inverted()
    assert np.allclose(curves.lines[0].get_xydata().T, [found.lams[order], np.abs(found.xs)[order, largest]])
    assert np.allclose(trade_off.lines[0].get_xydata().T, [found.l1_norms[order], found.misfits[order]])
    assert scores.lines[1].get_xydata().tolist() == [[found.lams[found.best], found.scores.min()]]
    with pytest.raises(ValueError, match="with select"):
        plot.scores(l1ops.sweep(A, y, 3))
