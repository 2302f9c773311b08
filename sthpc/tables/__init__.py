"""Users' files in: tables (`reader`), rasters (`raster`) and plain text (`text`)."""
