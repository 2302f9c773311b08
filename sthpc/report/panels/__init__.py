"""The figures of each kind of job. Each module's `panels(store)` yields functions of an Axes."""
