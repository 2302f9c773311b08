"""`kind = "starima"`: space-time ARIMA models, for forecasts, interventions and control."""
