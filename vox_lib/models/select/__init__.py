"""The one place that picks a model, with its tests on the data. `choice` has the rule."""
