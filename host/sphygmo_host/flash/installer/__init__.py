"""What `setup.sh` runs on the device.

It is imported straight from the wheel, before anything is installed, so it may use only Python's standard library.
"""
