"""The templates that `trailbed new` copies."""
