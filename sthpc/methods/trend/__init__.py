"""The mean of a field, and the transform under which it is modelled."""
