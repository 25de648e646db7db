"""One HTML page of a result, for readers who have no Python. Importing it registers the writers."""

from . import _contents
