"""Job files: from TOML, --set and [sweep] to checked settings."""
