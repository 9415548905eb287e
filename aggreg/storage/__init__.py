"""Internal. Results as versioned JSON."""

from aggreg.storage._files import read, write
