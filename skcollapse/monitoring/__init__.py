"""Whether a filed tariff still holds on new experience."""

from skcollapse.monitoring.judging import monitor
from skcollapse.monitoring.result import Monitoring

__all__ = ["Monitoring", "monitor"]
