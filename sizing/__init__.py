"""Costs, least-cost fleets and the paper's study."""

from .feasibility import NoFleetError
from .importing.from_pypsa import import_pypsa
from .least_cost import size
from .offer import cost_bn
from .outcomes import Check
from .paper_study.run import Study, study
from .result import Sizing
from .single_store import LeastStore, least_single_store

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
