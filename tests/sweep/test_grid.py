"""Reading the grid, and drawing the comparison. Nothing here starts a worker."""

import pytest

from netopt import Sweep
from netopt.api.inputs import document_of
from netopt.sweep.comparison import Comparison
from netopt.sweep.grid import cells_of, read_axes, split_values
from netopt.sweep.plot import draw, write_plot
from tests.support import cli, complete, saved


@pytest.mark.parametrize(
    ("text", "values"),
    [
        ("1,2.5,true,split", [1, 2.5, True, "split"]),
        ("[1, 2],[3]", [[1, 2], [3]]),
        ('{a = 1, b = "}"}, {a = 2}', [{"a": 1, "b": "}"}, {"a": 2}]),
        ('"a,b",\'c,\\\',"d\\","', ["a,b", "c,\\", 'd",']),
        ("L'Orient,Brest", ["L'Orient", "Brest"]),
    ],
)
def test_values_split_at_outer_commas(text, values):
    assert split_values(text) == values


def grid(sweep, vary=None, fixed=(), seeds=None):
    root = document_of({"seed": 5, "sweep": sweep})
    return cells_of(root, read_axes(root, vary or {}, fixed), seeds)


def test_the_scenarios_grid_and_the_callers_combine():
    cases = {"attack": {"calm": {"fault": {"0": {"attack": "none"}}}, "loud": {"fault.0.std": 9}}}
    sweep = {"seeds": 2, "vary": {"algorithm": {"f": [1, 2]}, "rounds": [10, 20]}, "cases": cases}
    assert len(grid(sweep)) == 16
    cells = grid(sweep, {"algorithm.f": [3], "attack": ["calm"]}, fixed=["rounds"])
    assert [cell.labels for cell in cells] == [
        {"algorithm.f": 3, "attack": "calm", "seed": s} for s in (5, 6)
    ]
    assert cells[1].changes == {"seed": 6, "algorithm.f": 3, "fault.0.attack": "none"}


def test_a_table_is_set_before_a_key_within_it():
    (cell,) = grid({}, {"algorithm.step.a": [2], "algorithm.step": [{"p": 0.6}]})
    assert document_of({}, cell.changes).values["algorithm"]["step"] == {"p": 0.6, "a": 2}


@pytest.mark.parametrize(
    ("sweep", "flags", "message"),
    [
        ({"seed": 2}, [], "scenario.toml: sweep.seed: unknown key; did you mean 'seeds'"),
        ({"vary": {"rounds": 5}}, [], "sweep.vary.rounds: must be a list"),
        ({"vary": {"rounds": []}}, [], "sweep.vary.rounds: must be a list"),
        ({"cases": {"size": {"big": 5}}}, [], "sweep.cases.size.big: must be a table"),
        ({"cases": {"size": {"big": {"rounds": 5}}}}, ["--vary", "size=bog"], "did you mean 'big'"),
        ({"cases": {"size": {"big": {"rounds": 5}}}}, ["--rounds", 9], "rounds is set both by"),
        ({"cases": {"verdict": {"big": {}}}}, [], "cannot be called 'verdict'"),
        ({}, ["--vary", "rounds"], "key.path=value"),
        ({}, ["--vary", "rounds=1,,2"], "a value is empty"),
        ({}, ["--vary", "rounds=[1,2"], "left open"),
        ({}, ["--vary", "rounds=1,1"], "listed twice"),
        ({}, ["--vary", "rounds=1", "--vary", "rounds=2"], "already varied"),
        ({}, ["--vary", "rounds=1,2", "--rounds", 3], "both varied and set"),
        ({}, ["--vary", "seed=1,2", "--seeds", 2], "cannot go with varying"),
        ({}, ["--vary", "rounds=1,2", "--seeds", 60_000], "120,000 cells is over the limit"),
        ({}, ["--seeds", 0], "at least 1"),
        ({}, ["--workers", 0], "at least 1"),
        ({}, ["--metric", "acuracy"], "did you mean 'accuracy'"),
    ],
)
def test_a_bad_grid_is_refused(tmp_path, sweep, flags, message):
    refused = cli(
        "sweep", saved(tmp_path, complete([0.0, 1.0], f=0, sweep=sweep)), *flags, "--out", tmp_path / "out"
    )
    assert refused.status == 2 and message in refused.err and not (tmp_path / "out").exists()


def test_a_missing_dask_names_its_install_command(tmp_path, monkeypatch):
    monkeypatch.setattr("importlib.util.find_spec", lambda name: None)
    refused = cli("sweep", saved(tmp_path, complete([0.0, 1.0], f=0)), "--scheduler", "tcp://127.0.0.1:1")
    assert refused.status == 2 and "pip install 'netopt[dask]'" in refused.err


def row(rule, attack, distance, verdict="pass", failure=None):
    return {"rule": rule, "attack": attack, "verdict": verdict, "distance": distance, "failure": failure}


def test_the_grid_shows_each_mean_in_its_place_with_its_mark():
    rows = [row("a", "x", 1.0), row("a", "x", 3.0), row("a", "y", 4.0), row("a", "y", 6.0, "fail")]
    rows += [
        row("b", "x", 7.0),
        row("b", "x", None, None, "died"),
        row("b", "y", None, "fail"),
        row("b", "y", 1.0),
    ]
    axes = draw(Comparison(Sweep(["rule", "attack"], rows, 0))).axes[0]
    shown = {text.get_position(): text.get_text() for text in axes.texts}
    assert shown == {(0, 0): "2", (1, 0): "5*", (0, 1): "7!", (1, 1): "-*"}


@pytest.mark.parametrize(
    "attacks", [["$x_{"], ["$\\bad$", "北"], [1, 10, 100]], ids=["dots", "grid", "curves"]
)
@pytest.mark.filterwarnings("error")
def test_awkward_labels_and_values_can_be_drawn(tmp_path, attacks):
    rows = [
        row(rule, attack, value)
        for rule, value in (("$a^$", 0.0), ("_b", 1e308), ("c", None))
        for attack in attacks
    ]
    write_plot(Comparison(Sweep(["rule", "attack"][: len(attacks)], rows, 0)), tmp_path / "plot.png")
    assert (tmp_path / "plot.png").read_bytes().startswith(b"\x89PNG")
