"""The live page for a phone. It needs the `web` extra, and docs/phone.md describes it."""
