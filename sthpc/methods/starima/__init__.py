"""Space-time ARIMA models, after Pfeifer and Deutsch. A series is an array of (time, site)."""
