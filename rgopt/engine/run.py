"""One solve by the engine alone: set up, start, drive, recover from imperfect data, report."""

from dataclasses import replace

from rgopt.engine.certificate.first_order import SmoothDriver
from rgopt.engine.form.convexity import Hessian
from rgopt.engine.form.standard import StandardForm
from rgopt.engine.loop import Driver, Verdict
from rgopt.engine.monitor import Monitor, Stopped
from rgopt.engine.objective.linearization import SmoothEngine
from rgopt.engine.pricing.driver import RuleDriver, needs_rule
from rgopt.engine.recovery.domain import enter_domain
from rgopt.engine.recovery.nearby_gradients import NearbyGradients
from rgopt.engine.report import report
from rgopt.engine.starts.folding import fold
from rgopt.engine.starts.kink_path import ShortcutDriver, suits_shortcut
from rgopt.engine.starts.sifting import sift
from rgopt.engine.starts.warm import Restart, start_at, start_cold, start_warm
from rgopt.engine.workspace import Engine
from rgopt.model.checks import Array
from rgopt.model.internal import restart_of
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
        engine, verdict = _recover_domain(engine, verdict, _point(problem, start))
    if isinstance(engine, SmoothEngine) and verdict.status in FAILURES:
        engine, verdict = _recover_convexity(engine, verdict, origin)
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
    restart = restart_of(start)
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


def _recover_domain(engine: SmoothEngine, verdict: Verdict, x0: Array | None) -> tuple[Engine, Verdict]:
    if not engine.smooth.functions or (not engine.is_undefined and engine.pole is None):
        return engine, verdict
    try:
        entry = enter_domain(engine, x0 if engine.pole is None else engine.pole, _run_plainly)
    except Stopped as stopped:
        return engine, replace(verdict, status=stopped.status, message=stopped.message)
    if (origin := engine.pole if entry is None else entry) is None:
        return engine, verdict
    return _start_again(engine, engine.form.hessian, origin)


def _recover_convexity(
    engine: SmoothEngine, verdict: Verdict, origin: Restart | Array | None
) -> tuple[Engine, Verdict]:
    if engine.form.hessian.shift is None or engine.needs_nearby_gradients or engine.is_undefined:
        return engine, verdict
    # Only a point that the steps have reached is known to lie in the domain of the functions.
    origin = engine.point() if engine.smooth.functions else origin
    return _start_again(engine, engine.form.hessian.convexified(), origin)


def _start_again(first: Engine, hessian: Hessian, origin: Restart | Array | None) -> tuple[Engine, Verdict]:
    form = StandardForm(first.form.problem)
    form.hessian = hessian
    second, kind = _started(form, first.monitor, origin)
    second.journal.continue_from(first.journal, first.counters())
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
