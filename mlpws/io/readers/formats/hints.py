"""What the user's settings tell a parser."""

from dataclasses import dataclass

from mlpws.settings.sources import Source


@dataclass(frozen=True)
class Hints:
    """The settings that a parser needs. By default it detects everything."""

    names: tuple[str, ...] = ()  # the columns that are asked for, which mark the header and its sheet
    sheet: str | None = None
    encoding: str | None = None
    decimal: str | None = None
    key_prefix: str = ""  # of `dataset.path` and `dataset.sheet` for this file
    has_layout: bool = False  # which then describes arrays as they were saved

    @classmethod
    def of(cls, source: Source) -> "Hints":
        return cls((), source.sheet, source.encoding, source.decimal, has_layout=bool(source.layout))
