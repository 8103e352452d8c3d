"""`indexfeed exclude`: stops counting some market data, or a contributor."""

from .shared.acts import ruling_command

exclude = ruling_command("exclude", "Stop counting")
