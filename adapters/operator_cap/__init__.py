"""Cell broadcast through a mobile operator's own broadcast centre, which takes signed CAP over HTTPS."""

from adapters.operator_cap.adapter import OperatorCapAdapter

__all__ = ["OperatorCapAdapter"]
