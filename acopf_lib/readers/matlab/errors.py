"""What the MATLAB readers raise. The caller adds the file's name."""


class MatlabError(Exception):
    """Text or data that cannot be read, with its line where that is known."""

    def __init__(self, cause: str, line: int | None = None) -> None:
        super().__init__(cause)
        self.cause, self.line = cause, line

    def __str__(self) -> str:
        return f"line {self.line}: {self.cause}" if self.line else self.cause


class UnsupportedError(MatlabError):
    """A value that MATLAB may compute, but we do not.

    It is stored in place of that value and raised on use, so a value never used is no obstacle.
    """
