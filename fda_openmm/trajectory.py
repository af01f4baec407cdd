"""Frames from arrays, and the protocol of readers for other formats."""

from ._trajectory.arrays import Arrays
from ._trajectory.base import Snapshot
from ._trajectory.protocol import FrameReader

__all__ = ["Arrays", "FrameReader", "Snapshot"]
