"""Certified lower bounds for AC optimal power flow.

>>> import acopf_lib as acopf
>>> result = acopf.bound("case14")
>>> acopf.verify("case14", result).verified
True
"""

from importlib import import_module
from typing import TYPE_CHECKING, Any

if TYPE_CHECKING:
    from acopf_lib.bounding import bound as bound
    from acopf_lib.cuts.algorithm import CutRules as CutRules
    from acopf_lib.dc_opf import DcResult as DcResult
    from acopf_lib.dc_opf import dcopf as dcopf
    from acopf_lib.exporting import LinearModel as LinearModel
    from acopf_lib.exporting import export as export
    from acopf_lib.grid.case import Case as Case
    from acopf_lib.grid.errors import InputError as InputError
    from acopf_lib.grid.errors import InputWarning as InputWarning
    from acopf_lib.grid.horizon import Loads as Loads
    from acopf_lib.grid.load import load_case as load_case
    from acopf_lib.proof.verdict import Verdict as Verdict
    from acopf_lib.result import Result as Result
    from acopf_lib.screening import screen as screen
    from acopf_lib.verifying import verify as verify

# Each name is imported on first use, so that `verify` loads no solver and `info` no model.
_HOMES = {
    "Case": "grid.case",
    "CutRules": "cuts.algorithm",
    "DcResult": "dc_opf",
    "InputError": "grid.errors",
    "InputWarning": "grid.errors",
    "LinearModel": "exporting",
    "Loads": "grid.horizon",
    "Result": "result",
    "Verdict": "proof.verdict",
    "bound": "bounding",
    "dcopf": "dc_opf",
    "export": "exporting",
    "load_case": "grid.load",
    "screen": "screening",
    "verify": "verifying",
}
__all__ = list(_HOMES)


def __getattr__(name: str) -> Any:
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
