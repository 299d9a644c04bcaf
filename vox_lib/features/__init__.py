"""What a feature map is. How one is found is in `learners`."""
