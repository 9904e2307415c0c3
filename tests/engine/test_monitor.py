import signal
from concurrent.futures import ThreadPoolExecutor

import pytest

import rgopt
from benchmarks.families import median, normal_production, production
from rgopt.engine.monitor import Monitor
from tests.two_stage_problems import random_two_stage

PROBLEM = production(60, 20)


@pytest.mark.parametrize("method", ["primal", "dual"])
def test_a_solve_can_be_resumed_again_and_again(method):
    whole, result, pieces = rgopt.solve(PROBLEM, method=method), None, 0
    while (
        pieces < 30
        and not (result := rgopt.solve(PROBLEM, method=method, start=result, iteration_limit=40)).success
    ):
        assert (result.status, result.nit) == ("iteration_limit", 40)
        pieces += 1
    assert 0 < pieces <= 2 * whole.nit / 40
    assert result.fun == pytest.approx(whole.fun, rel=1e-10)


def test_the_time_limit_returns_a_point_within_the_bounds():
    result = rgopt.solve(PROBLEM, time_limit=0)
    assert (result.status, result.success) == ("time_limit", False)
    assert result.x.min() >= 0 and result.fun == PROBLEM.objective(result.x)


def test_ctrl_c_returns_the_last_point(monkeypatch):
    whole, pause_at = rgopt.solve(PROBLEM), Monitor.pause_at

    def press_ctrl_c(monitor, iterations):
        if iterations > 20 and not monitor.interrupted:
            signal.raise_signal(signal.SIGINT)
        return pause_at(monitor, iterations)

    previous = signal.signal(signal.SIGINT, signal.default_int_handler)
    with monkeypatch.context() as patch:
        patch.setattr(Monitor, "pause_at", press_ctrl_c)
        stopped = rgopt.solve(PROBLEM)
    assert signal.signal(signal.SIGINT, previous) is signal.default_int_handler
    assert stopped.status == "interrupted" and 20 < stopped.nit < whole.nit
    assert rgopt.solve(PROBLEM, start=stopped).fun == pytest.approx(whole.fun, rel=1e-10)


def test_the_log_is_off_unless_asked_for(capsys):
    rgopt.solve(PROBLEM)
    assert capsys.readouterr() == ("", "")
    result = rgopt.solve(PROBLEM, verbose=True)
    out, err = capsys.readouterr()
    assert not out and "iteration" in err
    assert err.splitlines()[-1].split()[:3] == [str(result.nit), "optimal", f"{result.fun:.10g}"]


def test_threads_solve_side_by_side():
    problems = [PROBLEM, normal_production(20), median(4000, 4), random_two_stage(3, True).problem()]
    alone = [rgopt.solve(problem).x.tobytes() for problem in problems]
    with ThreadPoolExecutor(4) as pool:
        assert [result.x.tobytes() for result in pool.map(rgopt.solve, problems * 4)] == alone * 4
