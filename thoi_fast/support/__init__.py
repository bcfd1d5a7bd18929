"""What every part needs: limits, progress, warnings, files, random numbers. Internal."""
