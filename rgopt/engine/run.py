"""One solve by the engine alone: set up, start, drive, report."""

from rgopt.engine.driver import Driver, Verdict
from rgopt.engine.folding import fold
from rgopt.engine.form import StandardForm
from rgopt.engine.monitor import Monitor
from rgopt.engine.phases import Engine
from rgopt.engine.report import report
from rgopt.engine.rules.driver import RuleDriver, needs_rule
from rgopt.engine.sifting import sift
from rgopt.engine.smooth.driver import SmoothDriver
from rgopt.engine.smooth.engine import SmoothEngine
from rgopt.engine.smooth.shortcut import ShortcutDriver, suits_shortcut
from rgopt.engine.start import Restart, start_at, start_cold, start_warm
from rgopt.model.checks import Array
from rgopt.model.problem import Problem
from rgopt.model.result import Result


def run_engine(problem: Problem, monitor: Monitor, start: Result | Array | None = None) -> Result:
    """An earlier result gives its basis or, if another method made it, its point."""
    restart = start._restart if isinstance(start, Result) else None
    point = start.x if isinstance(start, Result) else start
    if isinstance(restart, Restart) or (point is not None and len(point) != len(problem.c)):
        point = None
    form, has_rule = StandardForm(problem), needs_rule(problem, monitor.options)
    engine = (SmoothEngine if form.is_smooth or has_rule else Engine)(form, monitor, point)
    if isinstance(restart, Restart):
        start_warm(engine.state, form, engine.scaling, restart)
        origin = "warm"
    elif point is not None:
        start_at(engine.state, form, engine.scaling, point)
        origin = "point"
    else:
        start_cold(engine.state, form)
        origin = "cold"
    setup_seconds = monitor.seconds
    if isinstance(engine, SmoothEngine):
        verdict = (RuleDriver if has_rule else SmoothDriver)(engine, origin).run()
    elif monitor.options.allows_shortcuts:
        verdict = _drive_with_shortcuts(engine, origin)
    else:
        verdict = Driver(engine, origin).run()
    engine.log(str(verdict.status))
    return report(engine, verdict, setup_seconds)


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
