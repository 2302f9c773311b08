"""What any kind reads: files, columns, times and coordinate systems."""
