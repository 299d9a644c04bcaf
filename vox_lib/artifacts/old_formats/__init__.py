"""What serves only the runs of earlier releases. No new run needs any of it."""
