"""A store's results in other formats, written a block at a time."""
