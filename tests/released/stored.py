"""The folders that record.py has written, one for each release, and the means to run their commands."""

import contextlib
import functools
import io
import json
import os
import runpy
import sys
import tarfile
import warnings
from pathlib import Path
from unittest import mock

import rgopt

HERE = Path(__file__).parent
RELEASES = sorted(path.parent.name for path in HERE.glob("*/surface.json"))
ARCHIVE = "pickles.tar.xz"


def document(release, name):
    return json.loads((HERE / release / name).read_text(encoding="utf-8"))


@functools.cache
def archive(release):
    """By name: each CASE/PART.pickle, CASE/basis.json, and CASE/values.json with what they held."""
    with tarfile.open(HERE / release / ARCHIVE) as files:
        return {member.name: files.extractfile(member).read() for member in files}


def environment():
    """For another process that is to import this same rgopt, and the functions inside the pickles."""
    folders = [Path(rgopt.__file__).parents[1], HERE.parents[1]]
    return os.environ | {"PYTHONPATH": os.pathsep.join(map(str, folders))}


def run_command(package, *words):
    """The exit code and the output of `python -m package words`, in this process."""
    output, code = io.StringIO(), 0
    arguments = mock.patch.object(sys, "argv", [package, *map(str, words)])
    with arguments, contextlib.redirect_stdout(output), warnings.catch_warnings():
        warnings.filterwarnings("ignore", ".*found in sys.modules")  # another test may have imported it
        try:
            runpy.run_module(package, run_name="__main__")
        except SystemExit as stop:
            code = stop.code or 0
    return code, output.getvalue()
