"""Every notebook, on every kind of case that `bound` answers."""

import matplotlib.pyplot as plt
import numpy as np
import pytest

import acopf_lib as acopf


def test_with_no_ratings_the_loading_plot_shows_the_largest_flows():
    result = acopf.bound("case57", primal=True, progress=False)
    flows, axes = result.branches, result.plot_loading(plt.Figure().subplots())
    mva = np.maximum(
        abs(flows.p_from_mw + 1j * flows.q_from_mvar), abs(flows.p_to_mw + 1j * flows.q_to_mvar)
    )
    assert [bar.get_width() for bar in axes.patches] == pytest.approx(mva.nlargest(15))
    assert "MVA" in axes.get_xlabel() and not axes.lines
