"""Figures for papers and reports. Each draws on the axes given, or on a new figure that pyplot does not know of,
and returns the axes."""

from studies.figures.costs import cost_by_policy
from studies.figures.curves import cost_by_parameter, gap_by_components
from studies.figures.frontiers import cost_by_fill_rate
from studies.figures.regions import production_regions, rationing_regions
from studies.figures.saving import save_figure
from studies.figures.traces import stock_over_time

__all__ = [
    "cost_by_fill_rate",
    "cost_by_parameter",
    "cost_by_policy",
    "gap_by_components",
    "production_regions",
    "rationing_regions",
    "save_figure",
    "stock_over_time",
]
