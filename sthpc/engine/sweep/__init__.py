"""Many plans as one: a graph in which shared work is done once, and one store."""
