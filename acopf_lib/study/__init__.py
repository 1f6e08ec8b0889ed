"""What the notebooks share: runs that resume, tables beside the paper's, figures and verdicts.

docs/notebooks.md shows how they fit together.
"""

from acopf_lib.base.display import rounded_down, rounded_up
from acopf_lib.grid.recipes import noisy_loads, paper_loads
from acopf_lib.readers.stock import stock_path
from acopf_lib.report import style
from acopf_lib.report.network_plot import draw_network
from acopf_lib.study import show
from acopf_lib.study.cells import gap, known
from acopf_lib.study.paper import paper_name, published
from acopf_lib.study.runs import outcome
from acopf_lib.study.session import Study
from acopf_lib.study.show import about
from acopf_lib.study.tables import say

__all__ = [
    "Study",
    "about",
    "draw_network",
    "gap",
    "known",
    "noisy_loads",
    "outcome",
    "paper_loads",
    "paper_name",
    "published",
    "rounded_down",
    "rounded_up",
    "say",
    "show",
    "stock_path",
    "style",
]
