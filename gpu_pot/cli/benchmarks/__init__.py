"""gpu-pot bench: what it times, and what it concludes."""
