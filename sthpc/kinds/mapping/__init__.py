"""What every map shares: samples, targets, tiles and scores."""
