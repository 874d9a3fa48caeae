"""The errors that Trailbed raises on purpose."""

import difflib
from collections.abc import Iterable
from pathlib import Path

_MOST_CHOICES_LISTED = 20


class TrailbedError(Exception):
    """The root of every error that the user, rather than a bug, can cause."""


class InputError(TrailbedError):
    """The input cannot be used. The message reads `source:line: problem`."""

    def __init__(
        self, problem: str, source: Path | str | None = None, line: int | None = None
    ) -> None:
        super().__init__(problem, source, line)
        self.problem, self.source, self.line = problem, source, line

    def __str__(self) -> str:
        if self.source is None:
            return self.problem
        location = self.source if self.line is None else f"{self.source}:{self.line}"
        return f"{location}: {self.problem}"


class OutputError(TrailbedError):
    """A result could not be written. What was there before is untouched."""


def unknown(kind: str, word: object, known: Iterable[str]) -> str:
    """Return a message that `word` is no known `kind`, with the nearest match or all choices."""
    choices = sorted(known)
    problem = f'unknown {kind} "{word}".'
    spellings = {choice.lower(): choice for choice in choices}
    # "ate" is nearest to "ate_max", which is seldom what was meant.
    longer = [choice for name, choice in spellings.items() if name.startswith(f"{word}_".lower())]
    if len(longer) > 1:
        return f"{problem} Did you mean one of {', '.join(longer)}?"
    if nearest := difflib.get_close_matches(str(word).lower(), spellings, n=1, cutoff=0.6):
        return f'{problem} Did you mean "{spellings[nearest[0]]}"?'
    if not choices:
        return problem
    more = ", ..." if len(choices) > _MOST_CHOICES_LISTED else "."
    return f"{problem} Choose from {', '.join(choices[:_MOST_CHOICES_LISTED])}{more}"
