"""What builds on several methods: a whole tariff in one call, and comparing models."""
