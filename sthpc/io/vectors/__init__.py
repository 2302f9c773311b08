"""Files of points and polygons: tables whose rows have a geometry."""
