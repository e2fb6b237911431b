"""A tariff in a pricing committee's words, which the workbook and the report share."""
