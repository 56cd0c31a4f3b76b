"""Drive a synfab bench from Python, and read its data with xarray."""
