"""An argument is used, or a message names it."""

import importlib.metadata

import numpy as np
import pytest

import acopf_lib as acopf
from acopf_lib.study.modelling import (
    Horizon,
    Model,
    Options,
    jabr_relaxation,
    nonnegative,
    solve_model,
)

CASE = acopf.load_case("case9")


def test_a_dispatch_given_as_primal_is_sent_to_check():
    with pytest.raises(acopf.InputError, match=r"not a dict; .* use acopf\.check"):
        acopf.bound(CASE, primal={"my": "dispatch"})


@pytest.mark.parametrize(
    ("case", "keywords", "message"),
    [
        (CASE, {"rules": acopf.CutRules(p_jabr=0.1)}, "only with method='cuts'"),
        (CASE, {"rho": 10}, "rho is not used"),
        (CASE, {"ramp": 0.1}, "a ramp ties periods"),
        (Horizon.single(CASE), {"outage": 2}, "its keywords are not used"),
        (Horizon.single(CASE), {"objective": "losses"}, "its keywords are not used"),
    ],
)
def test_a_keyword_that_has_no_effect_is_named(case, keywords, message):
    with pytest.warns(acopf.InputWarning, match=message):
        acopf.bound(case, **keywords)


@pytest.mark.parametrize("saved", [{"lower_bound": 1}, 5, [1]])
def test_what_is_no_certificate_is_refused(saved):
    for use in (acopf.bound, acopf.screen, acopf.export):
        with pytest.raises(acopf.InputError, match="a certificate is a result"):
            use(CASE, warm=saved)
    with pytest.raises(acopf.InputError, match="a certificate is a result"):
        acopf.verify(CASE, saved)


def test_rows_that_the_verifier_has_no_term_for_are_named():
    def with_own_row(x):
        return jabr_relaxation(x).subject_to(nonnegative("cap", 0.5 - x.controls[:1], np.arange(1)))

    with pytest.warns(acopf.InputWarning, match="no term for the rows cap"):
        solve = solve_model(Model.of(Horizon.single(CASE), with_own_row), Options())
    assert solve.value < acopf.bound(CASE, primal=True).upper_bound < solve.objective


def test_the_version_is_the_installed_one():
    assert acopf.__version__ == importlib.metadata.version("acopf-lib")
