"""Camera models: optics, motion blur, auto-exposure and the image sensor."""
