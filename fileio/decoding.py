# MOVED tideover.fileio.text
# ruff: noqa
from .text import _MARKS as _MARKS
from .text import marked_encoding as marked_encoding
