"""What a fit says about itself: its warnings, its stability, and the realism of its draws."""
