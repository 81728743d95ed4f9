"""The primal-dual interior point method: its `start`, one `step`, and the loop in `path`."""

from dlp.methods.ipm.path import Ipm

__all__ = ["Ipm"]
