"""How much reading may take on, so that a wrong or damaged file cannot use up the machine."""

from dataclasses import asdict, dataclass

from rgopt.model.options import require_count


@dataclass(frozen=True)
class Limits:
    """Named as the arguments of `read`."""

    size_limit: int = 1_000_000_000  # bytes of one file, unpacked
    line_limit: int = 1_000_000  # characters
    table_limit: int = 100_000_000  # numbers in the tables of outcomes, which can far outgrow the file

    def __post_init__(self) -> None:
        for name, value in asdict(self).items():
            require_count(name, value, 1)

    def advice(self, name: str) -> str:
        """The end of a refusal."""
        return f"{name} is {getattr(self, name):,}; raise it (--{name.replace('_', '-')}) to read this file"


DEFAULT_LIMITS = Limits()
