"""The version of the software, which every row of results records."""

VERSION = "0.3.0"
