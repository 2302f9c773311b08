"""Users' files in: one reader for each format."""
