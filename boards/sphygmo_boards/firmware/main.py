"""MicroPython runs this file at boot."""

import hub

hub.main()
