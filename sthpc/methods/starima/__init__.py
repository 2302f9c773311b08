"""Space-time ARIMA models, after Pfeifer and Deutsch. A series is an array of (time, site).

`model` defines a model and `estimation` fits one. `workflow` finds the model of a series.
"""
