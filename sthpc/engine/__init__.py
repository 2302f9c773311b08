"""Runs plans: tasks, clusters and the store. It knows no statistics."""
