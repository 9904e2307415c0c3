"""One solve by the engine alone: set up, start, drive, recover from imperfect data, report."""

from dataclasses import replace

from rgopt.engine.driver import Driver, Verdict
from rgopt.engine.folding import fold
from rgopt.engine.form import StandardForm
from rgopt.engine.monitor import Monitor, Stopped
from rgopt.engine.phases import Engine
from rgopt.engine.recovery.domain import enter_domain
from rgopt.engine.recovery.nearby_gradients import NearbyGradients
from rgopt.engine.report import report
from rgopt.engine.rules.driver import RuleDriver, needs_rule
from rgopt.engine.sifting import sift
from rgopt.engine.smooth.driver import SmoothDriver
from rgopt.engine.smooth.engine import SmoothEngine
from rgopt.engine.smooth.shortcut import ShortcutDriver, suits_shortcut
from rgopt.engine.start import Restart, start_at, start_cold, start_warm
from rgopt.model.checks import Array
from rgopt.model.problem import Problem
from rgopt.model.result import Result, Status

FAILURES = (Status.STALLED, Status.NUMERICAL_ERROR)


def run_engine(problem: Problem, monitor: Monitor, start: Result | Array | None = None) -> Result:
    """An earlier result gives its basis or, if another method made it, its point."""
    origin = _origin(problem, start)
    engine, kind = _started(StandardForm(problem), monitor, origin)
    setup_seconds = monitor.seconds
    if isinstance(engine, SmoothEngine):
        engine.leaves_poles = bool(engine.smooth.functions)
    verdict = _drive(engine, kind)
    if isinstance(engine, SmoothEngine) and verdict.status in FAILURES:
        engine, verdict = _recover(engine, verdict, origin, _point(problem, start))
    if isinstance(engine, SmoothEngine) and engine.needs_nearby_gradients:
        return NearbyGradients(engine, _run_plainly).run(report(engine, verdict, setup_seconds))
    engine.log(str(verdict.status))
    return report(engine, verdict, setup_seconds)


def _run_plainly(problem: Problem, monitor: Monitor, start: Result | Array | None) -> Result:
    """For the inner problems of a recovery, which get none themselves."""
    engine, kind = _started(StandardForm(problem), monitor, _origin(problem, start))
    return report(engine, _drive(engine, kind), 0.0)


def _point(problem: Problem, start: Result | Array | None) -> Array | None:
    point = start.x if isinstance(start, Result) else start
    return point if point is not None and len(point) == len(problem.c) else None


def _origin(problem: Problem, start: Result | Array | None) -> Restart | Array | None:
    restart = start._restart if isinstance(start, Result) else None
    return restart if isinstance(restart, Restart) else _point(problem, start)


def _started(form: StandardForm, monitor: Monitor, origin: Restart | Array | None) -> tuple[Engine, str]:
    kind = SmoothEngine if form.is_smooth or needs_rule(form.problem, monitor.options) else Engine
    engine = kind(form, monitor, None if isinstance(origin, Restart) else origin)
    if isinstance(origin, Restart):
        start_warm(engine.state, form, engine.scaling, origin)
        return engine, "warm"
    if origin is not None:
        start_at(engine.state, form, engine.scaling, origin)
        return engine, "point"
    start_cold(engine.state, form)
    return engine, "cold"


def _drive(engine: Engine, origin: str) -> Verdict:
    options = engine.monitor.options
    if isinstance(engine, SmoothEngine):
        kind = RuleDriver if needs_rule(engine.form.problem, options) else SmoothDriver
        return kind(engine, origin).run()
    return _drive_with_shortcuts(engine, origin) if options.allows_shortcuts else Driver(engine, origin).run()


def _recover(
    engine: SmoothEngine, verdict: Verdict, origin: Restart | Array | None, point: Array | None
) -> tuple[Engine, Verdict]:
    """Start again if a function's domain or pole was in the way, or else the rounding of Q."""
    form = StandardForm(engine.form.problem)
    if engine.smooth.functions and (engine.is_undefined or engine.pole is not None):
        try:
            entry = enter_domain(engine, point if engine.pole is None else engine.pole, _run_plainly)
        except Stopped as stopped:
            return engine, replace(verdict, status=stopped.status, message=stopped.message)
        origin = engine.pole if entry is None else entry
        if origin is None:
            return engine, verdict
    elif engine.form.hessian.shift is not None and not engine.needs_nearby_gradients:
        form.hessian = engine.form.hessian.convexified()
    else:
        return engine, verdict
    second, kind = _started(form, engine.monitor, origin)
    second.journal.continue_from(engine.journal, engine.counters())
    return second, _drive(second, kind)


def _drive_with_shortcuts(engine: Engine, origin: str) -> Verdict:
    """Each of them only leads to a basis. The verdict is always found on the problem as stated."""
    if origin == "cold" and (folding := fold(engine)):
        monitor = engine.monitor
        monitor.say(f"parallel columns fold into kinks, which leaves {len(folding.problem.c)} variables")
        folded = Engine(
            StandardForm(folding.problem), monitor.for_subproblem(verbose=monitor.options.verbose)
        )
        start_cold(folded.state, folded.form)
        _drive_with_shortcuts(folded, "cold")
        folding.unfold(folded, engine)
        engine.journal.absorb(folded.journal)
        origin = "warm"
    return (ShortcutDriver if suits_shortcut(engine) else Driver)(engine, sift(engine, origin)).run()
