"""Text tables and plot styles that all reports share."""
