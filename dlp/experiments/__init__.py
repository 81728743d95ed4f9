"""Many solves, measured and set side by side: what `dlp scale` and `dlp compare` run."""
