"""`sthpc doctor`: a tiny job across the nodes, and a report of what stands in a real one's way."""
