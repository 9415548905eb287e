"""Writes results as versioned JSON, and reads them back without running anything in the file."""

from aggreg.storage._files import read, write
