"""Finding the cells that hold given points."""

from ddcouple.mesh.locate.points import locate

__all__ = ["locate"]
