"""`indexfeed reinstate`: undoes an exclusion."""

from .shared.acts import ruling_command

reinstate = ruling_command("reinstate", "Count again")
