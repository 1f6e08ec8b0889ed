"""The paper's tables as printed, and its names for the cases."""

from __future__ import annotations

from functools import cache

import pandas as pd

from acopf_lib.base.errors import InputError
from acopf_lib.readers.stock import stock_path
from acopf_lib.study.cells import MARKS, Printed
from acopf_lib.study.places import SOURCE

TABLES = range(1, 18)
_MISPRINTS = {"ACTIVSg20000": "ACTIVSg2000"}


def published(table: int) -> pd.DataFrame:
    """One of the paper's tables, by case. data/paper/README.md describes the columns.

    >>> published(5).loc["ACTIVSg10k", "obj"]
    2476851.62
    """
    if table not in TABLES:
        raise InputError(f"the paper has tables 1 to {TABLES[-1]}, not {table}")
    (path,) = (SOURCE / "data" / "paper").glob(f"{table:02}_*.csv")
    text = pd.read_csv(path, dtype=str, index_col="case", keep_default_na=False)
    cells = [[_number(cell) for cell in row] for row in text.to_numpy()]
    return pd.DataFrame(cells, text.index, text.columns, object).rename(index=_MISPRINTS)


def paper_name(name: str) -> str:
    """The paper's name for a stock case that it uses; any other name as it is.

    >>> paper_name("pglib_opf_case9241_pegase__api"), paper_name("case30")
    ('9241pegase-api', 'case30')
    """
    return _paper_names().get(name, name)


@cache
def _paper_names() -> dict[str, str]:
    names = {name for table in TABLES for name in published(table).index}
    return {stock_path(name).stem: name for name in names}


def _number(text: str) -> float:
    return MARKS[text] if text in MARKS else Printed(float(text.rstrip("*†")), text)
