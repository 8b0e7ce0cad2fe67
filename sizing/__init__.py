"""Costs, least-cost fleets and the paper's study."""

from .costs import cost_bn
from .importing.from_pypsa import import_pypsa
from .least_cost import size
from .paper_study.result import Study
from .paper_study.run import study
from .problem import NoFleetError
from .saving import Sizing
from .single_store import LeastStore, least_single_store
from .validation import Check

__all__ = [
    "Check",
    "LeastStore",
    "NoFleetError",
    "Sizing",
    "Study",
    "cost_bn",
    "import_pypsa",
    "least_single_store",
    "size",
    "study",
]
