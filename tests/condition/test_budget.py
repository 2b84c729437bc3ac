import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor

import numpy as np
import pytest

from netopt.condition import RUN_STEPS, Budget, budget, decide, repair, smallest_source
from netopt.core.network import Network
from tests.condition.literal import fixed_in_degree, ring
from tests.real_data import ROOT

# Far beyond the solver, so these tests end only if it can be stopped.
HARD = (fixed_in_degree(400, 14), 4, "byzantine")


def test_a_share_draws_on_the_whole():
    whole = Budget(steps=1000)
    whole.spend(200)
    half = whole.share(0.5)
    assert (half.steps_left, whole.share(0.5, steps=30).steps_left) == (400, 30)
    half.spend(400)
    assert (half.exhausted, whole.exhausted, whole.steps_left) == (True, False, 400)
    later = whole.share()
    whole.spend(400)
    assert later.exhausted


def test_a_share_of_the_time_ends_first(monkeypatch):
    monkeypatch.setattr(budget, "monotonic", lambda: 0)
    whole = Budget(seconds=10)
    monkeypatch.setattr(budget, "monotonic", lambda: 2)
    half = whole.share(0.5)
    monkeypatch.setattr(budget, "monotonic", lambda: 6)
    assert (half.exhausted, whole.seconds_left) == (True, 4)


def test_steps_give_the_same_result_without_a_clock(monkeypatch):
    monkeypatch.setattr(budget, "monotonic", None)

    def outcome():
        allowed = Budget(steps=1_000_000)
        bounds = smallest_source(fixed_in_degree(60, 8), 1, "byzantine", allowed.share(0.5))
        return bounds, repair(ring(20), 1, "byzantine", allowed), allowed.spent

    first = outcome()
    assert first == outcome()
    assert first[0][0] < first[0][1]


def test_running_out_of_steps_is_undecided():
    allowed = Budget(steps=2_000_000)
    answer = decide(*HARD, allowed)
    assert (answer.tolerates, answer.witness) == (None, None)
    assert 1_900_000 < allowed.spent < 2_200_000


def test_bounds_on_gamma_hold_whatever_the_budget():
    network = fixed_in_degree(22, 6)
    exact, _ = smallest_source(network, 1, "byzantine", Budget())
    found = [smallest_source(network, 1, "byzantine", Budget(steps=3**power)) for power in range(6, 16)]
    assert all(low <= exact <= high for low, high in found)
    assert len(set(found)) > 3


@pytest.mark.parametrize("main_thread", [True, False])
def test_the_deadline_stops_the_solver(monkeypatch, main_thread):
    from pysat.solvers import Cadical195

    slices = []
    solve = Cadical195.solve_limited
    monkeypatch.setattr(Cadical195, "solve_limited", lambda *arguments: slices.append(solve(*arguments)))
    monkeypatch.setattr(budget, "monotonic", lambda: len(slices))
    if main_thread:
        answer = decide(*HARD, Budget(seconds=3))
    else:
        with ThreadPoolExecutor(1) as thread:
            answer = thread.submit(decide, *HARD, Budget(seconds=3)).result()
    assert (answer.tolerates, slices) == (None, [None] * 3)


INTERRUPTED = """
import signal
from pysat.solvers import Cadical195
from netopt.condition import Budget, decide
from tests.condition.literal import fixed_in_degree

def announce(*arguments, solve=Cadical195.solve_limited):
    global announced
    if not announced:
        announced = True
        print("solving", flush=True)
    return solve(*arguments)

signal.signal(signal.SIGINT, signal.default_int_handler)
Cadical195.solve_limited = announce
for _ in range(2):
    announced = False
    try:
        decide(fixed_in_degree(400, 14), 4, "byzantine", Budget(seconds=60))
    except KeyboardInterrupt:
        print("interrupted", flush=True)
"""


@pytest.mark.skipif(sys.platform == "win32", reason="sends SIGINT")
def test_ctrl_c_stops_the_solver_and_still_works_afterwards():
    with subprocess.Popen(
        [sys.executable, "-c", INTERRUPTED], stdout=subprocess.PIPE, text=True, cwd=ROOT
    ) as child:
        try:
            for _ in range(2):
                assert child.stdout.readline() == "solving\n"
                child.send_signal(signal.SIGINT)
                assert child.stdout.readline() == "interrupted\n"
            assert child.wait() == 0
        finally:
            child.kill()


def test_a_huge_network_gets_only_the_counting_tests():
    n = 300_000
    receivers = np.repeat(np.arange(n), 8)
    senders = (receivers + np.tile(3 ** np.arange(8), n)) % n
    network = Network.from_links(list(map(str, range(n))), senders, receivers)
    allowed = Budget(steps=RUN_STEPS)
    assert decide(network, 1, "byzantine", allowed).tolerates is None
    assert decide(network, 4, "byzantine", allowed).tolerates is False
    assert smallest_source(network, 1, "byzantine", allowed) == (7, n - 2)
    assert allowed.spent == 0


def test_importing_loads_no_solver():
    code = "import sys, netopt.condition; sys.exit(bool({'pysat', 'networkx'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], check=True, cwd=ROOT)
