"""Speed and memory, as ratios to a peer in one run. Each module is a benchmark."""
