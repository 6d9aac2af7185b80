"""Warnings and notes as a code with values, and options as their reader would type them.

The words are in the TOML files of this folder, so that logic can look only at codes.
"""

from bayesmethane.messages.catalogue import Message, Messages, as_message
from bayesmethane.messages.options import AT_TERMINAL, option

__all__ = ["AT_TERMINAL", "Message", "Messages", "as_message", "option"]
