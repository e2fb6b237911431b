"""A tariff's report: one HTML file to read, print and file. It needs the ``plot`` extra."""

from skcollapse.utils import require

require("matplotlib", extra="plot", purpose="Writing a report")

from skcollapse.report.monitoring import write_monitoring_report  # noqa: E402
from skcollapse.report.page import write_report  # noqa: E402
from skcollapse.report.product import write_plan_report  # noqa: E402

__all__ = ["write_monitoring_report", "write_plan_report", "write_report"]
