"""What serves only the networks of earlier releases."""
