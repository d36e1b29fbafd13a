"""R, run in a supervised worker process. Nothing here is needed to fit a model."""

from rlbridge.bridge.calls import Reference, r_versions, run_r, run_reference
from rlbridge.bridge.supervisor import stop_worker

__all__ = ["Reference", "r_versions", "run_r", "run_reference", "stop_worker"]
