"""Files in, the driver, files out."""
