"""The command line. docs/command-line.md describes it."""

import argparse
import contextlib
import os
import runpy
import sys
import warnings
from collections.abc import Callable, Sequence
from dataclasses import fields
from pathlib import Path
from typing import Any, TextIO

import numpy as np

from rgopt.comparison import compare, new_figure
from rgopt.io import read, solution
from rgopt.io.smps.files import problem_files
from rgopt.model.files import require_writable, write_atomically
from rgopt.model.options import LINE_SEARCHES, METHODS, METRICS, PRICING_RULES, Options
from rgopt.model.problem import Problem
from rgopt.model.result import Result
from rgopt.solve import solve

__all__ = ["main"]

OPTIMAL, NOT_OPTIMAL, BAD_INPUT = 0, 1, 2
SHOWN_VARIABLES = 20


def main(argv: Sequence[str] | None = None) -> int:
    """Run the command line on `argv`, by default the process's arguments, and return the exit code."""
    try:
        with warnings.catch_warnings():
            warnings.simplefilter("always", UserWarning)
            warnings.showwarning = _show_warning
            arguments = _parser().parse_args(argv)
            return int(arguments.run(arguments))
    except SystemExit as stop:  # argparse has printed the help, the version or what is wrong
        return int(stop.code or 0)
    except ValueError as error:
        return _fail(f"error: {error}", BAD_INPUT)
    except KeyboardInterrupt:
        return _fail("interrupted", NOT_OPTIMAL)
    except MemoryError:
        return _fail("error: out of memory", NOT_OPTIMAL)
    except OSError as error:
        return _fail(f"error: {error}", NOT_OPTIMAL)
    except Exception as error:
        return _fail(f"internal error, please report it: {type(error).__name__}: {error}", NOT_OPTIMAL)


class _Version(argparse.Action):
    """Looks the version up only on request, since that slows the start."""

    def __call__(self, parser: argparse.ArgumentParser, *_: Any, **__: Any) -> None:
        from importlib.metadata import version

        _write(sys.stdout, f"rgopt {version('rgopt')}\n")
        parser.exit()


def _parser() -> argparse.ArgumentParser:
    # Without abbreviations, a new flag can never break a script.
    parser = argparse.ArgumentParser(
        prog="rgopt",
        description="A reduced-gradient optimizer for linearly constrained and stochastic programs.",
        allow_abbrev=False,
    )
    parser.add_argument("--version", action=_Version, nargs=0, help="show the version and exit")
    commands = parser.add_subparsers(required=True, metavar="COMMAND")
    rules = f"{', '.join(PRICING_RULES)}, or your own as FILE.py:FUNCTION"

    add = _add_command(commands, "solve", _solve, "solve the problem in a file", "optimal")
    add("--pricing", type=_rule, default=Options.pricing, metavar="RULE", help=f"{rules} (default: auto)")
    add("--json", action="store_true", help="print the solution as JSON instead of a summary")
    add("--solution", type=Path, metavar="FILE", help="write the same JSON to a file")
    add("--trace", dest="trace_file", type=Path, metavar="FILE", help="write every iteration to a CSV file")
    add("--quiet", dest="verbose", action="store_false", help="print no iteration log")

    add = _add_command(
        commands, "compare", _compare, "solve it with several pricing rules", "all are optimal"
    )
    add(
        "--pricing",
        dest="rules",
        type=lambda text: [_rule(name.strip()) for name in text.split(",")],
        default="kink,qp,heuristic",
        metavar="RULE,...",
        help=f"{rules} (default: %(default)s)",
    )
    add("--plot", type=Path, metavar="FILE", help="draw the gap against iterations and time")
    return parser


def _add_command(
    commands: Any, name: str, run: Callable[..., int], job: str, good: str
) -> Callable[..., Any]:
    """Add a command with the shared flags, and return the function that adds its own."""
    command = commands.add_parser(
        name,
        help=job,
        description=f"{job.capitalize()}. The result goes to stdout and the log to stderr.",
        epilog=f"Exit code: 0 if {good}, 1 for any other outcome, 2 for bad input.",
        allow_abbrev=False,
    )
    command.set_defaults(run=run)
    command.add_argument(
        "file", type=Path, metavar="FILE", help="an MPS or QPS file, or any file of an SMPS triple"
    )
    command.add_argument("--relax-integers", action="store_true", help="treat integer columns as continuous")
    _add_solver_options(command)
    return command.add_argument


def _rule(text: str) -> Any:
    """A built-in rule's name, or the function that FILE.py:FUNCTION names."""
    if text in PRICING_RULES:
        return text
    file, _, name = text.rpartition(":")
    if not file:
        raise argparse.ArgumentTypeError(f"unknown rule {text!r}; choose from {', '.join(PRICING_RULES)}")
    try:
        rule = runpy.run_path(file).get(name)
    except Exception as error:
        raise argparse.ArgumentTypeError(f"{file}: {type(error).__name__}: {error}") from None
    if not callable(rule):
        raise argparse.ArgumentTypeError(f"{file} defines no function {name!r}")
    return rule


def _add_solver_options(command: argparse.ArgumentParser) -> None:
    add = command.add_argument_group("solver options").add_argument
    default = " (default: %(default)s)"
    add("--method", choices=METHODS, default=Options.method, help="the algorithm" + default)
    add("--line-search", choices=LINE_SEARCHES, default=Options.line_search, help="of primal steps" + default)
    add("--metric", choices=METRICS, default=Options.metric, help="of the pricing QP" + default)
    add(
        "--no-hold-kinks",
        dest="hold_kinks",
        action="store_false",
        help="keep tenders basic and price every step",
    )
    add("--no-safeguard", dest="safeguard", action="store_false", help="stop when the pricing rule stalls")
    add("--time-limit", type=float, metavar="SECONDS", help="reading and compilation are not counted")
    add("--iteration-limit", type=int, metavar="N", help="stop after N iterations")
    for name, what in (("feasibility", "violation of a row"), ("optimality", "error in stationarity")):
        add(
            f"--{name}-tolerance",
            type=float,
            metavar="TOL",
            default=getattr(Options, f"{name}_tolerance"),
            help=f"the largest relative {what}{default}",
        )


def _prepare(arguments: argparse.Namespace, *outputs: Path | None) -> tuple[Problem, dict[str, Any]]:
    """The problem and the options. A bad flag is refused before a large file is read."""
    given = vars(arguments)
    options = {option.name: given[option.name] for option in fields(Options) if option.name in given}
    Options.from_keywords(options)
    for output in filter(None, outputs):
        require_writable(output, problem_files(arguments.file))
    return read(arguments.file, relax_integers=arguments.relax_integers), options


def _solve(arguments: argparse.Namespace) -> int:
    if arguments.solution and arguments.solution == arguments.trace_file:
        raise ValueError("--solution and --trace name the same file")
    problem, options = _prepare(arguments, arguments.solution, arguments.trace_file)
    result = solve(problem, trace=bool(arguments.trace_file), **options)
    document = solution.solution_json(problem, result) if arguments.json or arguments.solution else ""
    try:
        if arguments.solution:
            write_atomically(arguments.solution, document)
        if result.trace:
            result.trace.to_csv(arguments.trace_file)
    finally:  # a full disk should not cost the answer
        _write(sys.stdout, document if arguments.json else _summary(problem, result))
    return OPTIMAL if result.success else NOT_OPTIMAL


def _compare(arguments: argparse.Namespace) -> int:
    if arguments.plot:
        new_figure(arguments.plot)
    problem, options = _prepare(arguments, arguments.plot)
    comparison = compare(problem, arguments.rules, trace=bool(arguments.plot), **options)
    _write(sys.stdout, f"{comparison}\n")
    if arguments.plot:
        comparison.plot(arguments.plot)
    return OPTIMAL if all(result.success for result in comparison.results.values()) else NOT_OPTIMAL


def _summary(problem: Problem, result: Result) -> str:
    lines = [f"status      {result.status}", f"message     {result.message}"]
    if (objective := solution.objective(result)) is not None:
        lines.append(f"objective   {objective:.12g}{'' if result.success else ' (at the last point)'}")
    lines += [f"iterations  {result.nit}", f"seconds     {result.timings['total']:.3f}"]
    return "\n".join(lines + (_variables(problem, result) if result.success else [])) + "\n"


def _variables(problem: Problem, result: Result) -> list[str]:
    nonzero = np.flatnonzero(result.x)
    shown = {(problem.column_names or ())[j]: result.x[j] for j in nonzero[:SHOWN_VARIABLES]}
    width = max(map(len, shown), default=0)
    lines = ["", f"{len(nonzero)} of {len(result.x)} variables are nonzero"]
    lines += [f"  {name:<{width}}  {value:.10g}" for name, value in shown.items()]
    if len(nonzero) > len(shown):
        lines.append("  ... --json or --solution gives them all")
    return lines


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say(f"warning: {message}")


def _fail(message: str, code: int) -> int:
    _say(message)
    return code


def _say(message: str) -> None:
    with contextlib.suppress(OSError):  # there is nowhere left to report it
        _write(sys.stderr, f"rgopt: {' '.join(message.splitlines())}\n")


def _write(stream: TextIO | None, text: str) -> None:
    """Survives a name that the terminal cannot show, and a reader that has left, as `head` does."""
    if stream is None:
        return
    encoding = stream.encoding or "utf-8"
    try:
        stream.write(text.encode(encoding, "backslashreplace").decode(encoding))
        stream.flush()
    except OSError as error:
        with open(os.devnull, "w") as nowhere:  # or Python fails again when it flushes at exit
            os.dup2(nowhere.fileno(), stream.fileno())
        if not isinstance(error, BrokenPipeError):
            raise
