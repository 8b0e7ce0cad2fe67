"""A fleet's regions and lines, as arrays."""

from __future__ import annotations

from collections import Counter
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from ...compute.arrays import Floats, Ints
from ...fileio.ceilings import MAX_LINES, MAX_REGIONS
from ...fileio.errors import InputError, check_count, suggestion
from .checks import check_name
from .lines import Line

# The closed form looks at every set of regions, so it suits no more than this many.
MOST_REGIONS_IN_SETS = 8


@dataclass(frozen=True, eq=False)
class Network:
    """Regions go by their places in `Fleet.regions`. A fleet that names none has one.

    Attributes:
        size: the number of regions.
        homes: the region of each generator, and then of each store.
        store_homes: that of each store alone.
        ends: (lines, 2), the region that each line runs from and the one that it runs to.
        shares: (lines, 2). A line's column of inputs is its larger capacity, and these turn that
            into what it can carry forward and back.
        larger_gw: that capacity, with all its units at work.
        queue: (offers, 2), what has a fixed price, from the cheapest up: its place in `homes`, and
            whether this is just the part that its own region needs. Where plants in several
            regions cost the same, those parts come first, so that no power is sent for nothing.
    """

    size: int
    homes: Ints
    store_homes: Ints
    ends: Ints
    shares: Floats
    larger_gw: Floats
    queue: Ints

    @classmethod
    def of(cls, fleet: Any) -> Network:
        place = {name: k for k, name in enumerate(fleet.regions or [None])}
        homes = np.array([place[each.region] for each in fleet._plants], np.int64)
        ends = [(place[line.from_region], place[line.to_region]) for line in fleet.lines]
        gw = np.reshape([line._both_ways_gw for line in fleet.lines], (-1, 2))
        larger = gw.max(axis=1, keepdims=True)
        shares = np.divide(gw, larger, out=np.ones(gw.shape), where=larger > 0)
        pairs = np.array(ends, np.int64).reshape(-1, 2)
        count, prices, queue = len(fleet.generators), fleet._plant_prices, []
        offers = np.append(np.arange(count), count + np.flatnonzero(fleet._burning))
        for price in np.unique(prices[offers]):
            tied = offers[prices[offers] == price]
            parts = (1, 0) if len(set(homes[tied])) > 1 else (0,)
            queue += [(k, at_home) for at_home in parts for k in tied]
        in_turn = np.array(queue, np.int64).reshape(-1, 2)
        return cls(len(place), homes, homes[count:], pairs, shares, larger[:, 0], in_turn)

    @cached_property
    def members(self) -> Floats:
        """(generators and then stores, regions), with a 1 where each stands."""
        members: Floats = np.eye(self.size)[self.homes]
        return members

    @cached_property
    def incidence(self) -> Floats:
        """(lines, regions): flows times this are the regions' net exports."""
        regions = np.eye(self.size)
        incidence: Floats = regions[self.ends[:, 0]] - regions[self.ends[:, 1]]
        return incidence

    @cached_property
    def routes(self) -> Floats:
        """(lines, regions): the flows for given net exports, shared among routes by capacity.

        They are the least squares, so they favour short routes and go round no loop.
        """
        roots = np.sqrt(self.larger_gw)[:, None]
        return np.ascontiguousarray(roots * np.linalg.pinv(roots * self.incidence).T)

    @cached_property
    def ahead(self) -> Floats:
        """(plants, plants): 1 where the first precedes the second in their region's merit order."""
        plants, ranks = self.queue[self.queue[:, 1] == 0, 0], np.full(len(self.homes), np.inf)
        ranks[plants] = np.arange(len(plants))
        ahead: Floats = (ranks[:, None] < ranks) * (self.members @ self.members.T)
        return ahead

    @cached_property
    def sets(self) -> tuple[Floats, Floats]:
        """(regions, sets), for those in each set; and (lines, 2, sets), for the ways into it."""
        inside = (np.arange(2**self.size) >> np.arange(self.size)[:, None]) & 1
        return inside * 1.0, (1.0 - inside[self.ends]) * inside[self.ends[:, ::-1]]


def check_network(fleet: Any) -> None:
    """Refuse a fleet whose regions, lines and plants do not fit one another."""
    regions, lines = fleet.regions, fleet.lines
    check_count("The number of regions", len(regions), least=0, most=MAX_REGIONS)
    check_count("The number of lines", len(lines), least=0, most=MAX_LINES)
    for name in regions:
        check_name(name, "region")
    for name, uses in Counter(regions).items():
        if uses > 1:
            raise InputError(f"{uses} regions are named {name!r}. Give each its own name.")
    if not all(isinstance(line, Line) for line in lines):
        raise InputError("lines is a list of Line objects.")
    for each in fleet._plants:
        check_region(each, each.region, regions)
    for line in lines:
        check_region(line, line.from_region, regions)
        check_region(line, line.to_region, regions)


def check_region(owner: Any, region: str | None, regions: tuple[str, ...]) -> None:
    subject = f"{type(owner).__name__} {owner.name!r}"
    if region is None:
        if regions:
            raise InputError(f'{subject} has no region. Add one, as in region = "{regions[0]}".')
    elif not regions:
        raise InputError(
            f"{subject} names the region {region!r}, and there are no regions. List them in "
            "[[regions]], or in Python as Fleet(..., regions=[...])."
        )
    elif region not in regions:
        raise InputError(
            f"{subject}: unknown region {region!r}. {suggestion(str(region), regions)}"
        )
