"""Reports on premium and the rating programs."""
