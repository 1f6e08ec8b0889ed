"""Certified lower bounds for AC optimal power flow.

>>> import acopf_lib as acopf
>>> result = acopf.bound("case14")
>>> acopf.verify("case14", result).verified
True
"""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from acopf_lib.base.moved import Forwarder

if TYPE_CHECKING:
    from acopf_lib.api.bound import bound as bound
    from acopf_lib.api.check import CheckResult as CheckResult
    from acopf_lib.api.check import check as check
    from acopf_lib.api.dcopf import DcResult as DcResult
    from acopf_lib.api.dcopf import dcopf as dcopf
    from acopf_lib.api.result import Result as Result
    from acopf_lib.api.screen import screen as screen
    from acopf_lib.api.verify import verify as verify
    from acopf_lib.base.errors import InputError as InputError
    from acopf_lib.base.errors import InputWarning as InputWarning
    from acopf_lib.cuts.algorithm import CutRules as CutRules
    from acopf_lib.exporting import LinearModel as LinearModel
    from acopf_lib.exporting import export as export
    from acopf_lib.grid.case import Case as Case
    from acopf_lib.grid.horizon import Loads as Loads
    from acopf_lib.proof.verdict import Verdict as Verdict
    from acopf_lib.readers.load import load_case as load_case
    from acopf_lib.readers.pglib_uc import rts_day as rts_day

# Each name is imported on first use, so that `verify` loads no solver and `info` no model.
_HOMES = {
    "Case": "grid.case",
    "CheckResult": "api.check",
    "CutRules": "cuts.algorithm",
    "DcResult": "api.dcopf",
    "InputError": "base.errors",
    "InputWarning": "base.errors",
    "LinearModel": "exporting",
    "Loads": "grid.horizon",
    "Result": "api.result",
    "Verdict": "proof.verdict",
    "bound": "api.bound",
    "check": "api.check",
    "dcopf": "api.dcopf",
    "export": "exporting",
    "load_case": "readers.load",
    "rts_day": "readers.pglib_uc",
    "screen": "api.screen",
    "verify": "api.verify",
}
__all__ = list(_HOMES)
sys.meta_path.insert(0, Forwarder())


def __getattr__(name: str) -> Any:
    if name == "__version__":
        return import_module("importlib.metadata").version("acopf-lib")  # too slow to do at once
    if name not in _HOMES:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(f"{__name__}.{_HOMES[name]}"), name)


def __dir__() -> list[str]:
    return __all__
