"""Spatial smoothing by INLA, and rating zones."""

from skcollapse.spatial.zoner import SpatialZoner

__all__ = ["SpatialZoner"]
