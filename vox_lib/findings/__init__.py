"""What a run found of its simulator's bugs, each with a short way to see it again."""
