"""The one judge of every status. It trusts nothing but a pass over the unscaled data."""

from dlp.certify.passes import Point, RowLP, Support, admissible, best_group_duals
from dlp.certify.points import Scales, Score, ScoredPoint, certify, certify_rows
from dlp.certify.rays import Ray, RayCheck, check_column_ray, check_row_ray
from dlp.certify.statuses import status

__all__ = [
    "Point",
    "Ray",
    "RayCheck",
    "RowLP",
    "Scales",
    "Score",
    "ScoredPoint",
    "Support",
    "admissible",
    "best_group_duals",
    "certify",
    "certify_rows",
    "check_column_ray",
    "check_row_ray",
    "status",
]
