"""Validation that withholds more than a sample or a site, and the error of a whole map."""
