"""Sizes past which reading is refused, each well above real use."""

from spatialfx.errors import InputError

LIMITS = {
    "MB of table or neighbours": (250, "Keep only the rows and columns that you need."),
    "MB of map": (2_000, "Simplify the polygons, or give data.neighbours and no map."),
    "areas": (500_000, "Fit one region at a time (data.rows), or aggregate to larger areas."),
    "outcomes": (1_000, "Choose some with data.outcomes."),
    "cells": (20_000_000, "Choose fewer outcomes (data.outcomes) or areas (data.rows)."),
    "cells in one file": (100_000_000, "Keep only the rows and columns that you need."),
    "periods": (100_000, "Choose some (data.rows), or count cases by longer ones (data.period)."),
    "links": (10_000_000, "Use a sparser graph: a smaller data.nearest or data.distance_band."),
    "categories": (100, "Group the categories, or leave the column out of data.covariates."),
}


def check_limit(what: str, count: float, where: str) -> None:
    """Refuse `count` of `what` if that is too many, and name the way out."""
    most, remedy = LIMITS[what]
    if count > most:
        raise InputError(f"{where} has {count:,.0f} {what}; the limit is {most:,}. {remedy}")
