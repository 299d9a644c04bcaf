"""What a stage works with: settings, store and players, and stored rows as algorithms take them."""
