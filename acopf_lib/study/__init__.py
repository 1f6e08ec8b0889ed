"""What the notebooks share: runs that resume, tables beside the paper's, figures and verdicts.

docs/notebooks.md shows how they fit together.
"""

from acopf_lib.study import show
from acopf_lib.study.cells import gap, known
from acopf_lib.study.paper import published
from acopf_lib.study.runs import outcome
from acopf_lib.study.session import Study
from acopf_lib.study.show import about
from acopf_lib.study.tables import say

__all__ = ["Study", "about", "gap", "known", "outcome", "published", "say", "show"]
