import subprocess
import sys
from xml.etree.ElementTree import fromstring

import networkx as nx
import numpy as np
import pytest
from matplotlib import rcParams
from matplotlib.text import Text

import netopt
from netopt.report.placement import positions
from netopt.report.rendering import render
from netopt.report.scales import ValueScale, extent, tick_labels

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")


def words(figure):
    return " ".join(" ".join(text.get_text().split()) for text in figure.findobj(Text))


def test_the_figures_hold_the_runs_own_numbers():
    result = netopt.run(rounds=100, runtime="sim")
    drawn = netopt.figures(result)
    assert list(drawn) == ["network", "estimates", "spread", "certificate", "lies", "trimming"]
    estimates = drawn["estimates"].axes[0]
    for line, trajectory in zip(estimates.lines, result.trajectories.values(), strict=False):
        assert line.get_ydata().tolist() == trajectory.tolist()
    band = estimates.patches[0]
    heights = band.get_patch_transform().transform(band.get_path().vertices)[:, 1]
    assert [heights.min(), heights.max()] == pytest.approx(result.guarantee["valid_interval"])
    spread = drawn["spread"].axes[0]
    assert (spread.get_yscale(), spread.lines[0].get_ydata()[-1]) == ("log", result.spread)
    bars = drawn["certificate"].axes[0]
    weights = {
        y.get_text(): bar.get_width() for y, bar in zip(bars.get_yticklabels(), bars.patches, strict=True)
    }
    assert weights == result.certificate["weights"]
    assert "100% trimmed" in words(drawn["trimming"])


def test_a_crash_is_marked_at_the_last_estimate_of_a_long_run(scenario):
    keys = scenario(algorithm="mean-descent", rounds=3000, fault=[{"agent": 2, "crash": 2345}])
    result = netopt.run(keys, runtime="sim")
    drawn = netopt.figures(result)
    (cross,) = (line for line in drawn["estimates"].axes[0].lines if line.get_marker() == "X")
    assert cross.get_xydata().tolist() == [[2344, result.trajectories["2"][2344]]]
    assert "of 3,000 rounds" in words(drawn["estimates"])
    assert "lies" not in drawn


def test_a_vector_run_shows_the_coordinate_that_disagrees(scenario):
    keys = scenario(rounds=2, graph={"family": "ring", "n": 6}, algorithm="mean-descent")
    keys["cost"] = {"name": "quadratic", "center": {str(k): [k, 100.0 * k, 5.0] for k in range(6)}}
    result = netopt.run(keys, runtime="sim")
    assert "Coordinate 1 of 3" in words(netopt.figures(result)["estimates"])
    chosen = netopt.figures(result, coordinate=2)["estimates"]
    assert chosen.axes[0].lines[0].get_ydata().tolist() == pytest.approx([5, 5, 5])
    with pytest.raises(netopt.InputError, match="coordinates 0 to 2"):
        netopt.figures(result, coordinate=3)


def test_the_learning_curve_ends_at_the_verdicts_accuracy():
    features = np.random.default_rng(1).normal(size=(5, 40, 3))
    costs = {k: (x, (x[:, 0] + x[:, 1] ** 2 > 1).astype(int)) for k, x in enumerate(features)}
    result = netopt.run(nx.complete_graph(5), costs, loss="logistic", f=1, faults={4: "sign-flip"}, rounds=30)
    curve = netopt.figures(result)["learning"].axes[0].lines[0].get_ydata()
    assert curve[0] != curve[-1] == result.metrics["accuracy"]


def test_names_stay_text_and_1e308_stays_readable(awkward_record, awkward_names):
    before, drawn = dict(rcParams), netopt.figures(awkward_record)
    for name in ("network", "estimates", "certificate"):
        texts = {element.text for element in fromstring(render(drawn[name], "svg")).iter()}
        assert {name for name in awkward_names if len(name) < 20} <= texts
    assert "off the scale: 1e+308" in words(drawn["lies"])
    assert drawn["lies"].axes[0].get_ylim()[1] < 10
    assert dict(rcParams) == before


def test_a_crowd_is_sampled_and_says_so(scenario):
    keys = scenario(rounds=3, graph={"family": "random", "n": 3000, "in_degree": 5})
    keys["fault"] = [{"count": 300, "attack": "extreme"}]
    drawn = netopt.figures(netopt.run(keys, runtime="sim"))
    assert "300 of 3,000 agents" in words(drawn["network"])
    assert "40 of 2,700 agents" in words(drawn["estimates"])
    assert "1,000 of" in words(drawn["trimming"])


def test_a_crowds_certificate_shows_its_heaviest_and_lightest(scenario):
    result = netopt.run(scenario(25, "trimmed-mean-gradients"), runtime="sim")
    figure, weights = netopt.figures(result)["certificate"], sorted(result.certificate["weights"].values())
    assert sorted(bar.get_width() for bar in figure.axes[0].patches) == weights[:9] + weights[-9:]
    assert "the 9 lightest of 25 agents" in words(figure)


def test_a_witness_shows_its_sides_and_the_repair():
    found = netopt.check(nx.cycle_graph(6), 1, repair=True)
    text = words(netopt.figures(found)["witness"])
    assert "does not tolerate 1 Byzantine fault" in text
    assert f"left side ({len(found.witness['left'])})" in text
    assert f"repair: {len(found.repair)} one-way links to add" in text
    with pytest.raises(netopt.InputError, match="no witness"):
        netopt.figures(netopt.check(nx.complete_graph(4), 1))


def test_other_sources_are_refused():
    with pytest.raises(netopt.InputError, match="not dict"):
        netopt.figures({})


@pytest.mark.parametrize(
    "values", [[0, 0], [5e-324, 0], [-1e308, 1e308], [1e308] * 2, [1, 1 + 1e-9], [np.nan], [np.inf, 3]]
)
@pytest.mark.parametrize("home", [None, (0.0, 1e-200), (17.0, 23.0)])
def test_any_values_get_distinct_finite_ticks(values, home):
    ticks = ValueScale.fitting(home or extent(values), values).ticks(0.04)
    assert np.isfinite(ticks).all()
    assert 2 <= len(set(tick_labels(ticks))) == len(ticks) <= 13


@pytest.mark.parametrize(("agents", "longest"), [(60, 0.2), (10, 0.7)])
def test_neighbours_are_drawn_near_each_other(agents, longest):
    ring = np.random.default_rng(0).permutation(agents)
    links = np.column_stack([ring, np.roll(ring, 1)])
    ends = positions(agents, links)[links]
    assert np.linalg.norm(ends[:, 0] - ends[:, 1], axis=1).max() < longest


def test_matplotlib_is_imported_only_to_draw_and_pyplot_never(awkward_record):
    code = (
        "import sys, netopt; draw = netopt.figures; assert 'matplotlib' not in sys.modules;"
        "draw(sys.argv[1]); assert 'matplotlib.pyplot' not in sys.modules"
    )
    subprocess.run([sys.executable, "-c", code, awkward_record], check=True)
