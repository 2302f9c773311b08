"""The kinds of job: their settings, and how those become a plan."""
