"""From a book to a tariff in one call, and its comparison with other models."""
