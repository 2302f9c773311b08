"""kind = "krige": kriging maps."""
