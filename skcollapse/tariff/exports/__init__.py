"""A tariff as JSON, CSV, SQL and an Excel workbook."""
