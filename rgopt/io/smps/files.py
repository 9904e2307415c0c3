"""Find the three files of an SMPS problem from any one of them."""

import os
from collections.abc import Sequence
from pathlib import Path

EXTENSIONS = {"core": (".cor", ".core"), "time": (".tim", ".time"), "stoch": (".sto", ".stoch", ".stoc")}
MPS_EXTENSIONS = (".mps", ".qps")  # may serve as the core
PACKED = (".gz", ".bz2", ".xz")


def problem_files(path: Path) -> list[Path]:
    """The core, time and stoch files if `path` is named as one of them, and otherwise `path` alone."""
    extension = _name_parts(path)[1]
    if not any(extension in known for known in EXTENSIONS.values()) or not os.path.isfile(path):
        return [path]
    return [path if extension in known else _companion(path, role) for role, known in EXTENSIONS.items()]


def has_stoch_file(path: Path) -> bool:
    """Whether a file named as plain MPS may have been meant as a core."""
    stem = _name_parts(path)[0]
    spellings = [spelling for known in EXTENSIONS["stoch"] for spelling in (known, known.upper())]
    return any(
        os.path.exists(path.parent / f"{stem}{end}{packing}")
        for end in spellings
        for packing in ("", *PACKED)
    )


def one_for_each_problem(files: Sequence[Path], only_known: bool = False) -> list[Path]:
    """Without repetitions, and with one file for an SMPS triple: its core, if that is named as one.

    With `only_known`, files that are not named as problem files are left out.
    """
    roles = {extension: role for role, known in EXTENSIONS.items() for extension in known}
    roles |= dict.fromkeys(MPS_EXTENSIONS, "mps")
    groups: dict[tuple[str, str], dict[str, dict[str, Path]]] = {}  # by folder and stem, role, and name
    for file in files:
        stem, extension, _ = _name_parts(file)
        group = groups.setdefault((os.path.realpath(file.parent), stem.lower()), {})
        group.setdefault(roles.get(extension, "unknown"), {}).setdefault(file.name, file)
    kept: set[Path] = set()
    for group in groups.values():
        triple = next((role for role in ("core", "stoch", "time") if role in group), "")
        chosen = [triple, "mps" if triple in ("", "core") else "", "" if only_known else "unknown"]
        kept.update(file for role in chosen for file in group.get(role, {}).values())
    return [file for file in dict.fromkeys(files) if file in kept]


def _name_parts(path: Path) -> tuple[str, str, str]:
    """The stem, the extension and that of the compression, the last two in lower case."""
    packing = path.suffix.lower() if path.suffix.lower() in PACKED else ""
    inner = Path(path.stem) if packing else path
    return inner.stem, inner.suffix.lower(), packing


def _companion(path: Path, role: str) -> Path:
    stem, _, packing = _name_parts(path)
    extensions = EXTENSIONS[role] + (MPS_EXTENSIONS if role == "core" else ())
    try:
        neighbours = sorted(path.parent.iterdir())
    except OSError as error:
        raise ValueError(f"{path}: cannot look for its {role} file: {error.strerror}") from None
    distances = {}
    for other in neighbours:
        other_stem, extension, other_packing = _name_parts(other)
        if other_stem.lower() == stem.lower() and extension in extensions:
            distances[other] = (extension in MPS_EXTENSIONS, other_stem != stem, other_packing != packing)
    if not distances:
        raise ValueError(f"{path}: its {role} file is missing; expected {stem}{extensions[0]} beside it")
    best = [other for other, distance in distances.items() if distance == min(distances.values())]
    if len(best) > 1:
        raise ValueError(f"{path}: both {best[0].name} and {best[1].name} could be its {role} file")
    return best[0]
