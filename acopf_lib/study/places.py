"""Where the notebooks and the paper's data are read from, and where results go."""

from __future__ import annotations

from pathlib import Path

from acopf_lib.base.files import PathLike, replacing

_IN_WHEEL = Path(__file__).with_name("shipped")
SOURCE = _IN_WHEEL if _IN_WHEEL.is_dir() else Path(__file__).resolve().parents[2]
FULL_RESULTS = Path("data", "full")  # what the notebooks show of the tier full


def output_root(out: PathLike | None) -> Path:
    """`out`; or else the checkout, or the working directory if the package came from a wheel."""
    if out is not None:
        return Path(out).expanduser().absolute()
    return Path.cwd() if SOURCE == _IN_WHEEL else SOURCE


def write_text(path: Path, text: str) -> None:
    """Write UTF-8, so that an interruption leaves the old file whole."""
    with replacing(path) as draft:
        draft.write_text(text, encoding="utf-8")
