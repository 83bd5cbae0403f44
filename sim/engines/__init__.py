"""The two engines, and in `runs` what they have in common."""
