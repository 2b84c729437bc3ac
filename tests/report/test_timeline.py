"""The numbers that the timeline draws, against the script and a round-by-round count."""

from itertools import pairwise
from pathlib import Path

import numpy as np
import pytest
from matplotlib.colors import to_hex

import netopt
from netopt.records import tally
from netopt.report.style import AMBER, LIAR, MUTED

pytestmark = pytest.mark.filterwarnings("error::RuntimeWarning", "error::UserWarning")

FORMAT_1 = Path(__file__).parents[1] / "records" / "format-1"


def panel(figure, heading):
    (axes,) = (axes for axes in figure.axes if axes.get_title("left").startswith(heading))
    return axes


def columns(axes, label):
    """The heights, and the rounds of each column."""
    (patch,) = (patch for patch in axes.patches if patch.get_label() == label)
    heights, edges, _ = patch.get_data()
    firsts = (edges + 0.5).astype(int).tolist()
    return np.nan_to_num(heights), [range(a, b) for a, b in pairwise(firsts)]


def bars(axes):
    """(lane, colour, first round, last round)"""
    lanes = [label.get_text() for label in axes.get_yticklabels()]
    return [
        (lanes[round((box.y0 + box.y1) / 2)], to_hex(drawn.get_facecolor()[0]), box.x0 + 0.5, box.x1 - 0.5)
        for drawn in axes.collections
        for box in (path.get_extents() for path in drawn.get_paths())
    ]


def test_a_quiet_run_and_a_plain_crash_have_none(scenario):
    for faults in ([], [{"agent": 1, "crash": 5}], [{"agent": 1, "attack": "silent"}]):
        assert "timeline" not in netopt.figures(netopt.run(scenario(fault=faults), runtime="sim"))


def test_a_healed_cut_is_held_and_then_omitted(scenario):
    network = {"max_age": 3, "cut": [{"from": 1, "to": 2, "round": 10, "until_round": 20}]}
    figure = netopt.figures(netopt.run(scenario(network=network), runtime="sim"))["timeline"]
    ages, omissions = panel(figure, "Age"), panel(figure, "Omissions: 8 on 1 link")
    assert columns(ages, "oldest")[0].tolist() == [0] * 9 + [1, 2, 3] + [0] * 28
    assert columns(ages, "mean age")[0][9:12] == pytest.approx([1 / 20, 2 / 20, 3 / 20])
    assert bars(omissions) == [("1 → 2", LIAR, 13, 20)]
    assert omissions.lines[-1].get_xdata()[0] == 21


@pytest.mark.parametrize("keep_every", [1, 30])
def test_a_restart_and_a_crash_have_a_lane_each(scenario, keep_every):
    faults = [{"agent": 3, "crash": 4, "restart": 9}, {"agent": 1, "crash": 20}]
    result = netopt.run(scenario(fault=faults, keep_every=keep_every), runtime="sim")
    (axes,) = netopt.figures(result)["timeline"].axes
    assert bars(axes) == [("1", MUTED, 20, 40), ("3", AMBER, 4, 8)]


@pytest.mark.parametrize(("rounds", "keep_every", "piece"), [(50, 1, 1 << 18), (50, 1, 37), (900, 13, 1000)])
def test_loss_and_restarts_in_a_crowd(scenario, slots_by_round, monkeypatch, rounds, keep_every, piece):
    monkeypatch.setattr(tally, "_CHANGES_AT_ONCE", piece)
    cut = {"from": 13, "to": 14, "round": rounds // 2, "until_round": rounds - 9}
    keys = scenario(16, rounds=rounds, keep_every=keep_every)
    keys["network"] = {"loss": 0.5, "max_age": 7, "cut": [cut]}
    keys["fault"] = [
        {"agent": k, "crash": k * rounds // 16, "restart": k * rounds // 16 + 9} for k in range(1, 12)
    ]
    keys["fault"] += [{"agent": 0, "attack": "extreme"}, {"agent": 12, "crash": rounds - 20}]
    result = netopt.run(keys, runtime="sim")
    missing, ages, omitted = {}, {}, {}
    for round, away, slots in slots_by_round(result._scenario, result._history):
        missing[round] = len(away)
        ages[round] = [round - heard for heard in slots.values() if heard]
        omitted[round] = sum(
            not heard and sender not in away and not {sender, receiver} & {0, 12}
            for (sender, receiver), heard in slots.items()
        )
    figure = netopt.figures(result)["timeline"]
    drawn, pooled = columns(panel(figure, "Agents"), "away")
    assert [round for column in pooled for round in column] == list(range(1, rounds + 1))
    assert len(pooled) <= 400
    assert drawn.tolist() == [max(missing[round] for round in column) for column in pooled]
    stopped = columns(panel(figure, "Agents"), "stopped for good")[0]
    assert stopped.tolist() == [column[-1] >= rounds - 20 for column in pooled]
    in_use = [[age for round in column for age in ages[round]] for column in pooled]
    assert columns(panel(figure, "Age "), "oldest")[0].tolist() == list(map(max, in_use))
    assert columns(panel(figure, "Age "), "mean age")[0] == pytest.approx(list(map(np.mean, in_use)))
    rates = [np.mean([omitted[round] for round in column]) for column in pooled]
    assert columns(panel(figure, "Omissions"), "omissions")[0] == pytest.approx(rates)
    assert sum(omitted.values()) == result.to_dict()["omissions"] > 0


def test_one_omission_in_a_long_run_is_not_sampled_away(scenario):
    cut = {"from": 1, "to": 2, "round": 2345, "until_round": 2345}
    result = netopt.run(scenario(rounds=3000, network={"cut": [cut]}), runtime="sim")
    ((_, _, first, last),) = bars(panel(netopt.figures(result)["timeline"], "Omissions: 1 on"))
    assert first <= 2345 <= last < first + 20


@pytest.mark.parametrize("name", ["byzantine", "crash-thinned", "killed", "learning"])
def test_format_1_still_renders(name, tmp_path):
    record = netopt.load_record(FORMAT_1 / name)
    netopt.write_report(record, tmp_path / "page.html")
    page, verdict = (tmp_path / "page.html").read_text(encoding="utf-8"), record._stored.verdict or {}
    assert 'id="estimates"' in page
    assert "Basis" not in page and "Held messages" not in page
    assert ('id="timeline"' in page) == bool(verdict.get("omissions"))
    if verdict.get("omissions"):
        assert f": {verdict['omissions']:,} on " in page
