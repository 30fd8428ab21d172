"""What a fit checks and says about itself: its warnings, and its summaries of the record."""
