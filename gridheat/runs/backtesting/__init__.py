"""The backtest: policies live through real days, and know only what was known."""
