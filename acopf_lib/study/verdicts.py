"""What a notebook records about the paper: verdicts, findings and misprints."""

from __future__ import annotations

from abc import ABC, abstractmethod
from typing import Any

import pandas as pd

from acopf_lib.study.cells import known
from acopf_lib.study.claims import Claim, Report
from acopf_lib.study.criteria import (
    IN_TREND,
    NOT_COMPARABLE,
    NOT_REPRODUCED,
    NOT_TESTED,
    REPRODUCED,
    judged,
)


class Verdicts(ABC):
    """The methods of a `Study` that fill its report."""

    _report: Report

    @property
    @abstractmethod
    def _tier(self) -> str: ...

    def check(
        self,
        where: str,
        claim: str,
        measured: Any,
        what: str,
        reproduced: str | None,
        in_trend: str | None = None,
        format: str = "",
        remark: str = "",
        *,
        ours: str = "",
        detail: bool = False,
    ) -> None:
        """Test a claim on the rows of `measured`, and record the verdict with its test.

        A test reads like `every within 1e-4`, `median >= 2` or `most < 0`. `what` names the
        quantity, or states the condition if `measured` is true or false. `ours` words our figure,
        as `judged` says, and `remark` follows it. A `detail` is no main claim.
        """
        verdict, test, ours = judged(measured, what, reproduced, in_trend, format, ours)
        ours = " ".join(f"{ours} {remark}".split()) if ours else ""
        self._report.claims[claim] = Claim(where, claim, verdict, ours, self._tier, test, detail)

    def not_comparable(
        self, where: str, claim: str, why: str, *evidence: Any, detail: bool = False
    ) -> None:
        """Record why we cannot judge a claim, if each of `evidence` has a number in it."""
        if _have_numbers(evidence):
            text, test = " ".join(why.split()), "No test would be fair."
            self._report.claims[claim] = Claim(
                where, claim, NOT_COMPARABLE, text, self._tier, test, detail
            )

    def claim(
        self,
        where: str,
        claim: str,
        evidence: Any,
        ours: str,
        reproduced: bool,
        in_trend: bool = False,
    ) -> None:
        """Record a verdict whose test is not stated, as it is by `check`.

        With no row in `evidence`, the claim is `not tested`.
        """
        verdict = REPRODUCED if reproduced else IN_TREND if in_trend else NOT_REPRODUCED
        if not len(evidence):
            verdict, ours = NOT_TESTED, ""
        ours = " ".join(ours.split())
        self._report.claims[claim] = Claim(where, claim, verdict, ours, self._tier)

    def misprint(self, where: str, text: str) -> None:
        """Record a misprint or a slip in the paper. It is listed apart, and is no verdict."""
        self._report.misprints.append((where, " ".join(text.split())))

    def finding(self, rank: int, text: str, *evidence: Any) -> None:
        """Record one of the findings that open docs/claims.md, in the order of `rank`.

        It is dropped unless each of `evidence`, a number or a Series, has a number in it.
        """
        if _have_numbers(evidence):
            self._report.findings[rank] = " ".join(text.split())


def _have_numbers(evidence: tuple[Any, ...]) -> bool:
    return all(len(known(pd.Series(values, dtype=object))) for values in evidence)
